"""One bracket to one radiance image."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.colour.develop import camera_of
from ..core.errors import InputError, require_choice
from ..core.merge.methods import method_options
from ..core.types.bands import BandedRadiance, Bands
from ..core.types.bracket import Bracket
from ..core.types.radiance import Radiance
from ..core.types.sensor import Sensor
from ..core.types.source import as_stored, upright
from ..io.guard import memory_limit
from .align import Reference, align_for_merge, locate_frames
from .combine import combine
from .denoise import check_strength, spectra_to_json
from .describe import describe_frames, describe_source, unit_of
from .finish import correlation_factor, finish, noise_spectra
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
        Two or more frames, best of a scene with a wide range of brightness. They may be hand-held.
    sensor
        Values that are known already. The rest are measured.
    response
        How a tone curve is recovered, as in `merge`.
    """
    located = locate_frames(bracket, "global", None, sensor, response=response)
    for warning in located.warnings:
        _log.warning("%s", warning)
    return located.calibration.sensor


def merge(
    bracket: Bracket,
    *,
    denoise: str = DEFAULTS["denoise"],
    strength: float = 1.0,
    method: str = DEFAULTS["method"],
    align: str = DEFAULTS["align"],
    reference: Reference = None,
    force_reference: ArrayLike | None = None,
    sensor: Sensor | None = None,
    demosaic: str = DEFAULTS["demosaic"],
    response: str = DEFAULTS["response"],
    weighting: str = DEFAULTS["weighting"],
    cluster_size: int = CLUSTER_SIZE,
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
        ``"auto"``, ``"global"``, ``"shift"`` or ``"none"``; see `align`.
    reference
        The frame whose geometry, moment and header the result has: its index in `bracket`, or its file.
        By default the middle one, or a shorter one if that is largely clipped.
    force_reference
        A ``(Y, X)`` mask, as the result lies, of where ``"auto"`` must use the reference alone.
    sensor
        Values that override the calibration.
    demosaic
        For Bayer mosaics: ``"gradient"``, ``"hamilton-adams"`` or ``"linear"``, which keeps the flux
        of stars. ``"auto"`` is the last for star fields, and otherwise the first.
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
    result = merge_in_bands(
        bracket,
        denoise=denoise,
        strength=strength,
        method=method,
        align=align,
        reference=reference,
        force_reference=force_reference,
        sensor=sensor,
        demosaic=demosaic,
        response=response,
        weighting=weighting,
        cluster_size=cluster_size,
    )
    return result.whole() if isinstance(result, BandedRadiance) else result


def merge_in_bands(
    bracket: Bracket,
    *,
    denoise: str,
    strength: float,
    method: str,
    align: str,
    reference: Reference = None,
    force_reference: ArrayLike | None = None,
    sensor: Sensor | None = None,
    demosaic: str,
    response: str,
    weighting: str,
    cluster_size: int,
) -> Radiance | BandedRadiance:
    """As `merge`, but a mosaic's demosaicing is left for whoever writes the result."""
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
    _require_memory(bracket, denoise)
    forced = None if force_reference is None else _stored_mask(force_reference, bracket, method)

    by_noise = method == "nonlocal"
    aligned = align_for_merge(
        locate_frames(bracket, align, reference, sensor, response=response, by_noise=by_noise)
    )
    spectra, frames = noise_spectra(aligned), describe_frames(aligned)
    merged = combine(aligned, method, forced, options)
    aligned = aligned.without_pixels()
    bracket, calibration = aligned.bracket, aligned.calibration
    unit, scale = unit_of(bracket, calibration)
    finished = finish(merged, aligned, spectra, denoise, strength, demosaic, scale)

    for warning in aligned.warnings:
        _log.warning("%s", warning)
    metadata = {
        **describe_source(bracket, calibration, aligned.reference),
        "frames": frames,
        "parameters": {
            **parameters,
            **options,
            "strength": strength,
            "reference": int(aligned.indices[aligned.reference]),
        },
        "warnings": aligned.warnings,
    }
    if bracket.mosaic is None and not bracket.source.camera:  # developing changes both
        metadata.update(
            noise_spectra=spectra_to_json(spectra), correlation_factor=correlation_factor(aligned)
        )
    rest = Radiance(np.zeros((1, 1)), sensor=calibration.sensor, unit=unit, metadata=metadata)
    if isinstance(finished, Bands):
        return BandedRadiance(finished, rest)
    return replace(rest, image=finished.image, sigma=finished.sigma, flags=finished.flags)


def _require_memory(bracket: Bracket, denoise: str) -> None:
    """Refuse, before any work, a merge whose frames and result alone do not fit."""
    height, width = bracket.frames.shape[1:3]
    values = bracket.frames[0].size * (2 + (denoise != "none") + 6 * (bracket.mosaic is not None))
    if (needed := bracket.frames.nbytes + 4 * values) > (limit := memory_limit()):
        raise InputError(
            f"{bracket.source.name}: merging {len(bracket)} frames of {width} x {height} pixels needs over "
            f"{needed / 1e9:.1f} GB of memory and there are {limit / 1e9:.1f} GB; "
            "use fewer frames, or crop them."
        )


def _stored_mask(mask: ArrayLike, bracket: Bracket, method: str) -> np.ndarray:
    if method != "auto":
        raise InputError(f"Only the method auto can be forced to the reference frame, not {method}.")
    mask, orientation = np.asarray(mask, bool), camera_of(bracket).orientation
    if mask.shape != (shape := upright(bracket.frames[0], orientation).shape[:2]):
        raise InputError(f"force_reference must have the result's shape {shape}, not {mask.shape}.")
    return as_stored(mask, orientation)
