"""One bracket to one radiance image."""

import logging
from os import PathLike

from numpy.typing import ArrayLike

from ..core.types.bands import whole
from ..core.types.bracket import Bracket
from ..core.types.radiance import Radiance
from ..core.types.sensor import Sensor
from .options import MergeOptions, Reference
from .stages import run_stages
from .stages.locate import locate

_log = logging.getLogger("napari_hdrdenoise")


def calibrate(
    bracket: Bracket, *, sensor: Sensor | None = None, response: str = MergeOptions.response
) -> Sensor:
    """Measure the sensor from a bracket, to inspect, or to save and reuse.

    Parameters
    ----------
    bracket
        Two or more frames, best of a scene with a wide range of brightness. They may be hand-held.
    sensor
        Values that are known already. The rest are measured.
    response
        How a tone curve is recovered, as in `merge`.

    Examples
    --------
    >>> sensor = hdr.calibrate(hdr.read_bracket("m42/"))
    >>> round(sensor.gain), round(sensor.black), round(sensor.white)
    (2, 200, 4095)
    """
    located = locate(bracket, MergeOptions(align="global", sensor=sensor, response=response))
    for warning in located.warnings:
        _log.warning("%s", warning)
    return located.calibration.sensor


def merge(
    bracket: Bracket,
    *,
    denoise: str = MergeOptions.denoise,
    strength: float = MergeOptions.strength,
    method: str = MergeOptions.method,
    align: str = MergeOptions.align,
    reference: Reference = None,
    force_reference: ArrayLike | None = None,
    sensor: Sensor | None = None,
    demosaic: str = MergeOptions.demosaic,
    response: str = MergeOptions.response,
    weighting: str = MergeOptions.weighting,
    cluster_size: int = MergeOptions.cluster_size,
    scale: str = MergeOptions.scale,
    match: str | PathLike[str] | None = None,
) -> Radiance:
    """Calibrate, align, merge and denoise a bracket into a linear image with error bars.

    Parameters
    ----------
    bracket
        The frames, in any order.
    denoise, strength
        ``"none"``, ``"fast"`` or ``"best"``; see `denoise`.
    method
        ``"auto"`` is the likelihood merge without what moved, and ``"likelihood"`` the same with every
        sample. ``"nonlocal"`` merges similar patches from all frames.
    align
        ``"auto"``, ``"global"``, ``"shift"``, ``"comet"`` or ``"none"``; see `align`.
    reference
        The frame whose geometry, moment and header the result has: its index in `bracket`, or its file.
        By default the middle one, or a shorter one if that is largely clipped. For a star field, a file
        from outside the bracket gives its geometry alone.
    force_reference
        A ``(Y, X)`` mask, as the result lies, of where ``"auto"`` must use the reference alone.
    sensor
        Values that override the calibration.
    demosaic
        For Bayer mosaics: ``"gradient"``, ``"hamilton-adams"`` or ``"linear"``, which keeps the flux
        of stars. ``"auto"`` is the first or, for star fields, a smooth one that leaves no zippers.
    response
        How a tone curve is recovered, unless `sensor` has one: ``"spline"``, ``"polynomial"``,
        ``"least-squares"`` or ``"iterative"``.
    weighting
        For the methods ``"cluster"``, ``"debevec"`` and ``"robertson"``: ``"hat"``, ``"slope"``,
        ``"snr"``, ``"snr-hat"``, ``"luminance"``, ``"gaussian"``, or ``"auto"`` for the method's own.
    cluster_size
        For the method ``"cluster"``: the frames in each average.
    scale
        ``"reference"`` makes the reference frame's white 1, so that an editor shows the result as bright
        as that frame. ``"shortest"`` gives the usual unit.
    match
        A frame's file, from this bracket or another. Its white becomes 1, and RAW takes its white
        balance, so that the brackets of a panorama or a time lapse fit together.

    Returns
    -------
    Radiance
        In DN per second above black or, for photographs, with 1 at the shortest exposure's white.
        Warnings are logged, and kept in ``metadata["warnings"]``.

    Examples
    --------
    >>> radiance = hdr.merge(hdr.read_bracket("m42/"), denoise="none")
    >>> radiance.image.shape, radiance.sigma.shape, radiance.unit
    ((96, 128), (96, 128), 'DN/s')
    """
    return whole(run_stages(bracket, MergeOptions.among(locals())))
