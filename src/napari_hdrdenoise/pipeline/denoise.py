"""Denoise one image."""

import logging
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from ..core.compute.parallel import run, stage, strips
from ..core.denoise import denoise_image
from ..core.denoise.defects import blank_areas, clipped_areas
from ..core.errors import InputError, require_choice
from ..core.imaging.planes import planes_of
from ..core.noise.misfit import noise_sigma
from ..core.noise.single_image import NoiseCurve, measure_noise, sigma_of
from ..core.noise.spectrum import Spectra
from ..core.types.merged import Merged
from ..core.types.radiance import Flag, Radiance, as_radiance
from ..core.types.sensor import Sensor
from .options import DENOISE_LEVELS

Image = TypeVar("Image", Radiance, np.ndarray)
Merge = TypeVar("Merge", Merged, Radiance)
_DISAGREEMENT = 1.3  # between the sigma that was given and the one that the pixels show

_log = logging.getLogger("napari_hdrdenoise")


def denoise(
    image: Image, *, level: str = "fast", strength: float = 1.0, sensor: Sensor | None = None
) -> Image:
    """Remove the noise from one image and keep its light, with nothing to tune.

    Parameters
    ----------
    image
        A `Radiance`, or a ``(Y, X)`` or ``(Y, X, 3)`` array in any unit, linear or not. Without a
        sigma, the noise is measured from the image. NaN, padding and clipped areas stay as they are.
    level
        ``"fast"`` shrinks the DCT of every patch. ``"best"`` then filters groups of similar patches,
        and takes about ten times as long.
    strength
        Multiplies the sigma that the filter assumes: below 1 keeps more grain.
    sensor
        For an image with no sigma: the `gain`, `read_noise`, `black` and `white` that are known, in the
        image's own values. The rest are measured.

    Returns
    -------
    What was given, denoised, in its own unit and as float32. A `Radiance` keeps the sigma of the noisy
    image, or gets the one that was measured. Its flags mark mended pixels as `Flag.FILLED`, and
    ``metadata["denoising"]`` says what was measured.
    """
    require_choice("level", level, DENOISE_LEVELS)
    check_strength(strength)
    noisy = as_radiance(image)
    # The stored sigma of a denoised image tells of noise that is gone.
    known = None if is_denoised(noisy) else noise_sigma(noisy)
    sensor = _checked(sensor or Sensor(), has_sigma=known is not None)

    stage("Measuring the noise")
    blank, clipped = blank_areas(noisy.image), _flagged_as_clipped(noisy.image, noisy.flags)
    if known is None:
        clipped = clipped | clipped_areas(noisy.image, sensor.white)
        planes = zip(planes_of(noisy.image), planes_of(blank | clipped), strict=True)
        curves = run(lambda plane: measure_noise(*plane, sensor), planes)
        sigma, spectra = sigma_of(noisy.image, curves), None
    else:
        curves, sigma, spectra = [], _usable(known), _stored_spectra(noisy)
    warnings: list[str] = _disagreements(curves, sensor)
    for warning in warnings:
        _log.warning("%s", warning)

    clean = denoise_image(
        noisy.image,
        sigma,
        blank=blank,
        clipped=clipped,
        best=level == "best",
        strength=strength,
        # In a merge, the frames have agreed on each lone pixel, so it may be a star.
        mend=known is None,
        spectra=spectra,
    )
    if not isinstance(image, Radiance):
        return clean.image
    metadata: dict[str, Any] = {
        **noisy.metadata,
        "parameters": {**noisy.metadata.get("parameters", {}), "denoise": level, "strength": strength},
        "denoising": {
            "noise": [_curve_to_json(curve, sensor) for curve in curves],
            "mended": int(np.count_nonzero(clean.mended)),
            "blank": int(np.count_nonzero(blank)) / blank.size,
            "smoothing": clean.smoothing,
        },
    }
    if warnings:
        metadata["warnings"] = [*metadata.get("warnings", []), *warnings]
    flags = _with_flag(_with_flag(noisy.flags, clean.mended, Flag.FILLED), clipped, Flag.CLIPPED)
    # The denoised value is the better guess of a pixel's light: one that caught no photon has noise too.
    sigma = sigma_of(clean.image, curves) if noisy.sigma is None else noisy.sigma
    return replace(noisy, image=clean.image, sigma=sigma, flags=flags, metadata=metadata)


def denoise_merge(
    merged: Merge, spectra: Spectra, *, level: str, strength: float, bayer: bool = False
) -> Merge:
    """The same for a merge, which has its sigma and flags, and may still be a 2 x 2 mosaic."""
    assert merged.sigma is not None
    clean = denoise_image(
        merged.image,
        merged.sigma,
        blank=np.zeros(merged.image.shape, bool) if bayer else blank_areas(merged.image),  # RAW is unpadded
        clipped=_flagged_as_clipped(merged.image, merged.flags),
        best=level == "best",
        strength=strength,
        bayer=bayer,
        spectra=spectra,
    )
    return replace(merged, image=clean.image)


def describe_denoising(clean: Radiance) -> str:
    """What `denoise` measured and did, in a few lines. Empty if it has not run."""
    if not (found := clean.metadata.get("denoising")):
        return ""
    names = ("Noise",) if len(found["noise"]) == 1 else ("Red", "Green", "Blue")
    lines = [f"{name}: {_curve_in_words(curve)}." for name, curve in zip(names, found["noise"], strict=False)]
    return "\n".join(
        [
            *lines,
            f"Hot or noisy pixels mended: {found['mended']}. Left blank: {found['blank']:.0%}. "
            f"Plain smoothing: {found['smoothing']:.0%}.",
        ]
    )


def removed_noise(noisy: Radiance, clean: Radiance) -> np.ndarray:
    """What denoising took away, in units of sigma."""
    sigma = np.ones_like(noisy.image) if (stored := noise_sigma(clean)) is None else stored
    return np.divide(noisy.image - clean.image, sigma, out=np.zeros_like(sigma), where=sigma > 0)


def is_denoised(radiance: Radiance) -> bool:
    return radiance.metadata.get("parameters", {}).get("denoise", "none") != "none"


def check_strength(strength: object) -> None:
    if not isinstance(strength, Real) or not isfinite(strength) or not 0 <= float(strength) <= 10:
        raise InputError(f"strength must be a number from 0 to 10, not {strength!r}.")


def spectra_to_json(spectra: Spectra) -> list[float] | float | None:
    """The noise's spectra as metadata, so that denoising later gives what denoising at once does."""
    return [float(f"{value:.3g}") for value in spectra.flat] if isinstance(spectra, np.ndarray) else spectra


def _stored_spectra(radiance: Radiance) -> Spectra:
    stored = radiance.metadata.get("noise_spectra")
    if isinstance(stored, list) and len(stored) == 64 * np.atleast_3d(radiance.image).shape[2]:
        return np.array(stored, np.float32).reshape(-1, 8, 8)
    return stored if isinstance(stored, float | int) else None


def _checked(sensor: Sensor, *, has_sigma: bool) -> Sensor:
    if not isinstance(sensor, Sensor):
        raise InputError(f"sensor must be a Sensor, such as read_sensor gives, not {sensor!r}.")
    if has_sigma and sensor != Sensor():
        raise InputError("This image has its own sigma, so it takes no gain, offset, read noise or sensor.")
    if sensor.response:
        raise InputError("This sensor is for brackets behind a tone curve. Denoise the picture without it.")
    return sensor


def _disagreements(curves: list[NoiseCurve], sensor: Sensor) -> list[str]:
    if sensor.gain is None and sensor.read_noise is None:
        return []
    excesses = [curve.excess() for curve in curves]
    if min(excesses) >= 1 / _DISAGREEMENT and max(excesses) <= _DISAGREEMENT:
        return []
    worst = max(excesses, key=lambda excess: max(excess, 1 / (excess + 1e-30)))
    return [
        f"The pixels show {worst:.2g} times the noise of the sensor as given, which is used. "
        "Check its gain, offset and read noise, or leave them out."
    ]


def _curve_to_json(curve: NoiseCurve, sensor: Sensor) -> dict[str, Any]:
    """One image cannot tell an offset from an even background, so its darkest level stands in for both."""
    level = float(curve.levels[0]) if sensor.black is None else sensor.black
    return {
        "gain": curve.gain if curve.follows_line else None,
        "level": level,
        "sigma": float(np.sqrt(curve.variance(np.array(level)))),
    }


def _curve_in_words(curve: dict[str, Any]) -> str:
    gain = "not a straight line" if curve["gain"] is None else f"gain {curve['gain']:.3g}"
    return f"{gain}, sigma {curve['sigma']:.3g} at the value {curve['level']:.4g}"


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
