"""From a mosaic to colour planes, tile by tile."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..jit import kernel
from ..parallel import run
from . import bayer, compand
from .any_mosaic import demosaic_any, spread_colours

# Each method's green step.
METHODS = {
    "gradient": bayer.green_gradient,
    "linear": bayer.green_linear,
    "hamilton-adams": bayer.green_hamilton_adams,
}
_BLOCK = 768  # pixels whose planes all fit the first-level cache
_NOISE_TILES = 4  # enough to measure a variance to about 1%


def demosaic(
    image: np.ndarray, mosaic: np.ndarray, matrix: np.ndarray, knee: np.float32, method: str, out: np.ndarray
) -> None:
    """Write the (Y, X, 3) colours of a white-balanced mosaic, through a (3, colours) matrix, to `out`."""
    matrix = np.ascontiguousarray(matrix, np.float32)

    def work(colours: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        return [_mix(_linear_planes(values, colours, mosaic, knee, method), matrix)]

    _each_tile(work, [image], mosaic, [out])


def demosaic_with_sigma(
    image: np.ndarray,
    sigma: np.ndarray,
    mosaic: np.ndarray,
    matrix: np.ndarray,
    knee: np.float32,
    method: str,
) -> tuple[np.ndarray, np.ndarray]:
    """What `demosaic` writes, and its sigma.

    The sites of each colour add their own, independent, part to the error of every plane. They do so
    while companded, so a bright colour takes more of a dim one's noise than it gives.
    """
    matrix = np.ascontiguousarray(matrix, np.float32)
    covariances = _covariances(tuple(map(tuple, mosaic.tolist())), method)
    forms = np.einsum("ti,tj,sij->tsij", matrix, matrix, covariances, order="C").astype(np.float32)

    def work(colours: np.ndarray, values: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
        variances = _spread(compand.compressed_variance(values, errors, knee), colours, mosaic)
        planes = _linear_planes(values, colours, mosaic, knee, method)
        return [_mix(planes, matrix), _propagate(variances, compand.stretch(planes, knee), forms)]

    outs = np.empty((*image.shape, 3), np.float32), np.empty((*image.shape, 3), np.float32)
    _each_tile(work, [image, sigma], mosaic, outs)
    return outs


def companded_planes(
    image: np.ndarray, mosaic: np.ndarray, knee: np.float32, method: str, out: np.ndarray
) -> None:
    """Write each of the sensor's colours at every pixel, still companded, to (colours, Y, X) planes."""

    def work(colours: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
        compand.compress(values.ravel(), knee)
        return [_interpolate(values, colours, mosaic, method)]

    _each_tile(work, [image], mosaic, [out], planar=True)


def _linear_planes(
    values: np.ndarray, colours: np.ndarray, mosaic: np.ndarray, knee: np.float32, method: str
) -> np.ndarray:
    compand.compress(values.ravel(), knee)
    planes = _interpolate(values, colours, mosaic, method)
    compand.expand(planes.ravel(), knee)
    return planes


def _interpolate(values: np.ndarray, colours: np.ndarray, mosaic: np.ndarray, method: str) -> np.ndarray:
    if not bayer.is_bayer(mosaic):
        return demosaic_any(values, colours, int(mosaic.max()) + 1).reshape(-1, values.size)
    planes = np.zeros((3, values.size), np.float32)
    METHODS[method](values.ravel(), colours.ravel(), planes[1])
    for index in (0, 2):
        bayer.red_or_blue(values.ravel(), colours.ravel(), planes[1], index, planes[index])
    return planes


def _spread(values: np.ndarray, colours: np.ndarray, mosaic: np.ndarray) -> np.ndarray:
    """(colours, pixels) means of each colour's nearest sites."""
    if not bayer.is_bayer(mosaic):
        return spread_colours(values, colours, int(mosaic.max()) + 1).reshape(-1, values.size)
    planes = np.zeros((3, values.size), np.float32)
    for index, plane in enumerate(planes):
        bayer.spread_colour(values.ravel(), colours.ravel(), index, plane)
    return planes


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
        return np.cov(
            np.hstack([_interpolate(tile * scale, colours, mosaic, method)[:, inside] for tile in noise])
        )

    return np.array([covariance(colour, 1.5) - covariance(colour, 0.5) for colour in range(mosaic.max() + 1)])


def _each_tile(
    work: Callable[..., list[np.ndarray]],
    images: Sequence[np.ndarray],
    mosaic: np.ndarray,
    outs: Sequence[np.ndarray],
    *,
    planar: bool = False,
) -> None:
    """Give `work` colour indices and each image's padded tile. It returns (3, pixels) planes for each out."""
    step, (height, width) = bayer.SIDE - 2 * bayer.MARGIN, images[0].shape
    # Mirroring about the edge pixel keeps a Bayer pattern in phase.
    ys, xs = (np.pad(np.arange(size), (bayer.MARGIN, bayer.SIDE), "reflect") for size in (height, width))

    def strip(top: int) -> None:
        rows = ys[top : top + bayer.SIDE]
        for left in range(0, width, step):
            tiles = [_gather(image, mosaic, rows, xs[left : left + bayer.SIDE]) for image in images]
            for flat, out in zip(work(tiles[0][1], *(values for values, _ in tiles)), outs, strict=True):
                planes = flat.reshape(-1, bayer.SIDE, bayer.SIDE)
                if planar:
                    target = out[:, top : top + step, left : left + step]
                    target[:] = planes[:, bayer.MARGIN :, bayer.MARGIN :][
                        :, : target.shape[1], : target.shape[2]
                    ]
                else:
                    _store(planes, bayer.MARGIN, step, top, left, out)

    run(strip, range(0, height, step))


@kernel
def _gather(
    image: np.ndarray, mosaic: np.ndarray, ys: np.ndarray, xs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values, colours = np.empty((len(ys), len(xs)), np.float32), np.empty((len(ys), len(xs)), np.uint8)
    lines = np.ascontiguousarray(mosaic[:, xs % mosaic.shape[1]])
    straight = xs[-1] - xs[0] == len(xs) - 1  # not mirrored, so a plain copy will do
    for y in range(len(ys)):
        row, line = image[ys[y]], lines[ys[y] % len(mosaic)]
        onward = row[xs[0] :]
        for x in range(len(xs)):
            colours[y, x] = line[x]
        for x in range(len(xs) if straight else 0):
            values[y, x] = onward[x]
        for x in range(0 if straight else len(xs)):
            values[y, x] = row[xs[x]]
    return values, colours


@kernel
def _store(planes: np.ndarray, margin: int, step: int, top: int, left: int, out: np.ndarray) -> None:
    for y in range(min(step, out.shape[0] - top)):
        row = out[top + y].ravel()[3 * left :]
        red, green, blue = (
            planes[0, y + margin, margin:],
            planes[1, y + margin, margin:],
            planes[2, y + margin, margin:],
        )
        for x in range(min(step, len(row) // 3)):
            row[3 * x], row[3 * x + 1], row[3 * x + 2] = red[x], green[x], blue[x]


@kernel
def _mix(planes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    mixed = np.zeros((3, planes.shape[1]), np.float32)
    for to in range(3):
        for source in range(len(planes)):
            factor = matrix[to, source]
            for i in range(planes.shape[1]):
                mixed[to, i] += factor * planes[source, i]
    return mixed


@kernel
def _propagate(variances: np.ndarray, stretches: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """The root of the sum of all ``forms[to, s, i, j] variances[s] stretches[i] stretches[j]``."""
    count, size = variances.shape
    total = np.zeros((3, size), np.float32)
    for start in range(0, size, _BLOCK):
        part = slice(start, start + _BLOCK)
        red, green, blue = total[0][part], total[1][part], total[2][part]
        for source, first, second in np.ndindex(count, count, count):
            if second > first:
                continue
            factors, times = forms[:, source, first, second], np.float32(1 if first == second else 2)
            to_red, to_green, to_blue = times * factors[0], times * factors[1], times * factors[2]
            variance, one, other = variances[source][part], stretches[first][part], stretches[second][part]
            for i in range(len(red)):
                term = variance[i] * one[i] * other[i]
                red[i] += to_red * term
                green[i] += to_green * term
                blue[i] += to_blue * term
    for to in range(3):
        for i in range(size):
            total[to, i] = np.sqrt(abs(total[to, i]))
    return total
