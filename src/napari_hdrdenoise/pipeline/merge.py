"""One bracket to one radiance image."""

import logging
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from ..core.bracket import Bracket, frame_name
from ..core.calibrate import calibrate_bracket, calibrate_sorted, prepare
from ..core.denoise import WHITE
from ..core.denoise.spectrum import spectra_between_frames
from ..core.errors import InputError, require_choice
from ..core.merge.merged import fill_missing
from ..core.merge.methods import METHODS, method_options
from ..core.parallel import stage
from ..core.radiance import Radiance
from ..core.sensor import Sensor
from .denoise import check_strength, spectra_to_json
from .describe import describe_frames, describe_source, unit_of
from .finish import finish
from .options import CHOICES, CLUSTER_SIZE, DEFAULTS, HELP

__all__ = ["CHOICES", "HELP", "calibrate", "merge"]

_log = logging.getLogger("napari_hdrdenoise")


def calibrate(
    bracket: Bracket, *, sensor: Sensor | None = None, response: str = DEFAULTS["response"]
) -> Sensor:
    """Measure the sensor from a bracket, to inspect, or to save and reuse.

    Parameters
    ----------
    bracket
        Two or more frames, best of a scene with a wide range of brightness.
    sensor
        Values that are known already. The rest are measured.
    response
        How a tone curve is recovered, as in `merge`.
    """
    calibration = calibrate_bracket(bracket, sensor, response=response)
    for warning in calibration.warnings:
        _log.warning("%s", warning)
    return calibration.sensor


def merge(
    bracket: Bracket,
    *,
    denoise: str = DEFAULTS["denoise"],
    strength: float = 1.0,
    method: str = DEFAULTS["method"],
    align: str = DEFAULTS["align"],
    reference: int | str | PathLike[str] | None = None,
    sensor: Sensor | None = None,
    demosaic: str = DEFAULTS["demosaic"],
    response: str = DEFAULTS["response"],
    weighting: str = DEFAULTS["weighting"],
    cluster_size: int = CLUSTER_SIZE,
) -> Radiance:
    """Calibrate and merge a bracket into a linear image with error bars.

    Parameters
    ----------
    bracket
        The frames, in any order.
    denoise
        ``"none"``, ``"fast"`` or ``"best"``; see `denoise`, also for `strength`.
    reference
        The frame whose geometry and header the result has: its index in `bracket`, or its file.
    sensor
        Values that override the calibration.
    demosaic
        ``"gradient"`` or ``"hamilton-adams"``, for Bayer mosaics.
    response
        How a tone curve is recovered, unless `sensor` has one: ``"spline"``, ``"polynomial"``,
        ``"least-squares"`` or ``"iterative"``.
    weighting
        For the methods ``"cluster"``, ``"debevec"`` and ``"robertson"``: ``"hat"``, ``"slope"``,
        ``"snr"``, ``"snr-hat"``, ``"luminance"``, ``"gaussian"``, or ``"auto"`` for the method's own.
    cluster_size
        For the method ``"cluster"``: the frames in each average.

    Returns
    -------
    Radiance
        In DN per second above black or, for photographs, with 1 at the shortest exposure's white.
        Warnings are logged, and kept in ``metadata["warnings"]``.
    """
    parameters = {
        "denoise": denoise,
        "method": method,
        "align": align,
        "demosaic": demosaic,
        "response": response,
    }
    for name, value in parameters.items():
        require_choice(name, value, CHOICES[name])
    options = method_options(method, weighting=weighting, cluster_size=cluster_size)
    check_strength(strength)
    wanted = None if reference is None else _find_frame(bracket, reference)
    bracket, order = prepare(bracket)
    chosen = len(order) // 2 if wanted is None else list(order).index(wanted)

    calibration = calibrate_sorted(bracket, sensor, response=response)
    stage("Merging")
    merged = METHODS["likelihood" if method == "auto" else method](
        bracket.frames, calibration.model, **options
    )
    fill_missing(merged, bracket.mosaic)
    unit, scale = unit_of(bracket, calibration)
    spectra = (
        spectra_between_frames(bracket.frames, calibration.model) if calibration.sensor.response else WHITE
    )
    # Frames with no noise but their rounding hold nothing to remove.
    noise = np.sqrt(calibration.model.variance.sum(axis=1).max()) * calibration.model.full
    level = "none" if bracket.frames.dtype.kind == "u" and noise < 0.5 else denoise
    merged = finish(merged, bracket, level, strength, demosaic, spectra)
    if scale != 1:
        merged.image[:] *= np.float32(scale)
        merged.sigma[:] *= np.float32(scale)

    warnings = [*bracket.source.warnings, *calibration.warnings]
    for warning in warnings:
        _log.warning("%s", warning)
    metadata = {
        **describe_source(bracket, calibration, chosen),
        "frames": describe_frames(bracket, calibration, order),
        "parameters": {**parameters, **options, "strength": strength, "reference": int(order[chosen])},
        "warnings": warnings,
    }
    if spectra is not None and bracket.mosaic is None and not bracket.source.camera:
        metadata["noise_spectra"] = spectra_to_json(spectra)
    return Radiance(
        merged.image,
        merged.sigma,
        flags=merged.flags,
        sensor=calibration.sensor,
        unit=unit,
        metadata=metadata,
    )


def _find_frame(bracket: Bracket, reference: int | str | PathLike[str]) -> int:
    if isinstance(reference, int | np.integer):
        if not -len(bracket) <= reference < len(bracket):
            raise InputError(f"{bracket.source.name}: there is no frame {reference} among {len(bracket)}.")
        return int(reference) % len(bracket)
    wanted = fspath(reference)
    for index, shot in enumerate(bracket.source.shots):
        if shot.file and Path(shot.file).resolve() == Path(wanted).resolve():
            return index
    named = [index for index in range(len(bracket)) if frame_name(bracket, index) == wanted]
    if len(named) != 1:
        raise InputError(f"{wanted}: the reference must be one of the bracket's frames.")
    return named[0]
