"""Denoise one image."""

import logging
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...core.compute.parallel import run, stage, strips
from ...core.denoise import denoise_image
from ...core.denoise.defects import blank_areas, clipped_areas
from ...core.denoise.planes import Noisy
from ...core.errors import InputError
from ...core.imaging.planes import planes_of
from ...core.noise.misfit import noise_sigma
from ...core.noise.single_image import NoiseCurve, measure_noise, sigma_of
from ...core.noise.spectrum import Spectra
from ...core.types.merged import Merged
from ...core.types.radiance import Flag, Radiance
from ...core.types.sensor import Sensor
from .findings import curve_to_json, disagreements, is_denoised

Merge = TypeVar("Merge", Merged, Radiance)

_log = logging.getLogger("napari_hdrdenoise")


def denoise_one(noisy: Radiance, level: str, strength: float, sensor: Sensor) -> Radiance:
    known = known_sigma(noisy)
    check_sensor(sensor, has_sigma=known is not None)

    stage("Measuring the noise")
    blank, clipped = unusable_in(noisy, sensor, blind=known is None)
    if known is None:
        curves = noise_curves(noisy.image, blank | clipped, sensor)
        sigma, spectra = sigma_of(noisy.image, curves), None
    else:
        curves, sigma, spectra = [], known, stored_spectra(noisy)
    warnings = disagreements(curves, sensor)
    for warning in warnings:
        _log.warning("%s", warning)

    clean = denoise_image(
        Noisy(noisy.image, sigma, blank, clipped),
        best=level == "best",
        strength=strength,
        # In a merge, the frames have agreed on each lone pixel, so it may be a star.
        mend=known is None,
        spectra=spectra,
        stated=known is not None or sensor.gain is not None,
    )
    metadata: dict[str, Any] = {
        **noisy.metadata,
        "parameters": {**noisy.metadata.get("parameters", {}), "denoise": level, "strength": strength},
        "denoising": {
            "noise": [curve_to_json(curve, sensor) for curve in curves],
            "mended": int(np.count_nonzero(clean.mended)),
            "blank": int(np.count_nonzero(blank)) / blank.size,
            "smoothing": clean.smoothing,
        },
    }
    if warnings:
        metadata["warnings"] = [*metadata.get("warnings", []), *warnings]
    flags = flags_after(noisy.flags, clean.mended, clipped)
    # The denoised value is the better guess of a pixel's light: one that caught no photon has noise too.
    sigma = sigma_of(clean.image, curves) if noisy.sigma is None else noisy.sigma
    return replace(noisy, image=clean.image, sigma=sigma, flags=flags, metadata=metadata)


def denoise_merge(
    merged: Merge, spectra: Spectra, *, level: str, strength: float, bayer: bool = False
) -> Merge:
    """The same for a merge, which has its sigma and flags, and may still be a 2 x 2 mosaic."""
    assert merged.sigma is not None
    blank = np.zeros(merged.image.shape, bool) if bayer else blank_areas(merged.image)  # RAW is unpadded
    noisy = Noisy(merged.image, merged.sigma, blank, _flagged_as_clipped(merged.image, merged.flags))
    clean = denoise_image(noisy, best=level == "best", strength=strength, bayer=bayer, spectra=spectra)
    return replace(merged, image=clean.image)


def known_sigma(noisy: Radiance) -> np.ndarray | None:
    """That of the noise, if the image has one. The sigma of a denoised image tells of noise that is gone."""
    sigma = None if is_denoised(noisy) else noise_sigma(noisy)
    return None if sigma is None else _usable(sigma)


def unusable_in(noisy: Radiance, sensor: Sensor, *, blind: bool) -> tuple[np.ndarray, np.ndarray]:
    """The values that are blank, and those that are clipped."""
    clipped = _flagged_as_clipped(noisy.image, noisy.flags)
    return blank_areas(noisy.image), clipped | clipped_areas(noisy.image, sensor.white) if blind else clipped


def noise_curves(image: np.ndarray, unusable: np.ndarray, sensor: Sensor) -> list[NoiseCurve]:
    """Each colour's."""
    planes = zip(planes_of(image), planes_of(unusable), strict=True)
    return run(lambda plane: measure_noise(*plane, sensor), planes)


def flags_after(flags: np.ndarray | None, mended: np.ndarray, clipped: np.ndarray) -> np.ndarray | None:
    return _with_flag(_with_flag(flags, mended, Flag.FILLED), clipped, Flag.CLIPPED)


def spectra_to_json(spectra: Spectra) -> list[float] | float | None:
    """The noise's spectra as metadata, so that denoising later gives what denoising at once does."""
    return [float(f"{value:.3g}") for value in spectra.flat] if isinstance(spectra, np.ndarray) else spectra


def stored_spectra(radiance: Radiance) -> Spectra:
    stored = radiance.metadata.get("noise_spectra")
    if isinstance(stored, list) and len(stored) == 64 * np.atleast_3d(radiance.image).shape[2]:
        return np.array(stored, np.float32).reshape(-1, 8, 8)
    return stored if isinstance(stored, float | int) else None


def check_sensor(sensor: Sensor, *, has_sigma: bool) -> None:
    if not isinstance(sensor, Sensor):
        raise InputError(f"sensor must be a Sensor, such as read_sensor gives, not {sensor!r}.")
    if has_sigma and sensor != Sensor():
        raise InputError("This image has its own sigma, so it takes no gain, offset, read noise or sensor.")
    if sensor.response:
        raise InputError("This sensor is for brackets behind a tone curve. Denoise the picture without it.")


def _flagged_as_clipped(image: np.ndarray, flags: np.ndarray | None) -> np.ndarray:
    if flags is None:
        return np.zeros(image.shape, bool)
    clipped = flags & Flag.CLIPPED.value > 0
    return clipped if image.ndim == 2 else clipped[..., None].repeat(3, axis=2)


def _with_flag(flags: np.ndarray | None, values: np.ndarray, flag: Flag) -> np.ndarray | None:
    """The flags, with one more on each pixel that has any of these values."""
    if not values.any():
        return flags
    marked = np.zeros(values.shape[:2], np.uint8) if flags is None else flags.copy()
    marked.ravel()[np.flatnonzero(values) // (values.size // marked.size)] |= flag.value
    return marked


def _usable(sigma: np.ndarray) -> np.ndarray:
    """Asking on all cores is quicker than mending. NaN fails both comparisons."""
    sound = strips(lambda top, end: sigma[top:end].min() >= 0 and sigma[top:end].max() < np.inf, len(sigma))
    return sigma if all(sound) else np.nan_to_num(np.abs(sigma), posinf=0)
