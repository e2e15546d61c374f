"""Fall back on plain smoothing, as far as a check on the image itself says that it does better.

With few photons, shrinkage takes chance clumps for detail, and a blur wins. The check holds a fifth of the
photons out, filters the rest, and finds the mix of shrinkage and one blur that best predicts those held out.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dctn, idctn

from ..imaging.filters import blur, gaussian_taps

_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # of the Gaussian blurs, in pixels
_OF_CHANGES = (1.5, 3.0, np.inf)  # the same for changes along a stack, whose widest blur is 0
HELD_OUT = 0.2
_AROUND = gaussian_taps(2.0, 4)
_DETAIL = 0.3  # of a pixel's variance: a blur that moves an area by more has met real detail


class Smoothing(NamedTuple):
    """How much of which blur takes the place of shrinkage."""

    width: float = 0.0
    share: float = 0.0


def step_to_blur(noisy: np.ndarray, shrunk: np.ndarray, noise: np.ndarray, width: float) -> np.ndarray:
    """What would turn a shrunk plane into a blur of the noisy one, but for its stars and edges.

    The noisy plane has a wider margin, for the blur to reach into.
    """
    step = -shrunk
    if width < np.inf:
        reach = int(3 * width)
        margin = (len(noisy) - len(shrunk)) // 2 - reach
        blurred = blur(noisy[margin:-margin, margin:-margin].copy(), gaussian_taps(width, reach))
        step += blurred[reach:-reach, reach:-reach]
    limit = _DETAIL * noise + 1e-12
    detail = np.minimum(blur(step * step, _AROUND), 1e6 * limit) / limit
    return step / (1 + detail * detail)


def held_out_signs(shape: tuple[int, ...]) -> np.ndarray:
    """Each pixel loses one standard deviation with the chance `HELD_OUT`. This is that, less its mean."""
    return (np.random.default_rng(0).random(shape, np.float32) < HELD_OUT) - np.float32(HELD_OUT)


def with_spectra(white: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """(C, Y, X) white noise, shaped to each plane's (8, 8) variances."""
    count, height, width = white.shape
    shape = np.sqrt(spectra).swapaxes(1, 2)[:, None, :, None, :]
    blocks = dctn(white.reshape(count, height // 8, 8, width // 8, 8), axes=(2, 4))
    return idctn(blocks * shape, axes=(2, 4)).reshape(white.shape)


def best_smoothings(
    noisy: np.ndarray,
    shrunk: np.ndarray,
    noise: np.ndarray,
    held_out: np.ndarray,
    counted: np.ndarray,
    colours: int | None,
) -> list[Smoothing]:
    """Each plane's blur, and the share of it, that bring the `counted` pixels nearest to those held out.

    Planes after the first `colours` hold changes along a stack, which are faint, so they decide in octaves.
    """
    if not counted.any():
        return [Smoothing()] * len(noisy)
    images, colour = np.divmod(np.arange(len(noisy)), colours or len(noisy))
    pools = np.frexp(images)[1] * len(noisy) + colour
    found = {}
    for pool in np.unique(pools):
        widths = _WIDTHS if pool < len(noisy) else _OF_CHANGES
        members = np.flatnonzero(pools == pool)
        fits = [_fits(noisy[at], shrunk[at], noise[at], held_out[at], counted, widths) for at in members]
        found[pool] = _best(widths, np.sum(fits, axis=0))
    return [found[pool] for pool in pools]


def _fits(
    noisy: np.ndarray,
    shrunk: np.ndarray,
    noise: np.ndarray,
    held_out: np.ndarray,
    counted: np.ndarray,
    widths: tuple[float, ...],
) -> list[list[float]]:
    """For each width: how far the step to its blur goes along the error, and its own squared length."""
    weight = counted / (np.maximum(noise, np.percentile(noise[counted], 75)) + 1e-12)  # no few areas decide
    steps = (step_to_blur(noisy, shrunk, noise, width) for width in widths)
    return [
        [float(np.sum(weight * step * other, dtype=float)) for other in (held_out - shrunk, step)]
        for step in steps
    ]


def _best(widths: tuple[float, ...], fits: np.ndarray) -> Smoothing:
    found = [(0.0, Smoothing())]
    for width, (along, length) in zip(widths, fits.tolist(), strict=True):
        if along > length / 2:  # the whole step, to the plain blur, gains
            share = min(along / length, 1)
            found.append((share * (2 * along - share * length), Smoothing(width, share)))
    return max(found)[1]


def smoothed(
    noisy: np.ndarray, shrunk: np.ndarray, noise: np.ndarray, smoothings: list[Smoothing], strength: float = 1
) -> np.ndarray:
    """The shrunk planes with their blurs mixed in."""
    mixed = shrunk.copy() if any(share for _, share in smoothings) else shrunk
    for at, (width, share) in enumerate(smoothings):
        if share:
            mixed[at] += share * min(strength, 1) ** 2 * step_to_blur(noisy[at], shrunk[at], noise[at], width)
    return mixed
