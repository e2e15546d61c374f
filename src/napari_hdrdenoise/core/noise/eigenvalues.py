"""Chen, Zhu and Heng, "An efficient statistical method for image noise level estimation" (2015)."""

import threading
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import ThreadpoolController

from ..errors import InputError
from ..types.radiance import Radiance

PATCH = 8
_MOST_PATCHES = 5000  # the paper takes all; these settle the level to a few percent
_PATCHES_PER_DIMENSION = 4  # with fewer, chance spreads the eigenvalues too far

_libraries = cache(ThreadpoolController)
_limiting = threading.Lock()  # two limits at once would restore each other's


def noise_level(image: Radiance | np.ndarray) -> float:
    """The standard deviation of an image's noise as one number, by principal components of its patches.

    It assumes white noise of one strength. For noise that grows with the signal, see `estimate_sigma`.

    Parameters
    ----------
    image
        ``(Y, X)`` or ``(Y, X, 3)``. Patches with NaN are left out.

    Returns
    -------
    The level, in the image's own values.

    Examples
    --------
    >>> round(hdr.noise_level(np.random.default_rng(0).normal(100, 5, (128, 128))))
    5
    """
    values = image.image if isinstance(image, Radiance) else np.asarray(image)
    if values.dtype.kind not in "buif" or values.shape[2:] not in ((), (3,)) or values.ndim < 2:
        raise InputError(f"An image must be (Y, X) or (Y, X, 3) numbers, not {values.shape} {values.dtype}.")
    patches = _sample(np.atleast_3d(values))
    if len(patches) < _PATCHES_PER_DIMENSION * patches.shape[1]:
        raise InputError(f"The image has too few whole {PATCH} x {PATCH} patches to measure its noise.")
    patches -= patches.mean(axis=0)
    # On so small a matrix, BLAS's threads can wait on each other for a hundred times the work.
    with _limiting, _libraries().limit(limits=1, user_api="blas"):
        return level_of(np.linalg.eigvalsh(patches.T @ patches / len(patches)))


def level_of(eigenvalues: np.ndarray) -> float:
    """Drop the largest of the rising eigenvalues, which are the scene's, until their mean is their median."""
    means = np.cumsum(eigenvalues) / np.arange(1, len(eigenvalues) + 1)
    below = np.searchsorted(eigenvalues, means)
    # The count may step over equality, where the paper's test would never stop.
    balanced = np.flatnonzero(2 * below <= np.arange(1, len(means) + 1))
    return float(np.sqrt(max(means[balanced[-1]], 0)))


def _sample(image: np.ndarray) -> np.ndarray:
    """Finite patches as rows: all of them, or a fixed random choice."""
    if min(image.shape[:2]) < PATCH:
        return np.empty((0, PATCH**2))
    windows = sliding_window_view(image, (PATCH, PATCH, image.shape[2]))
    count = windows.shape[0] * windows.shape[1]
    chosen = np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_PATCHES), replace=False))
    patches = windows[np.divmod(chosen, windows.shape[1])].reshape(len(chosen), -1)
    if patches.dtype.kind == "f":
        patches = patches[np.isfinite(patches).all(axis=1)]
    # Single precision is twice as quick, and holds the noise of 8 bits beside their full scale.
    return patches.astype(np.float32 if patches.itemsize == 1 else float)
