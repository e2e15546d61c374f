"""From a mosaic to colour planes, tile by tile."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..compute.parallel import strips
from . import bayer, compand
from .any_mosaic import demosaic_any, spread_colours
from .mixing import mix, mixed_sigma
from .tiles import STEP, Tile, tiles_over

# Each method's green step.
DEMOSAICS = {
    "gradient": bayer.green_gradient,
    "linear": bayer.green_linear,
    "hamilton-adams": bayer.green_hamilton_adams,
}
_NOISE_TILES = 2  # enough to measure a variance to about 1%


def demosaic(
    image: np.ndarray, mosaic: np.ndarray, matrix: np.ndarray, knee: np.float32, method: str, out: np.ndarray
) -> None:
    """Write the (Y, X, 3) colours of a white-balanced mosaic, through a (3, colours) matrix, to `out`."""
    matrix = np.ascontiguousarray(matrix, np.float32)

    def work(top: int, bottom: int) -> None:
        for tile in tiles_over(image.shape, range(top, bottom), range(image.shape[1])):
            planes = companded_planes(tile.of(image), tile, mosaic, knee, method)
            tile.store(mix(planes, knee, matrix), out[top:bottom])

    strips(work, len(image), STEP)


def demosaicer(
    image: np.ndarray,
    sigma: np.ndarray,
    mosaic: np.ndarray,
    matrix: np.ndarray,
    knee: np.float32,
    method: str,
) -> Callable[[range, range, np.ndarray, np.ndarray], None]:
    """A function that writes what `demosaic` does, and its sigma, for some rows and columns."""
    matrix = np.ascontiguousarray(matrix, np.float32)
    covariances = _covariances(tuple(map(tuple, mosaic.tolist())), method).astype(np.float32)

    def work(rows: range, columns: range, colours: np.ndarray, errors: np.ndarray) -> None:
        for tile in tiles_over(image.shape, rows, columns):
            values = tile.of(image)
            variances = compand.compressed_variance(values, tile.of(sigma), knee)
            variances = _spread(variances, tile.of_pattern(mosaic), mosaic)
            planes = companded_planes(values, tile, mosaic, knee, method)
            tile.store(mix(planes, knee, matrix), colours)
            tile.store(mixed_sigma(planes, variances, covariances, matrix), errors)

    return work


def companded_planes(
    values: np.ndarray, tile: Tile, mosaic: np.ndarray, knee: np.float32, method: str
) -> np.ndarray:
    """Each of the sensor's colours at every pixel of a tile, as (colours, pixels). Compands `values` too."""
    compand.compress(values.ravel(), knee)
    return _interpolate(values, tile.of_pattern(mosaic), mosaic, method)


def _interpolate(values: np.ndarray, colours: np.ndarray, mosaic: np.ndarray, method: str) -> np.ndarray:
    if not bayer.is_bayer(mosaic):
        return demosaic_any(values, colours, int(mosaic.max()) + 1).reshape(-1, values.size)
    sites, red = bayer.by_site(values), int(colours[:2, :2].argmin())
    return bayer.colour_planes(sites, DEMOSAICS[method](sites, red), red)


def _spread(values: np.ndarray, colours: np.ndarray, mosaic: np.ndarray) -> np.ndarray:
    """(colours, pixels) means of each colour's nearest sites."""
    if not bayer.is_bayer(mosaic):
        return spread_colours(values, colours, int(mosaic.max()) + 1).reshape(-1, values.size)
    return bayer.spread_colours(values.ravel(), colours.ravel())


@cache
def _covariances(pattern: tuple[tuple[int, ...], ...], method: str) -> np.ndarray:
    """At [s, i, j], what a unit of variance in the sites of colour s adds to that between planes i and j.

    Measured on noise, with all colours noisy at once: the methods adapt to what they are given.
    """
    mosaic, places = np.array(pattern, np.uint8), np.arange(bayer.SIDE)
    colours = mosaic[np.ix_(places % mosaic.shape[0], places % mosaic.shape[1])]
    noise = np.random.default_rng(0).standard_normal((_NOISE_TILES, *colours.shape), np.float32)
    inside = np.pad(np.ones(np.subtract(colours.shape, 2 * bayer.MARGIN), bool), bayer.MARGIN).ravel()

    def covariance(colour: int, variance: float) -> np.ndarray:
        scale = np.where(colours == colour, np.sqrt(variance), 1).astype(np.float32)
        planes = [_interpolate(tile * scale, colours, mosaic, method)[:, inside] for tile in noise]
        return np.cov(np.hstack(planes))

    return np.array([covariance(colour, 1.5) - covariance(colour, 0.5) for colour in range(mosaic.max() + 1)])
