"""The filter, on one tile of an image's planes."""

import numpy as np

from ..compute.jit import kernel
from .flux import flux_to_restore, spots_to_restore
from .plan import SCALES, Plan
from .rotation import rotate
from .scales import MARGIN, denoise_scales
from .smoothing import HELD_OUT, Smoothing, best_smoothings, held_out_signs, smoothed, with_spectra

REACH = MARGIN << (SCALES - 1)  # pixels that a tile needs on each side
MULTIPLE = 8 << (SCALES - 1)  # of which its sides are made
SHRUNK = np.s_[..., REACH - MARGIN : MARGIN - REACH, REACH - MARGIN : MARGIN - REACH]  # what is shrunk
LEAST_PHOTONS = 0.025  # for each pixel, added to the variance: a patch that caught no photon has noise too
_MOST_SIGMAS = np.float32(6)


def filter_tile(
    planes: np.ndarray,
    sigma: np.ndarray,
    plan: Plan,
    smoothings: list[Smoothing],
    *,
    best: bool,
    strength: float,
) -> np.ndarray:
    """Denoise (C, Y, X) planes, and drop their margin of `REACH`. `smoothings` come from `check_tile`."""
    stable, variance = plan.curve.apply(planes, sigma, LEAST_PHOTONS)
    noisy, back = rotate(stable, plan.rotation), plan.rotation.T
    spectra = [spectrum * np.float32(strength**2) for spectrum in plan.spectra]
    shrunk, noise = denoise_scales(
        noisy, rotate(variance, plan.rotation**2), spectra, grouped=best, colours=plan.colours
    )
    noise = low_noise(noise, plan.spectra[0])

    mixed = smoothed(noisy, shrunk, noise, smoothings, strength)

    clean, slope, removed = plan.curve.undo(rotate(mixed, back), stable[SHRUNK], planes[SHRUNK])
    if plan.views is None:
        restored = rotate(_restored(shrunk, rotate(removed, plan.rotation), noise), back)
    else:
        restored = _restored_in_stack(shrunk, removed, noise, variance[SHRUNK], plan.views, plan.rotation)
    return _finished(clean, slope, restored, planes, sigma, plan.curve.least_sigmas)


def check_tile(planes: np.ndarray, sigma: np.ndarray, plan: Plan, counted: np.ndarray) -> list[Smoothing]:
    """The smoothing that suits each channel, by the pixels that are `counted`."""
    stable, variance = plan.curve.apply(planes, sigma)
    most, rest = (
        rotate(part, plan.rotation) for part in split(stable, variance, plan.rotation, plan.spectra[0])
    )
    variance = rotate(plan.curve.apply(planes, sigma, LEAST_PHOTONS)[1], plan.rotation**2)
    shrunk, noise = denoise_scales(
        most, variance / (1 - HELD_OUT), plan.spectra, grouped=False, colours=plan.colours
    )
    noise = low_noise(noise, plan.spectra[0])
    return best_smoothings(most, shrunk, noise, rest[SHRUNK], counted[SHRUNK], plan.colours)


def split(
    planes: np.ndarray, variance: np.ndarray, rotation: np.ndarray, spectra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two versions of (C, Y, X) planes whose noises are uncorrelated: most of the photons, and the rest.

    For a pixel of one photon that is an exact split. For any other noise, it has the same means and
    variances, given the `spectra` of the channels that `rotation` makes.
    """
    held = with_spectra(rotate(held_out_signs(planes.shape), rotation), spectra)
    held = rotate(held, rotation.T) * np.sqrt(variance)
    return planes - held / (1 - HELD_OUT), planes + held / HELD_OUT


def _restored(shrunk: np.ndarray, removed: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.stack([flux_to_restore(*parts) for parts in zip(shrunk, removed, noise, strict=True)])


def _restored_in_stack(
    shrunk: np.ndarray,
    removed: np.ndarray,
    noise: np.ndarray,
    variance: np.ndarray,
    views: np.ndarray,
    rotation: np.ndarray,
) -> np.ndarray:
    """`shrunk` and `noise` are of the channels. The rest, and the result, are of the planes."""
    to_views, single = views @ rotation, len(views) - len(shrunk)  # later views are of single planes
    removed, noise = rotate(removed, to_views), rotate(noise, views**2)
    restored = _restored(rotate(shrunk, views), removed, noise)
    for at, own in enumerate(rotate(variance, to_views[single:] ** 2), single):
        restored[at] += spots_to_restore(removed[at] - restored[at], noise[at], own)
    return rotate(restored, to_views.T)


def low_noise(noise: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The variance at low frequencies around each pixel, from that of the patch at each corner."""
    centred = np.ones_like(noise)
    np.multiply(noise[:, :-4, :-4], spectra[:, 1:2, 1:2], out=centred[:, 4:, 4:])
    return centred


@kernel
def _finished(
    clean: np.ndarray,
    slope: np.ndarray,
    restored: np.ndarray,
    noisy: np.ndarray,
    sigma: np.ndarray,
    least_sigmas: np.ndarray,
) -> np.ndarray:
    """Add what is restored. No value moves further than noise could: rounding must not disturb clean data."""
    result = np.empty((len(clean), clean.shape[1] - 2 * MARGIN, clean.shape[2] - 2 * MARGIN), np.float32)
    for c, y in np.ndindex(result.shape[:2]):
        inner, outer, least, out = (c, y + MARGIN), (c, y + REACH), least_sigmas[c], result[c, y]
        value, rise, back = clean[inner][MARGIN:], slope[inner][MARGIN:], restored[inner][MARGIN:]
        start, error = noisy[outer][REACH:], sigma[outer][REACH:]
        for x in range(len(out)):
            reach = _MOST_SIGMAS * max(error[x], least)
            out[x] = min(max(value[x] + rise[x] * back[x], start[x] - reach), start[x] + reach)
    return result
