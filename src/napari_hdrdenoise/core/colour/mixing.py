"""From a tile's companded planes, one for each of the sensor's colours, to linear sRGB and its sigma."""

import numpy as np

from ..compute.jit import kernel
from ..compute.simd import absolute, loader, root, splatter, store
from .bayer import MARGIN, SIDE

_WIDTH = 32
_load, _splat = loader(_WIDTH), splatter(_WIDTH)
_INNER = MARGIN * SIDE, (SIDE - MARGIN) * SIDE  # nothing is wanted of the rows outside


@kernel
def mix(planes: np.ndarray, knee: np.float32, matrix: np.ndarray) -> np.ndarray:
    """`compand.expand`, and then a (3, colours) matrix."""
    mixed = np.empty((3, SIDE * SIDE), np.float32)
    for i in range(_INNER[0], _INNER[1], _WIDTH):
        red = green = blue = _splat(0)
        for c in range(len(planes)):
            value = _load(planes, (c, i))
            level = absolute(value) + 1
            linear = value * knee * (level + 1) * (level * level + 1)
            red += linear * matrix[0, c]
            green += linear * matrix[1, c]
            blue += linear * matrix[2, c]
        store(mixed, (0, i), red)
        store(mixed, (1, i), green)
        store(mixed, (2, i), blue)
    return mixed


@kernel
def mixed_sigma(
    planes: np.ndarray, variances: np.ndarray, covariances: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    """The sigma of what `mix` gives.

    Each colour's sites add their own, independent, part to the error of every plane: their companded
    variance times ``covariances[colour]``. Expanding then stretches each plane's error by its own slope, so
    a bright colour takes more of a dim one's noise than it gives.
    """
    count = len(planes)
    sigma, slopes = np.empty((3, SIDE * SIDE), np.float32), np.empty((count, _WIDTH), np.float32)
    for i in range(_INNER[0], _INNER[1], _WIDTH):
        red = green = blue = _splat(0)
        for one in range(count):
            level = absolute(_load(planes, (one, i))) + 1
            store(slopes, (one, 0), level * level * level)
            for other in range(one + 1):
                shared = _splat(0)
                for c in range(count):
                    shared += _load(variances, (c, i)) * covariances[c, one, other]
                shared *= _load(slopes, (one, 0)) * _load(slopes, (other, 0)) * (1 if one == other else 2)
                red += shared * (matrix[0, one] * matrix[0, other])
                green += shared * (matrix[1, one] * matrix[1, other])
                blue += shared * (matrix[2, one] * matrix[2, other])
        store(sigma, (0, i), root(absolute(red)))
        store(sigma, (1, i), root(absolute(green)))
        store(sigma, (2, i), root(absolute(blue)))
    return sigma
