"""He, Sun and Tang, "Guided image filtering" (2013), in tiles that stay in the cache.

Written here because neither scipy nor scikit-image has it.
"""

import numpy as np

from ..compute.jit import kernel, subroutine
from ..compute.parallel import tiles
from .grid import NODE

_F = np.float32


def filter_image(
    image: np.ndarray, guide: np.ndarray, radius: int, epsilon: float
) -> tuple[np.ndarray, bool]:
    """The filtered image, and whether all that went into it was finite."""
    result = np.empty_like(image)
    source, lead, out = (np.atleast_3d(each) for each in (image, guide, result))

    def work(top: int, bottom: int, left: int, right: int) -> bool:
        planes = _planes(lead, source, (top, bottom, left, right), 2 * radius)
        models = _fit(planes, lead.shape[2], radius, _F(epsilon))
        return bool(np.isfinite(_apply(models, planes[: lead.shape[2]], radius, top, left, out)))

    return result, all(tiles(work, image.shape, max(256, 8 * radius)))


def window_nodes(
    guide: np.ndarray, result: np.ndarray, first: int, last: int, radius: int, epsilon: float
) -> np.ndarray:
    """The filter's averaged models for some rows of two (Y, X, 3) images, as a grid with one level."""
    planes = _planes(guide, result, (first, last, 0, guide.shape[1]), 2 * radius)
    return _as_nodes(_fit(planes, 3, radius, _F(epsilon)), radius)


def _planes(guide: np.ndarray, image: np.ndarray, box: tuple[int, int, int, int], margin: int) -> np.ndarray:
    """The guide's channels and then the image's, within a box and its margin, mirrored at the edges."""
    top, bottom, left, right = box
    rows = _mirrored(top - margin, bottom + margin, guide.shape[0])
    columns = _mirrored(left - margin, right + margin, guide.shape[1])
    planes = np.empty((guide.shape[2] + image.shape[2], len(rows), len(columns)), _F)
    _gather(guide, rows, columns, planes[: guide.shape[2]])
    _gather(image, rows, columns, planes[guide.shape[2] :])
    return planes


def _mirrored(start: int, stop: int, size: int) -> np.ndarray:
    index = np.arange(start, stop) % (2 * size)
    return np.minimum(index, 2 * size - 1 - index).astype(np.uint32)


@kernel
def _gather(image: np.ndarray, rows: np.ndarray, columns: np.ndarray, planes: np.ndarray) -> None:
    for y in range(len(rows)):
        row = image[rows[y]]
        for c in range(len(planes)):
            out = planes[c, y]
            for x in range(len(columns)):
                out[x] = row[columns[x], c] - _F(0.5)  # centred, so that the squares round less


@subroutine
def _box_rows(sums: np.ndarray, radius: int, spare: np.ndarray, means: np.ndarray) -> None:
    """From columns' sums to windows' means. A running sum would not vectorise, so runs grow fourfold."""
    side, count = 2 * radius + 1, sums.size - 2 * radius
    runs, out, scale = sums.reshape(-1), means.reshape(-1), _F(1 / side**2)
    length, done, turn = 1, 0, 0
    while done < side:
        for _ in range(side // length % 4):
            part = runs[done:]
            if done:
                for i in range(count):
                    out[i] += scale * part[i]
            else:
                for i in range(count):
                    out[i] = scale * part[i]
            done += length
        if done < side:
            longer, second, third, fourth = spare[turn], runs[length:], runs[2 * length :], runs[3 * length :]
            for i in range(sums.size - 4 * length + 1):
                longer[i] = runs[i] + second[i] + third[i] + fourth[i]
            runs, length, turn = longer, 4 * length, 1 - turn


@kernel
def _fit(planes: np.ndarray, guides: int, radius: int, epsilon: np.float32) -> np.ndarray:
    """Each window's model, as (row, channel and term, column): a slope for each guide, then the offset."""
    count, height, width = planes.shape
    side, channels = 2 * radius + 1, count - guides
    pairs = [(i, j) for j in range(count) for i in range(min(j + 1, guides))]
    sums = np.zeros((count + len(pairs), width), _F)
    means, spare, nothing = np.zeros_like(sums), np.empty((2, sums.size), _F), np.zeros(width, _F)
    models = np.empty((height - 2 * radius, channels * (guides + 1), width - 2 * radius), _F)
    for y in range(height):
        for i in range(count):
            total, new, old = sums[i], planes[i, y], planes[i, y - side] if y >= side else nothing
            for x in range(width):
                total[x] += new[x] - old[x]
        for k, (i, j) in enumerate(pairs):
            total, a, b = sums[count + k], planes[i, y], planes[j, y]
            c, d = (planes[i, y - side], planes[j, y - side]) if y >= side else (nothing, nothing)
            for x in range(width):
                total[x] += a[x] * b[x] - c[x] * d[x]
        if y < side - 1:
            continue
        _box_rows(sums, radius, spare, means)
        for k, (i, j) in enumerate(pairs):
            covariance, a, b = means[count + k], means[i], means[j]
            for x in range(width):
                covariance[x] -= a[x] * b[x]
        if guides == 1:
            _solve_mono(means, count, epsilon, models[y - side + 1])
        else:
            _solve_colour(means, count, epsilon, models[y - side + 1])
    return models


@subroutine
def _solve_mono(means: np.ndarray, count: int, epsilon: np.float32, models: np.ndarray) -> None:
    guide, variance = means[0], means[count]
    for c in range(count - 1):
        mean, covariance, slope, offset = means[1 + c], means[count + 1 + c], models[2 * c], models[2 * c + 1]
        for x in range(len(slope)):
            slope[x] = covariance[x] / (max(variance[x], _F(0)) + epsilon)
            offset[x] = mean[x] - slope[x] * guide[x]


@subroutine
def _solve_colour(means: np.ndarray, count: int, epsilon: np.float32, models: np.ndarray) -> None:
    """By the factors L D L', which replace the guide's covariances. Short loops, since those vectorise."""
    width = models.shape[1]
    d0, l10, d1 = means[count], means[count + 1], means[count + 2]
    l20, l21, d2 = means[count + 3], means[count + 4], means[count + 5]
    for x in range(width):
        first = _F(1) / (max(d0[x], _F(0)) + epsilon)
        rg, rb = l10[x], l20[x]
        second, gb = _F(1) / max(d1[x] + epsilon - rg * rg * first, epsilon), l21[x] - rb * rg * first
        d2[x] = _F(1) / max(d2[x] + epsilon - rb * rb * first - gb * gb * second, epsilon)
        d0[x], d1[x], l10[x], l20[x], l21[x] = first, second, rg * first, rb * first, gb * second
    for c in range(count - 3):
        y0, y1, y2 = means[count + 6 + 3 * c], means[count + 7 + 3 * c], means[count + 8 + 3 * c]
        red, green, blue, offset = models[4 * c], models[4 * c + 1], models[4 * c + 2], models[4 * c + 3]
        for x in range(width):
            blue[x] = (y2[x] - l20[x] * y0[x] - l21[x] * (y1[x] - l10[x] * y0[x])) * d2[x]
        for x in range(width):
            green[x] = (y1[x] - l10[x] * y0[x]) * d1[x] - l21[x] * blue[x]
        for x in range(width):
            red[x] = y0[x] * d0[x] - l10[x] * green[x] - l20[x] * blue[x]
        r, g, b, mean = means[0], means[1], means[2], means[3 + c]
        for x in range(width):
            offset[x] = mean[x] - red[x] * r[x] - green[x] * g[x] - blue[x] * b[x]


@subroutine
def _slide(models: np.ndarray, y: int, side: int, sums: np.ndarray) -> None:
    """Move the columns' sums down to end at row `y`."""
    total, new = sums.reshape(-1), models[y].reshape(-1)
    old, leaving = models[max(y - side, 0)].reshape(-1), _F(y >= side)
    for i in range(len(total)):
        total[i] += new[i] - leaving * old[i]


@kernel
def _apply(models: np.ndarray, guide: np.ndarray, radius: int, top: int, left: int, out: np.ndarray) -> float:
    """Write the tile. Returns a number that is finite if all the models were."""
    guides, margin, width = len(guide), 2 * radius, models.shape[2] - 2 * radius
    sums, means = np.zeros_like(models[0]), np.zeros_like(models[0])
    spare = np.empty((2, sums.size), _F)
    for y in range(len(models)):
        _slide(models, y, margin + 1, sums)
        if y < margin:
            continue
        _box_rows(sums, radius, spare, means)
        row = out[top + y - margin, left:]
        for c in range(out.shape[2]):
            value = means[c * (guides + 1) + guides]
            for i in range(guides):
                slope, lead = means[c * (guides + 1) + i], guide[i, y, margin:]
                for x in range(width):
                    value[x] += slope[x] * lead[x]
            for x in range(width):
                row[x, c] = value[x] + _F(0.5)
    return float(sums.sum())


@kernel
def _as_nodes(models: np.ndarray, radius: int) -> np.ndarray:
    margin = 2 * radius
    nodes = np.zeros((len(models) - margin, models.shape[2] - margin, 1, NODE), _F)
    sums, means = np.zeros_like(models[0]), np.zeros_like(models[0])
    spare = np.empty((2, sums.size), _F)
    for y in range(len(models)):
        _slide(models, y, margin + 1, sums)
        if y < margin:
            continue
        _box_rows(sums, radius, spare, means)
        row = nodes[y - margin]
        for x in range(len(row)):
            for c in range(3):
                red, green, blue = means[4 * c, x], means[4 * c + 1, x], means[4 * c + 2, x]
                row[x, 0, c], row[x, 0, 4 + c], row[x, 0, 8 + c] = red, green, blue
                row[x, 0, 12 + c] = means[4 * c + 3, x] + _F(0.5) * (_F(1) - red - green - blue)
    return nodes
