"""Linear colours in other primaries, brought to sRGB's."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...core.imaging.srgb import SRGB_TO_XYZ

XYZ = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)
ADOBE_RGB = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.329)
SRGB = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def to_xyz(chromaticities: Sequence[float] | None) -> np.ndarray:
    """The matrix for the (x, y) of red, green, blue and white."""
    x, y = np.reshape(SRGB if chromaticities is None else chromaticities, (4, 2)).T
    points = np.array([x, y, 1 - x - y])
    return points[:, :3] * np.linalg.solve(points[:, :3], points[:, 3] / y[3])


def matrix_to_srgb(chromaticities: Sequence[float] | None) -> np.ndarray | None:
    """None for sRGB's own, and for numbers that are no primaries, such as the zeros of "unknown"."""
    if chromaticities is None or len(chromaticities) != 8 or np.allclose(chromaticities, SRGB, atol=1e-3):
        return None
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        matrix = to_xyz(chromaticities)
        if not np.allclose(chromaticities, XYZ, atol=1e-3):  # XYZ is absolute; other whites become D65
            gains = (_BRADFORD @ SRGB_TO_XYZ.sum(axis=1)) / (_BRADFORD @ matrix.sum(axis=1))
            matrix = np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD @ matrix)
        if np.isfinite(matrix).all():
            return np.linalg.solve(SRGB_TO_XYZ, matrix)
    return None


def in_srgb(image: np.ndarray, matrix: np.ndarray | None) -> np.ndarray:
    with np.errstate(all="ignore"):
        return image if image.ndim == 2 or matrix is None else image @ matrix.T.astype(np.float32)
