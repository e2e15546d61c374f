"""Resizing and blurring of one float32 plane.

As sparse matrices, because scikit-image's `resize` takes seconds over a large photograph.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ..compute.parallel import strips
from . import filters

_WIDEST_DIRECT_BLUR = 2.0  # pixels; a wider one is as good on a reduced copy
_WORTH_SHARING = 500_000  # pixels, below which handing out strips takes longer than the work


def fitted(shape: tuple[int, ...], side: float) -> tuple[int, int]:
    """The same proportions, with this longer side."""
    factor = side / max(shape[:2])
    return max(round(shape[0] * factor), 1), max(round(shape[1] * factor), 1)


def resize(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Bilinear when enlarging; when reducing, the same triangle widened to cover every pixel."""
    if plane.shape == shape:
        return plane
    down, across = (_weights(old, new) for old, new in zip(plane.shape, shape, strict=True))
    # Columns need a transposed copy, so they are done while the plane is small.
    if shape[0] * shape[1] < plane.size:
        return np.ascontiguousarray(_along_rows(down, plane) @ across.T)
    return _along_rows(down, np.ascontiguousarray(plane @ across.T))


def gaussian_blur(plane: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur whose cost does not grow with its width."""
    if sigma <= _WIDEST_DIRECT_BLUR:
        return _gaussian(plane, sigma)
    small = resize(plane, fitted(plane.shape, max(plane.shape) * 1.5 / sigma))
    # Each of the two resizings adds a variance of 1/6.
    return resize(_gaussian(small, np.sqrt(1.5**2 - 1 / 3)), plane.shape)


def _gaussian(plane: np.ndarray, sigma: float) -> np.ndarray:
    return filters.blur(plane, filters.gaussian_taps(sigma, int(3 * sigma) + 1))


def _along_rows(weights: sparse.csr_array, plane: np.ndarray) -> np.ndarray:
    if max(weights.shape) * plane.shape[1] < _WORTH_SHARING:
        return np.asarray(weights @ plane, np.float32)
    result = np.empty((weights.shape[0], plane.shape[1]), np.float32)

    def work(top: int, bottom: int) -> None:
        result[top:bottom] = weights[top:bottom] @ plane

    strips(work, len(result), 128)
    return result


@lru_cache(64)
def _weights(old: int, new: int) -> sparse.csr_array:
    reach = max(old / new, 1.0)
    centres = (np.arange(new)[:, None] + 0.5) * old / new - 0.5
    taps = np.floor(centres - reach) + 1 + np.arange(int(np.ceil(2 * reach)))
    weights = np.maximum(1 - np.abs(taps - centres) / reach, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    columns = np.clip(taps, 0, old - 1).astype(np.int32)
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.astype(np.float32).ravel(), columns.ravel(), starts), (new, old))
