"""Local models on a bilateral grid: nodes over rows, columns and the guide's brightness.

Bilateral guided upsampling (Chen, Adams, Wadhwa and Hasinoff, 2016) fits an affine colour transform at
each node. Joint bilateral upsampling (Kopf and others, 2007) keeps only the mean there.

A node is four rows of four floats: what the guide's red, green and blue, and then 1, add to the result.
"""

import numpy as np

from ..compute.jit import inline, kernel, subroutine
from ..compute.simd import Lanes, high_halves, load, low_halves, splat, store

NODE = 16
_F = np.float32
# A pixel is (r, g, b, 1, R, G, B, 0), the guide and then the result. A node sums it times 1, r, g and b.
_ONE, _RESULT = 3, 4
_BORROWED = _F(1e-4)  # of the sums at all brightnesses: what a node that has no pixels goes by


@inline
def _brightness(red: np.float32, green: np.float32, blue: np.float32) -> np.float32:
    return _F(0.25) * (red + blue) + _F(0.5) * green


@kernel
def fit_nodes(
    guide: np.ndarray, result: np.ndarray, first: int, last: int, cell: int, levels: int, epsilon: float
) -> np.ndarray:
    """The grid's rows from `first` up to `last`, from two (Y, X, 3) images. With no `epsilon`, means."""
    height, columns = -(-guide.shape[0] // cell), -(-guide.shape[1] // cell)
    size = 32 if epsilon else 8
    sums = np.zeros((3, columns * levels * size), _F)  # of three rows, in turn
    blurred = np.empty(sums.shape[1], _F)
    scratch = np.empty((columns + 2) * (levels + 2) * size, _F)
    nodes = np.zeros((last - first, columns, levels, NODE), _F)
    for row in range(first - 1, last + 1):
        sums[row % 3] = 0
        if 0 <= row < height:
            band = slice(row * cell, (row + 1) * cell)
            _splat(guide[band], result[band], cell, levels, size, scratch)
            _blur_row(scratch, levels, size, sums[row % 3])
        if row <= first:
            continue
        above, middle, below = sums[(row + 1) % 3], sums[(row + 2) % 3], sums[row % 3]
        for i in range(len(blurred)):
            blurred[i] = above[i] + _F(2) * middle[i] + below[i]
        _borrow(blurred, levels, size)
        out = nodes[row - 1 - first].reshape(-1, NODE)
        if epsilon:
            _solve(blurred.reshape(-1, 4, 8), _F(epsilon), out)
        else:
            for node in range(len(out)):
                for c in range(3):
                    out[node, 12 + c] = blurred[8 * node + _RESULT + c] / blurred[8 * node + _ONE]
    return nodes


@subroutine
def _splat(
    guide: np.ndarray, result: np.ndarray, cell: int, levels: int, size: int, sums: np.ndarray
) -> None:
    """Add each pixel to its nearest node, in a row of nodes with an empty border."""
    sums[:] = 0
    width = guide.shape[1]
    pixels = np.zeros((width, 8), _F)
    for y in range(len(guide)):
        for x in range(width):
            for c in range(3):
                pixels[x, c], pixels[x, _RESULT + c] = guide[y, x, c], result[y, x, c]
            pixels[x, _ONE] = 1
        for column in range(-(-width // cell)):
            for x in range(column * cell, min((column + 1) * cell, width)):
                level = _brightness(pixels[x, 0], pixels[x, 1], pixels[x, 2]) * _F(levels)
                at = ((column + 1) * (levels + 2) + 1 + int(min(max(level, _F(0)), _F(levels - 1)))) * size
                pixel = load(pixels, 8 * x)
                store(sums, at, load(sums, at) + pixel)
                if size > 8:
                    for c in range(3):
                        store(sums, at + 8 * c + 8, load(sums, at + 8 * c + 8) + pixel * pixels[x, c])


@subroutine
def _blur_row(sums: np.ndarray, levels: int, size: int, out: np.ndarray) -> None:
    """By (1, 2, 1) over columns and brightness, dropping the border."""
    stride = (levels + 2) * size
    for column in range(len(out) // (levels * size)):
        for i in range(0, levels * size, 8):
            total = splat(0)
            for step in range(3):
                at = (column + step) * stride + i
                line = load(sums, at) + load(sums, at + size) * 2 + load(sums, at + 2 * size)
                total += line * (2 if step == 1 else 1)
            store(out, column * levels * size + i, total)


@subroutine
def _borrow(sums: np.ndarray, levels: int, size: int) -> None:
    for start in range(0, len(sums), levels * size):
        for part in range(start, start + size, 8):
            total = splat(0)
            for level in range(levels):
                total += load(sums, part + level * size)
            for level in range(levels):
                store(sums, part + level * size, load(sums, part + level * size) + total * _BORROWED)


@subroutine
def _solve(sums: np.ndarray, epsilon: np.float32, nodes: np.ndarray) -> None:
    """Least squares, drawn by `epsilon` towards one gain for all three colours."""
    for n in range(len(sums)):
        share = _F(1) / sums[n, 0, _ONE]
        r, g, b = sums[n, 0, 0] * share, sums[n, 0, 1] * share, sums[n, 0, 2] * share
        rr, rg = sums[n, 1, 0] * share - r * r, sums[n, 1, 1] * share - r * g
        gg, rb = sums[n, 2, 1] * share - g * g, sums[n, 1, 2] * share - r * b
        bb, gb = sums[n, 3, 2] * share - b * b, sums[n, 2, 2] * share - g * b
        together = _F(0)
        for c in range(3):
            product = sums[n, 0, c] * sums[n, 0, _RESULT + c] * share
            together += (sums[n, 1 + c, _RESULT + c] - product) * share
        pull = epsilon * together / (max(rr + gg + bb, _F(0)) + epsilon)
        # The factors L D L', which stay accurate where the colours vary as one.
        d0 = _F(1) / (max(rr, _F(0)) + epsilon)
        l10, l20 = rg * d0, rb * d0
        d1 = _F(1) / max(gg + epsilon - l10 * rg, epsilon)
        l21 = (gb - l20 * rg) * d1
        d2 = _F(1) / max(bb + epsilon - l20 * rb - l21 * (gb - l20 * rg), epsilon)
        for c in range(3):
            mean = sums[n, 0, _RESULT + c] * share
            y0 = sums[n, 1, _RESULT + c] * share - r * mean + pull * _F(c == 0)
            y1 = sums[n, 2, _RESULT + c] * share - g * mean + pull * _F(c == 1) - l10 * y0
            y2 = sums[n, 3, _RESULT + c] * share - b * mean + pull * _F(c == 2) - l20 * y0 - l21 * y1
            blue = y2 * d2
            green = y1 * d1 - l21 * blue
            red = y0 * d0 - l10 * green - l20 * blue
            nodes[n, c], nodes[n, 4 + c], nodes[n, 8 + c] = red, green, blue
            nodes[n, 12 + c] = mean - red * r - green * g - blue * b


@kernel
def slice_nodes(
    nodes: np.ndarray, ys: np.ndarray, xs: np.ndarray, guide: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate the nodes at each pixel of a (Y, X, 3) guide, and apply them. `ys` and `xs` count nodes."""
    rows, columns, levels = nodes.shape[:3]
    width, stride, flat = len(xs), levels * NODE, nodes.reshape(rows, -1)
    slab = np.zeros((columns + 1) * stride + NODE, _F)  # the padding is read with a weight of 0
    starts, across, up = np.empty(width, np.int32), np.empty(width, _F), np.empty(width, _F)
    lefts, line = np.empty(width, np.int32), np.empty(3 * width + 8, _F)
    for x in range(width):
        lefts[x], across[x] = int(xs[x]) * stride, xs[x] - int(xs[x])
    for y in range(len(ys)):
        down, row, result = _F(ys[y] - int(ys[y])), guide[y].reshape(-1), out[y].reshape(-1)
        upper, lower = flat[int(ys[y])], flat[min(int(ys[y]) + 1, rows - 1)]
        for i in range(len(upper)):
            slab[i] = upper[i] + down * (lower[i] - upper[i])
        for x in range(width):
            level = _brightness(row[3 * x], row[3 * x + 1], row[3 * x + 2]) * _F(levels) - _F(0.5)
            level = min(max(level, _F(0)), _F(levels - 1))
            starts[x], up[x] = lefts[x] + np.int32(level) * NODE, level - np.floor(level)
        for x in range(width):
            right, high = splat(across[x]), splat(up[x])
            red_green = low_halves(splat(row[3 * x]), row[3 * x + 1])
            total = _between(slab, starts[x], stride, right, high) * red_green
            total += _between(slab, starts[x] + 8, stride, right, high) * low_halves(splat(row[3 * x + 2]), 1)
            store(line, 3 * x, total + high_halves(total, total))  # the next pixel overwrites the excess
        for i in range(3 * width):
            result[i] = line[i]


@inline
def _between(slab: np.ndarray, at: int, stride: int, right: Lanes, high: Lanes) -> Lanes:
    near, far = load(slab, at), load(slab, at + stride)
    near += high * (load(slab, at + NODE) - near)
    far += high * (load(slab, at + stride + NODE) - far)
    return near + right * (far - near)
