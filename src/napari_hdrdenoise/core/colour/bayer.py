"""Demosaicing of one tile of a Bayer mosaic. Written here because no kept library does it on floats, fast.

Tiles are flat arrays of a fixed size, so that each step is one loop that vectorises. Each step is computed
at every pixel, and the masks then pick the pixels that it was meant for.

References
----------
Hamilton and Adams, US patent 5,629,734, 1997.
Pekkucuksen and Altunbasak, "Gradient based threshold free color filter array interpolation", ICIP 2010.
"""

import numpy as np

from ..jit import inline, kernel

SIDE = 128
MARGIN = 12
_SIZE = SIDE * SIDE
_F = np.float32


def is_bayer(mosaic: np.ndarray) -> bool:
    return mosaic.tolist() in ([[0, 1], [1, 2]], [[2, 1], [1, 0]], [[1, 0], [2, 1]], [[1, 2], [0, 1]])


@inline
def _at(plane: np.ndarray, i: int, down: int, right: int) -> float:
    return plane[np.uint64(i + down * SIDE + right)]  # unsigned, or numba checks for a negative index


@inline
def _inside(rows: int) -> range:
    return range(rows * SIDE + rows, _SIZE - rows * SIDE - rows)


@inline
def _excess(values: np.ndarray, i: int, down: int, right: int) -> float:
    """The other colour of this row or column, less the pixel's own."""
    near = _at(values, i, down, right) + _at(values, i, -down, -right)
    far = _at(values, i, 2 * down, 2 * right) + _at(values, i, -2 * down, -2 * right)
    return _F(0.5) * (near - _at(values, i, 0, 0)) - _F(0.25) * far


@inline
def _roughness(values: np.ndarray, i: int, down: int, right: int) -> float:
    far = _at(values, i, 2 * down, 2 * right) + _at(values, i, -2 * down, -2 * right)
    slope = _at(values, i, down, right) - _at(values, i, -down, -right)
    return abs(slope) + abs(_F(2) * _at(values, i, 0, 0) - far)


@inline
def _five(plane: np.ndarray, i: int, down: int, right: int) -> float:
    near = _at(plane, i, down, right) + _at(plane, i, -down, -right)
    return (
        near + _at(plane, i, 0, 0) + _at(plane, i, 2 * down, 2 * right) + _at(plane, i, -2 * down, -2 * right)
    )


@inline
def _onward(plane: np.ndarray, i: int, down: int, right: int) -> float:
    """A mean that starts at the pixel and tails off in one direction."""
    near = _F(0.45) * _at(plane, i, 0, 0) + _F(0.35) * _at(plane, i, down, right)
    return (
        near + _F(0.15) * _at(plane, i, 2 * down, 2 * right) + _F(0.05) * _at(plane, i, 3 * down, 3 * right)
    )


@kernel
def green_hamilton_adams(values: np.ndarray, colours: np.ndarray, green: np.ndarray) -> None:
    """Interpolate along the row or the column, whichever is smoother."""
    for i in _inside(2):
        across, along = _excess(values, i, 0, 1), _excess(values, i, 1, 0)
        lead = _roughness(values, i, 0, 1) - _roughness(values, i, 1, 0)
        excess = across if lead < 0 else along if lead > 0 else _F(0.5) * (across + along)
        green[i] = values[i] + (_F(0) if colours[i] == 1 else excess)


@kernel
def green_linear(values: np.ndarray, colours: np.ndarray, green: np.ndarray) -> None:
    """The mean of the row's and the column's estimates. With no decisions, each colour's sum is kept."""
    for i in _inside(2):
        excess = _F(0.5) * (_excess(values, i, 0, 1) + _excess(values, i, 1, 0))
        green[i] = values[i] + (_F(0) if colours[i] == 1 else excess)


@kernel
def green_gradient(values: np.ndarray, colours: np.ndarray, green: np.ndarray) -> None:
    """Blend the colour differences to the four sides, each by how little they vary there."""
    across, along = np.zeros(_SIZE, _F), np.zeros(_SIZE, _F)
    for i in _inside(2):
        sign = _F(-1) if colours[i] == 1 else _F(1)
        across[i], along[i] = sign * _excess(values, i, 0, 1), sign * _excess(values, i, 1, 0)
    sideways, upways = _smoothness(across, 0, 1), _smoothness(along, 1, 0)
    for i in _inside(7):
        west, east = _at(sideways, i, 0, -2), _at(sideways, i, 0, 2)
        north, south = _at(upways, i, -2, 0), _at(upways, i, 2, 0)
        total = west * _onward(across, i, 0, -1) + east * _onward(across, i, 0, 1)
        total += north * _onward(along, i, -1, 0) + south * _onward(along, i, 1, 0)
        green[i] = values[i] + (_F(0) if colours[i] == 1 else total / (west + east + north + south))


@kernel
def _smoothness(differences: np.ndarray, down: int, right: int) -> np.ndarray:
    """The inverse square of the differences' gradient, summed over 5 x 5 pixels."""
    first, second = np.zeros(_SIZE, _F), np.zeros(_SIZE, _F)
    for i in _inside(3):
        first[i] = abs(_at(differences, i, down, right) - _at(differences, i, -down, -right))
    for i in _inside(3):
        second[i] = _five(first, i, 0, 1)
    for i in _inside(5):
        total = _five(second, i, 1, 0)
        first[i] = _F(1) / (total * total + _F(1e-12))
    return first


@kernel
def red_or_blue(
    values: np.ndarray, colours: np.ndarray, green: np.ndarray, colour: int, out: np.ndarray
) -> None:
    """Interpolate a colour's difference from green: at the opposite colour's sites, then at green's."""
    known, half = values - green, np.zeros(_SIZE, _F)
    for i in _inside(3):
        near = _at(known, i, -1, -1) + _at(known, i, -1, 1) + _at(known, i, 1, -1) + _at(known, i, 1, 1)
        far = _at(known, i, -3, -1) + _at(known, i, -3, 1) + _at(known, i, 3, -1) + _at(known, i, 3, 1)
        far += _at(known, i, -1, -3) + _at(known, i, -1, 3) + _at(known, i, 1, -3) + _at(known, i, 1, 3)
        own = _at(known, i, 0, 0)
        half[i] = own if colours[i] == colour else _F(10 / 32) * near - _F(1 / 32) * far
    for i in _inside(4):
        around = _at(half, i, -1, 0) + _at(half, i, 1, 0) + _at(half, i, 0, -1) + _at(half, i, 0, 1)
        own = _at(half, i, 0, 0)
        out[i] = green[i] + (_F(0.25) * around if colours[i] == 1 else own)


@kernel
def spread_colour(values: np.ndarray, colours: np.ndarray, colour: int, out: np.ndarray) -> None:
    """Bilinear interpolation of one colour's sites."""
    own, rows = np.empty(_SIZE, _F), np.zeros(_SIZE, _F)
    share = _F(1 / 8) if colour == 1 else _F(1 / 4)
    for i in range(_SIZE):
        own[i] = values[i] * (share if colours[i] == colour else _F(0))
    for i in _inside(1):
        rows[i] = _at(own, i, 0, -1) + _F(2) * _at(own, i, 0, 0) + _at(own, i, 0, 1)
    for i in _inside(2):
        out[i] = _at(rows, i, -1, 0) + _F(2) * _at(rows, i, 0, 0) + _at(rows, i, 1, 0)
