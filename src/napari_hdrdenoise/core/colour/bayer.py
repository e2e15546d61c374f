"""Demosaicing of one tile of a Bayer mosaic. Written here because no kept library does it on floats, fast.

A tile is sorted into its four *sites*, the places within the 2 x 2 pattern, so that each step is computed
only at those it is meant for. What the steps leave in a tile's margin has no meaning.

References
----------
Hamilton and Adams, US patent 5,629,734, 1997.
Pekkucuksen and Altunbasak, "Gradient based threshold free color filter array interpolation", ICIP 2010.
"""

import numpy as np

from ..compute.jit import inline, kernel
from ..compute.simd import Lanes, absolute, loader, store, where

SIDE = 192
MARGIN = 12
_HALF, _SIZE = SIDE // 2, SIDE * SIDE
_SITE = _HALF * _HALF
_WIDTH = 16
_load = loader(_WIDTH)
_F = np.float32

Place = tuple[int, int]  # a site, and an index among its pixels


def is_bayer(mosaic: np.ndarray) -> bool:
    return mosaic.tolist() in ([[0, 1], [1, 2]], [[2, 1], [1, 0]], [[1, 0], [2, 1]], [[1, 2], [0, 1]])


@inline
def _at(plane: np.ndarray, at: Place, down: int, right: int) -> Lanes:
    y, x = (at[0] >> 1) + down, (at[0] & 1) + right
    return _load(plane, ((y & 1) * 2 + (x & 1)) * _SITE + (y >> 1) * _HALF + (x >> 1) + at[1])


@inline
def _put(plane: np.ndarray, at: Place, value: Lanes) -> None:
    store(plane, at[0] * _SITE + at[1], value)


@inline
def _inside(rows: int) -> range:
    """A site's pixels, but for about so many of the tile's rows at the top and bottom."""
    return range(rows // 2 * _HALF, _SITE - rows // 2 * _HALF, _WIDTH)


@inline
def _both(plane: np.ndarray, at: Place, down: int, right: int) -> Lanes:
    return _at(plane, at, down, right) + _at(plane, at, -down, -right)


@inline
def _excess(values: np.ndarray, at: Place, down: int, right: int) -> Lanes:
    """The other colour of this row or column, less the pixel's own."""
    near = _both(values, at, down, right) - _at(values, at, 0, 0)
    return 0.5 * near - 0.25 * _both(values, at, 2 * down, 2 * right)


@inline
def _roughness(values: np.ndarray, at: Place, down: int, right: int) -> Lanes:
    slope = _at(values, at, down, right) - _at(values, at, -down, -right)
    return absolute(slope) + absolute(2 * _at(values, at, 0, 0) - _both(values, at, 2 * down, 2 * right))


@inline
def _five(plane: np.ndarray, at: Place, down: int, right: int) -> Lanes:
    return _at(plane, at, 0, 0) + _both(plane, at, down, right) + _both(plane, at, 2 * down, 2 * right)


@inline
def _onward(plane: np.ndarray, at: Place, down: int, right: int) -> Lanes:
    """A mean that starts at the pixel and tails off in one direction."""
    near = 0.45 * _at(plane, at, 0, 0) + 0.35 * _at(plane, at, down, right)
    return near + 0.15 * _at(plane, at, 2 * down, 2 * right) + 0.05 * _at(plane, at, 3 * down, 3 * right)


@kernel
def by_site(tile: np.ndarray) -> np.ndarray:
    values = np.empty((4, _HALF, _HALF), _F)
    for y in range(SIDE):
        row, even, odd = tile[y], values[y % 2 * 2, y // 2], values[y % 2 * 2 + 1, y // 2]
        for x in range(_HALF):
            even[x], odd[x] = row[2 * x], row[2 * x + 1]
    return values.ravel()


# Each method's green step gives green's excess over the values at the `red` site and the blue one.


@kernel
def green_hamilton_adams(values: np.ndarray, red: int) -> np.ndarray:
    """Interpolate along the row or the column, whichever is smoother."""
    excess = np.empty(_SIZE, _F)
    for site in (red, 3 - red):
        for i in _inside(8):
            at = site, i
            across, along = _excess(values, at, 0, 1), _excess(values, at, 1, 0)
            lead = _roughness(values, at, 0, 1) - _roughness(values, at, 1, 0)
            _put(excess, at, where(lead < 0, across, where(lead > 0, along, 0.5 * (across + along))))
    return excess


@kernel
def green_linear(values: np.ndarray, red: int) -> np.ndarray:
    """The mean of the row's and the column's estimates. With no decisions, each colour's sum is kept."""
    excess = np.empty(_SIZE, _F)
    for site in (red, 3 - red):
        for i in _inside(8):
            at = site, i
            _put(excess, at, 0.5 * (_excess(values, at, 0, 1) + _excess(values, at, 1, 0)))
    return excess


@kernel
def green_gradient(values: np.ndarray, red: int) -> np.ndarray:
    """Blend the colour differences to the four sides, each by how little they vary there."""
    across, along, excess = np.empty(_SIZE, _F), np.empty(_SIZE, _F), np.empty(_SIZE, _F)
    for site in range(4):
        sign = 1 if site in (red, 3 - red) else -1
        for i in _inside(2):
            _put(across, (site, i), sign * _excess(values, (site, i), 0, 1))
            _put(along, (site, i), sign * _excess(values, (site, i), 1, 0))
    sideways, upways = _smoothness(across, 0, 1, red, excess), _smoothness(along, 1, 0, red, excess)
    for site in (red, 3 - red):
        for i in _inside(8):
            at = site, i
            west, east = _at(sideways, at, 0, -2), _at(sideways, at, 0, 2)
            north, south = _at(upways, at, -2, 0), _at(upways, at, 2, 0)
            total = west * _onward(across, at, 0, -1) + east * _onward(across, at, 0, 1)
            total += north * _onward(along, at, -1, 0) + south * _onward(along, at, 1, 0)
            _put(excess, at, total / (west + east + north + south))
    return excess


@inline
def _smoothness(differences: np.ndarray, down: int, right: int, red: int, spare: np.ndarray) -> np.ndarray:
    """The inverse square of the differences' gradient, summed over 5 x 5 pixels."""
    found = np.empty(_SIZE, _F)
    for site in range(4):
        for i in _inside(4):
            at = site, i
            _put(found, at, absolute(_at(differences, at, down, right) - _at(differences, at, -down, -right)))
    for site in range(4):
        for i in _inside(4):
            _put(spare, (site, i), _five(found, (site, i), 0, 1))
    for site in (red, 3 - red):
        for i in _inside(6):
            total = _five(spare, (site, i), 1, 0)
            _put(found, (site, i), 1 / (total * total + 1e-12))
    return found


@kernel
def colour_planes(values: np.ndarray, excess: np.ndarray, red: int) -> np.ndarray:
    """The tile's (3, pixels) colours, row by row. Turns `values` into green."""
    planes, below = np.empty((3, SIDE, SIDE), _F), np.empty(_SIZE, _F)
    for site in (red, 3 - red):
        for i in _inside(MARGIN):
            _put(values, (site, i), _at(values, (site, i), 0, 0) + _at(excess, (site, i), 0, 0))
    _unsort(values, values, 0, planes[1])
    for colour, own in ((0, red), (2, 3 - red)):
        _below_green(excess, own, below)
        _unsort(values, below, 1, planes[colour])
    return planes.reshape(3, -1)


@inline
def _below_green(excess: np.ndarray, own: int, below: np.ndarray) -> None:
    """Interpolate a colour's difference from green: at the opposite colour's sites, then at green's."""
    for i in _inside(10):
        at = 3 - own, i
        near = _both(excess, at, 1, 1) + _both(excess, at, 1, -1)
        far = _both(excess, at, 3, 1) + _both(excess, at, 3, -1)
        far += _both(excess, at, 1, 3) + _both(excess, at, 1, -3)
        _put(below, at, 10 / 32 * near - 1 / 32 * far)
        _put(below, (own, i), _at(excess, (own, i), 0, 0))
    for site in (own ^ 1, own ^ 2):
        for i in _inside(MARGIN):
            _put(below, (site, i), 0.25 * (_both(below, (site, i), 1, 0) + _both(below, (site, i), 0, 1)))


@inline
def _unsort(green: np.ndarray, below: np.ndarray, share: int, plane: np.ndarray) -> None:
    for y in range(MARGIN, SIDE - MARGIN):
        row, start = plane[y], y % 2 * 2 * _SITE + y // 2 * _HALF
        even, odd = green[start:], green[start + _SITE :]
        even_below, odd_below = below[start:], below[start + _SITE :]
        for x in range(_HALF):
            row[2 * x] = even[x] - _F(share) * even_below[x]
            row[2 * x + 1] = odd[x] - _F(share) * odd_below[x]


@kernel
def spread_colours(values: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """Bilinear interpolation of each colour's sites, in a flat tile that is not sorted."""
    planes, own = np.empty((3, _SIZE), _F), np.empty(_SIZE, _F)
    for colour in range(3):
        share = _F(1 / 8) if colour == 1 else _F(1 / 4)
        for i in range(_SIZE):
            own[i] = values[i] * (share if colours[i] == colour else _F(0))
        for i in range(MARGIN * SIDE, _SIZE - MARGIN * SIDE, _WIDTH):
            store(planes, (colour, i), _tent(own, i - SIDE) + 2 * _tent(own, i) + _tent(own, i + SIDE))
    return planes


@inline
def _tent(plane: np.ndarray, i: int) -> Lanes:
    return _load(plane, i - 1) + 2 * _load(plane, i) + _load(plane, i + 1)
