"""The curve under which colours are interpolated.

Demosaicing assumes that the differences between colours are smooth. Across an edge of a high dynamic
range image it is their ratios that are, so it runs on a root of the values: the fourth, which is near
a logarithm and far quicker. Below the knee the curve is straight, so that noise is not biased.
"""

import numpy as np

from ..compute.jit import kernel

KNEE_SIGMAS = 16
NO_KNEE = 4  # times white: the curve is then all but straight, and float32 still resolves the noise


def knee(sigma: np.ndarray, *, denoised: bool) -> np.float32:
    """A knee well above the noise that is left in the shadows."""
    step = max(1, min(sigma.shape[:2]) // 100) | 1
    return np.float32(max((1 if denoised else KNEE_SIGMAS) * np.percentile(sigma[::step, ::step], 5), 1e-7))


@kernel
def compress(values: np.ndarray, knee: np.float32) -> None:
    """In place, on a flat array."""
    for i in range(len(values)):
        root = np.sqrt(np.sqrt(abs(values[i]) / knee + np.float32(1))) - np.float32(1)
        values[i] = root if values[i] > 0 else -root


@kernel
def expand(values: np.ndarray, knee: np.float32) -> None:
    """The inverse of `compress`."""
    for i in range(len(values)):
        root = abs(values[i])
        square = root * (root + np.float32(2))
        linear = square * (square + np.float32(2)) * knee
        values[i] = linear if values[i] > 0 else -linear


@kernel
def compressed_variance(values: np.ndarray, sigma: np.ndarray, knee: np.float32) -> np.ndarray:
    """The variance of 2-D values after `compress`, over the square of its slope at 0."""
    variance = np.empty_like(sigma)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            level = abs(values[y, x]) / knee + np.float32(1)
            variance[y, x] = sigma[y, x] * sigma[y, x] / (level * np.sqrt(level))
    return variance
