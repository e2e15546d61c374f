"""From a mosaic to colour planes, tile by tile."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..jit import kernel
from ..parallel import run
from . import bayer, compand
from .any_mosaic import demosaic_any, spread_colours

# Each method's green step, then what it makes of equal noise in all sites: the variance of red or blue
# and of green, and the covariance of red or blue with green and with each other.
METHODS = {
    "gradient": (bayer.green_gradient, (0.88, 0.78, 0.68, 0.66)),
    "linear": (bayer.green_linear, (0.88, 0.78, 0.68, 0.66)),
    "hamilton-adams": (bayer.green_hamilton_adams, (1.0, 0.86, 0.63, 0.55)),
}
_ANY_MOSAIC_NOISE = (0.76, 0.57)  # variance and covariance


def demosaic(
    image: np.ndarray, mosaic: np.ndarray, matrix: np.ndarray, knee: np.float32, method: str, out: np.ndarray
) -> None:
    """Write the (Y, X, 3) colours of a white-balanced mosaic, through a (3, colours) matrix, to `out`."""

    def colour(values: np.ndarray, colours: np.ndarray) -> np.ndarray:
        planes = _interpolate(values, colours, mosaic, knee, method)
        compand.expand(planes.ravel(), knee)
        return _mix(planes, np.ascontiguousarray(matrix, np.float32))

    _each_tile(colour, image, mosaic, out)


def companded_planes(
    image: np.ndarray, mosaic: np.ndarray, knee: np.float32, method: str, out: np.ndarray
) -> None:
    """Write each of the sensor's colours at every pixel, still companded, to (colours, Y, X) planes."""
    _each_tile(
        partial(_interpolate, mosaic=mosaic, knee=knee, method=method), image, mosaic, out, planar=True
    )


def _interpolate(
    values: np.ndarray, colours: np.ndarray, mosaic: np.ndarray, knee: np.float32, method: str
) -> np.ndarray:
    compand.compress(values.ravel(), knee)
    if not bayer.is_bayer(mosaic):
        return demosaic_any(values, colours, int(mosaic.max()) + 1).reshape(-1, values.size)
    planes = np.zeros((3, values.size), np.float32)
    METHODS[method][0](values.ravel(), colours.ravel(), planes[1])
    for index in (0, 2):
        bayer.red_or_blue(values.ravel(), colours.ravel(), planes[1], index, planes[index])
    return planes


def demosaic_sigma(
    sigma: np.ndarray, mosaic: np.ndarray, matrix: np.ndarray, method: str, out: np.ndarray
) -> None:
    """The sigma of what `demosaic` writes, with the correlation that it puts between colours."""
    count, is_bayer = matrix.shape[1], bayer.is_bayer(mosaic)
    if is_bayer:
        rare, green, with_green, opposite = METHODS[method][1]
        covariance = np.array(
            [[rare, with_green, opposite], [with_green, green, with_green], [opposite, with_green, rare]]
        )
    else:
        covariance = np.where(np.eye(count), *_ANY_MOSAIC_NOISE)
    forms = (matrix[:, :, None] * matrix[:, None, :] * covariance).astype(np.float32)

    def error(values: np.ndarray, colours: np.ndarray) -> np.ndarray:
        if not is_bayer:
            return _propagate(spread_colours(values, colours, count).reshape(count, -1), forms)
        planes = np.zeros((3, values.size), np.float32)
        for index, plane in enumerate(planes):
            bayer.spread_colour(values.ravel(), colours.ravel(), index, plane)
        return _propagate(planes, forms)

    _each_tile(error, sigma, mosaic, out)


def _each_tile(
    work: Callable[[np.ndarray, np.ndarray], np.ndarray],
    image: np.ndarray,
    mosaic: np.ndarray,
    out: np.ndarray,
    *,
    planar: bool = False,
) -> None:
    """Give `work` padded tiles and their colour indices, and store the (3, pixels) planes that it returns."""
    step = bayer.SIDE - 2 * bayer.MARGIN
    # Mirroring about the edge pixel keeps a Bayer pattern in phase.
    ys, xs = (np.pad(np.arange(size), (bayer.MARGIN, bayer.SIDE), "reflect") for size in image.shape)

    def strip(top: int) -> None:
        rows = ys[top : top + bayer.SIDE]
        for left in range(0, image.shape[1], step):
            planes = work(*_gather(image, mosaic, rows, xs[left : left + bayer.SIDE]))
            planes = planes.reshape(-1, bayer.SIDE, bayer.SIDE)
            if planar:
                target = out[:, top : top + step, left : left + step]
                target[:] = planes[:, bayer.MARGIN :, bayer.MARGIN :][:, : target.shape[1], : target.shape[2]]
            else:
                _store(planes, bayer.MARGIN, step, top, left, out)

    run(strip, range(0, image.shape[0], step))


@kernel
def _gather(
    image: np.ndarray, mosaic: np.ndarray, ys: np.ndarray, xs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    values, colours = np.empty((len(ys), len(xs)), np.float32), np.empty((len(ys), len(xs)), np.uint8)
    lines = np.ascontiguousarray(mosaic[:, xs % mosaic.shape[1]])
    for y in range(len(ys)):
        row, line = image[ys[y]], lines[ys[y] % len(mosaic)]
        for x in range(len(xs)):
            values[y, x], colours[y, x] = row[np.uint64(xs[x])], line[x]
    return values, colours


@kernel
def _store(planes: np.ndarray, margin: int, step: int, top: int, left: int, out: np.ndarray) -> None:
    for y in range(min(step, out.shape[0] - top)):
        row = out[top + y, left:]
        red, green, blue = (
            planes[0, y + margin, margin:],
            planes[1, y + margin, margin:],
            planes[2, y + margin, margin:],
        )
        for x in range(min(step, len(row))):
            row[x, 0], row[x, 1], row[x, 2] = red[x], green[x], blue[x]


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
def _propagate(sigmas: np.ndarray, forms: np.ndarray) -> np.ndarray:
    variance = np.zeros((3, sigmas.shape[1]), np.float32)
    for to in range(3):
        for first in range(len(sigmas)):
            for second in range(first + 1):
                factor = forms[to, first, second] * np.float32(1 if first == second else 2)
                for i in range(sigmas.shape[1]):
                    variance[to, i] += factor * sigmas[first, i] * sigmas[second, i]
    return np.sqrt(np.abs(variance))
