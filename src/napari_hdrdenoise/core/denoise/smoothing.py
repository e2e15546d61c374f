"""Fall back on plain smoothing, as far as a check on the image itself says that it does better.

With few photons, shrinkage takes chance clumps for detail, and a blur wins. The check holds a fifth of the
photons out, filters the rest, and finds the mix of shrinkage and one blur that best predicts those held out.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dctn, idctn

from ..imaging.filters import blur, gaussian_taps

_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # of the Gaussian blurs, in pixels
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
    reach = int(3 * width)
    margin = (len(noisy) - len(shrunk)) // 2 - reach
    step = blur(noisy[margin:-margin, margin:-margin].copy(), gaussian_taps(width, reach))
    step = step[reach:-reach, reach:-reach] - shrunk
    limit = _DETAIL * noise + 1e-12
    detail = np.minimum(blur(step * step, _AROUND), 1e6 * limit) / limit
    return step / (1 + detail * detail)


def split(planes: np.ndarray, variance: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two versions of (C, Y, X) planes whose noises are uncorrelated: most of the photons, and the rest.

    Each pixel loses one standard deviation with the chance `HELD_OUT`, and both parts are scaled back. For a
    pixel of one photon that is an exact split. For any other noise, it has the same means and variances.
    """
    count, height, width = planes.shape
    chosen = np.random.default_rng(0).random((count, height // 8, 8, width // 8, 8), np.float32) < HELD_OUT
    shape = np.sqrt(spectra).swapaxes(1, 2)[:, None, :, None, :]
    held = idctn(dctn(np.float32(chosen - HELD_OUT), axes=(2, 4)) * shape, axes=(2, 4))
    held = held.reshape(planes.shape) * np.sqrt(variance)
    return planes - held / (1 - HELD_OUT), planes + held / HELD_OUT


def best_smoothing(
    noisy: np.ndarray, shrunk: np.ndarray, noise: np.ndarray, held_out: np.ndarray, counted: np.ndarray
) -> Smoothing:
    """The blur, and the share of it, that bring the `counted` pixels nearest to those held out."""
    if not counted.any():
        return Smoothing()
    weight = counted / (np.maximum(noise, np.percentile(noise[counted], 75)) + 1e-12)  # no few areas decide
    found = [(0.0, Smoothing())]
    for width in _WIDTHS:
        step = step_to_blur(noisy, shrunk, noise, width)
        along, length = (
            float(np.sum(weight * step * other, dtype=float)) for other in (held_out - shrunk, step)
        )
        if along > length / 2:  # the whole step, to the plain blur, gains
            share = min(along / length, 1)
            found.append((share * (2 * along - share * length), Smoothing(width, share)))
    return max(found)[1]
