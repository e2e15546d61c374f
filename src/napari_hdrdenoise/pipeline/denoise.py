"""Denoise one image."""

from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import TypeVar

import numpy as np

from ..core.compute.parallel import strips
from ..core.denoise import denoise_image
from ..core.denoise.blind import blind_sigma
from ..core.denoise.spectrum import Spectra
from ..core.errors import InputError, require_choice
from ..core.imaging.gaps import fill_missing
from ..core.types.merged import Merged
from ..core.types.radiance import Flag, Radiance, as_radiance, flagged
from .options import DENOISE_LEVELS

Image = TypeVar("Image", Radiance, np.ndarray)
_LOWEST = float(np.finfo(np.float32).min)


def denoise(image: Image, *, level: str = "fast", strength: float = 1.0) -> Image:
    """Remove the noise from one image, with nothing to tune.

    Parameters
    ----------
    image
        A `Radiance`, or a ``(Y, X)`` or ``(Y, X, 3)`` array in any unit, linear or not. Without a
        sigma, the noise is measured from the image at each brightness. NaN stays NaN.
    level
        ``"fast"`` shrinks the DCT of every patch. ``"best"`` then filters groups of similar patches,
        and takes about ten times as long.
    strength
        Multiplies the sigma that the filter assumes: below 1 keeps more grain.

    Returns
    -------
    What was given, denoised, in its own unit and as float32. A `Radiance` keeps the sigma of the noisy
    image, or gets the one that was measured.
    """
    require_choice("level", level, DENOISE_LEVELS)
    check_strength(strength)
    noisy = as_radiance(image)
    parameters = noisy.metadata.get("parameters", {})
    # The stored sigma of a denoised image tells of noise that is gone.
    known = noisy.sigma is not None and not is_denoised(noisy)

    missing = None if _all_between(noisy.image, _LOWEST, np.inf) else ~np.isfinite(noisy.image)
    values = noisy.image if missing is None else _filled(noisy.image, missing)
    sigma = _usable(noisy.sigma) if known and noisy.sigma is not None else blind_sigma(values)
    spectra = _stored_spectra(noisy) if known else None
    clean = denoise_image(values, sigma, best=level == "best", strength=strength, spectra=spectra)
    if missing is not None:
        np.copyto(clean, noisy.image, where=missing)
    keep_clipped(clean, noisy.image, noisy.flags)
    if not isinstance(image, Radiance):
        return clean
    metadata = {**noisy.metadata, "parameters": {**parameters, "denoise": level, "strength": strength}}
    return replace(noisy, image=clean, sigma=sigma if noisy.sigma is None else noisy.sigma, metadata=metadata)


def removed_noise(noisy: Radiance, clean: Radiance) -> np.ndarray:
    """What denoising took away, in units of sigma."""
    sigma = np.ones_like(noisy.image) if clean.sigma is None else clean.sigma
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


def keep_clipped(clean: np.ndarray, noisy: np.ndarray, flags: np.ndarray | None) -> None:
    """A clipped pixel holds a lower bound, not a noisy value."""
    if flags is not None:
        clipped = flagged(flags, Flag.CLIPPED)
        clean.reshape(flags.size, -1)[clipped] = noisy.reshape(flags.size, -1)[clipped]


def _all_between(image: np.ndarray, least: float, bound: float) -> bool:
    """False for NaN. Asking on all cores is quicker than mending."""
    return all(
        strips(lambda top, end: least <= image[top:end].min() and image[top:end].max() < bound, len(image))
    )


def _usable(sigma: np.ndarray) -> np.ndarray:
    return sigma if _all_between(sigma, 0, np.inf) else np.nan_to_num(np.abs(sigma), posinf=0)


def _filled(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    flags = np.full(image.shape[:2], Flag.FILLED.value, np.uint8)
    whole = Merged(np.where(missing, np.float32(np.nan), image), np.zeros_like(image), flags)
    fill_missing(whole, None)
    return whole.image
