"""Where the pixels of a square come from, and Lanczos interpolation there."""

import numpy as np

from ..compute.jit import inline, kernel, subroutine
from ..compute.simd import lanes_below, load, maximum, splat, total
from .motion import Motion, moved

_F = np.float32
PHASE_BITS = 8
PHASES = 1 << PHASE_BITS  # places are integers, in so many parts of a pixel
_LOBES = 3
_BEFORE, _AFTER = 3, 4  # the taps' reach; eight fill the lanes, though six would do
_NO_FLOW = np.zeros((0, 0, 2), _F)

_DISTANCES = np.arange(-_BEFORE, _AFTER + 1) - np.arange(PHASES)[:, None] / PHASES
_WINDOWED = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / _LOBES) * (np.abs(_DISTANCES) < _LOBES)
TAPS = (_WINDOWED / _WINDOWED.sum(axis=1, keepdims=True)).astype(_F)
LINEAR_TAPS = np.maximum(1 - np.abs(_DISTANCES), 0).astype(_F)


def variance_left_by(taps: np.ndarray, motion: Motion, shape: tuple[int, ...]) -> float:
    """The share of a plane's variance that interpolation leaves in each pixel."""
    places = moved(motion, np.random.default_rng(0).integers(0, shape[:2], (500, 2)))
    used = taps[np.rint(places % 1 * PHASES).astype(int) % PHASES]
    return float((used**2).sum(axis=2).prod(axis=1).mean())


def source_places(
    motion: Motion, shape: tuple[int, ...], box: tuple[int, int, int, int], covered: np.ndarray
) -> tuple[np.ndarray, range, range]:
    """The (2, Y, X) places of the first tap for each pixel of a box, within the rows and columns returned.

    Sets `covered` to 255 where the frame has data, and else to 0. There, the nearest place stands in.
    """
    top, bottom, left, right = box
    places = np.empty((2, bottom - top, right - left), np.int32)
    flow = _NO_FLOW if motion.flow is None else motion.flow
    _locate(np.ascontiguousarray(motion.matrix), flow, motion.spacing, *shape[:2], top, left, places, covered)
    spans = []
    for axis in places:
        first, last = int(axis.min()) >> PHASE_BITS, int(axis.max()) >> PHASE_BITS
        axis -= first << PHASE_BITS
        spans.append(range(first - _BEFORE, last + _AFTER + 1))
    return places, spans[0], spans[1]


def interpolate(
    planes: np.ndarray, places: np.ndarray, colours: np.ndarray, clipping: np.ndarray
) -> np.ndarray:
    """(Y, samples) values, each from the plane that the repeating rows of `colours` name.

    A value is infinite if one of the 4 x 4 pixels around it is above its plane's `clipping`.
    """
    clips = bool((np.fmax.reduce(planes, axis=(1, 2)) > clipping[: len(planes)]).any())
    return _interpolate(planes, places, colours, TAPS, clipping if clips else clipping[:0])


@kernel
def _locate(
    matrix: np.ndarray,
    flow: np.ndarray,
    spacing: float,
    height: int,
    width: int,
    top: int,
    left: int,
    places: np.ndarray,
    covered: np.ndarray,
) -> None:
    ys, xs = np.empty(places.shape[2]), np.empty(places.shape[2])
    (yy, yx, y0), (xy, xx, x0), (wy, wx, w0) = matrix
    for row in range(places.shape[1]):
        y, down, across, seen = top + row, places[0, row], places[1, row], covered[top + row, left:]
        for at in range(len(ys)):
            x = float(np.int32(left + at))
            depth = 1 / (wy * y + wx * x + w0)
            ys[at], xs[at] = (yy * y + yx * x + y0) * depth, (xy * y + xx * x + x0) * depth
        if flow.size:
            _add_flow(flow, spacing, y, left, ys, xs)
        for at in range(len(ys)):
            from_y, from_x = _within(ys[at], height), _within(xs[at], width)
            seen[at] = 255 if (from_y == ys[at]) & (from_x == xs[at]) else 0
            # Conversion rounds towards 0, so it is done a pixel further on.
            down[at] = np.int32((from_y + 1) * PHASES + 0.5) - PHASES
            across[at] = np.int32((from_x + 1) * PHASES + 0.5) - PHASES


@inline
def _within(place: float, size: int) -> float:
    return min(place, size - 0.5) if place > -0.5 else -0.5


@subroutine
def _add_flow(flow: np.ndarray, spacing: float, y: int, left: int, ys: np.ndarray, xs: np.ndarray) -> None:
    above, start = min(int(y / spacing), len(flow) - 2), 0
    down, last = y / spacing - above, flow.shape[1] - 2
    for node in range(min(int(left / spacing), last), last + 1):
        stop = len(ys) if node == last else min(int(np.ceil((node + 1) * spacing)) - left, len(ys))
        for axis, places in enumerate((ys[start:stop], xs[start:stop])):
            here = flow[above, node, axis] * (1 - down) + flow[above + 1, node, axis] * down
            there = flow[above, node + 1, axis] * (1 - down) + flow[above + 1, node + 1, axis] * down
            slope = (there - here) / spacing
            first = here + slope * (left + start - node * spacing)
            for at in range(len(places)):
                places[at] += first + slope * at
        if (start := stop) == len(ys):
            return


@kernel
def _interpolate(
    planes: np.ndarray, places: np.ndarray, colours: np.ndarray, taps: np.ndarray, clipping: np.ndarray
) -> np.ndarray:
    (_, rows, width), stride, size = places.shape, planes.shape[2], planes[0].size
    values, channels = np.empty((rows, colours.shape[1]), _F), colours.shape[1] // width
    for y in range(rows):
        down, across, line, out = places[0, y], places[1, y], colours[y % len(colours)], values[y]
        for channel in range(channels):
            for x in range(width):
                sample = np.uint64(x * channels + channel)
                at = line[sample] * size + (down[x] >> PHASE_BITS) * stride + (across[x] >> PHASE_BITS)
                weights, summed = np.uint64(down[x] & PHASES - 1), splat(0)
                for row in range(_AFTER - _LOBES, _AFTER + _LOBES):
                    summed += load(planes, at + row * stride) * taps[weights, row]
                out[sample] = total(summed * load(taps, (across[x] & PHASES - 1) * 8))
                if clipping.size and _clipped(planes, at, clipping[line[sample]]):
                    out[sample] = np.inf
    return values


@inline
def _clipped(planes: np.ndarray, at: int, clipping: np.float32) -> bool:
    highest = splat(-np.inf)
    for row in range(2, 6):
        highest = maximum(load(planes, at + row * planes.shape[2]), highest)
    return bool(lanes_below(clipping, highest) & 0b00111100)
