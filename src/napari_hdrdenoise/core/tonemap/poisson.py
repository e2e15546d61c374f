"""Gradients, their divergence, and the way back, all with mirrored borders."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..compute.parallel import strips


def divergence(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Of a field that lies between the pixels, as `np.diff` along each axis gives it."""
    result = np.zeros((across.shape[0], down.shape[1]), down.dtype)
    result[:-1] += down
    result[1:] -= down
    result[:, :-1] += across
    result[:, 1:] -= across
    return result


def eigenvalues(length: int) -> np.ndarray:
    """Of minus the second difference, whose eigenvectors are the cosines."""
    return (4 * np.sin(np.pi / 2 * np.arange(length) / length) ** 2).astype(np.float32)


def integrate(laplacian: np.ndarray) -> np.ndarray:
    """The plane of mean 0 with this Laplacian: exact, by the cosine transform, and in place."""
    down, across = (eigenvalues(side) for side in laplacian.shape)
    _along_rows(fft.dct, laplacian)

    def solve_columns(left: int, right: int) -> None:
        spectrum = fft.dct(laplacian[:, left:right], axis=0, norm="ortho")
        divisor = -down[:, None] - across[left:right]
        if left == 0:
            divisor[0, 0] = np.inf
        laplacian[:, left:right] = fft.idct(spectrum / divisor, axis=0, norm="ortho", overwrite_x=True)

    strips(solve_columns, laplacian.shape[1])
    _along_rows(fft.idct, laplacian)
    return laplacian


def _along_rows(transform: Callable[..., np.ndarray], plane: np.ndarray) -> None:
    def work(top: int, bottom: int) -> None:
        plane[top:bottom] = transform(plane[top:bottom], norm="ortho")

    strips(work, len(plane))
