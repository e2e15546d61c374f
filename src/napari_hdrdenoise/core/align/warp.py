"""Resample a frame onto the reference's pixels."""

import numpy as np

from ..bracket import Bracket
from ..colour import compand
from ..colour.demosaic import companded_planes
from ..colour.develop import camera_of
from ..jit import inline, kernel
from ..model import FrameModel, tiled
from ..parallel import strips
from ..simd import lanes_below, load, maximum, splat, total
from .motion import Motion, transform

_F = np.float32
_PHASES = 256
_PAD = 4
_LOBES = 3
_DEMOSAICED_VARIANCE = 0.68  # of a colour at any point, over that of its own sites
_NO_FLOW = np.zeros((0, 0, 2), _F)


def _lanczos() -> np.ndarray:
    """Eight taps for each fraction of a pixel."""
    distance = np.arange(-3, 5) - np.arange(_PHASES + 1)[:, None] / _PHASES
    taps = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(_F)


_TAPS = _lanczos()


def variance_left(motion: Motion, bracket: Bracket) -> float:
    """The share of a frame's variance that resampling leaves in each pixel."""
    if bracket.mosaic is not None:
        return _DEMOSAICED_VARIANCE
    places = transform(
        motion.matrix, np.random.default_rng(0).integers(0, bracket.frames.shape[1:3], (500, 2))
    )
    taps = _TAPS[np.rint(places % 1 * _PHASES).astype(int)]
    return float((taps**2).sum(axis=2).prod(axis=1).mean())


def warp(
    bracket: Bracket,
    model: FrameModel,
    index: int,
    motion: Motion,
    out: np.ndarray,
    covered: np.ndarray,
    *,
    linear: bool = False,
) -> None:
    """Write a frame's resampled values, as they would be stored, and 255 where it has any to `covered`.

    A mosaic is demosaiced first, since each of its planes alone is too coarse to interpolate. What was
    interpolated from clipped samples counts as clipped, except in the shortest frames, which have no
    stand-in, and behind a tone curve, where compression has blurred that border already.
    `linear` demosaics without companding, which keeps stars' flux.
    """
    frame, mosaic = bracket.frames[index], bracket.mosaic
    height, width = frame.shape[:2]
    encoded = model.response.size > 0
    black = np.zeros((1, 1), _F) if encoded else model.black[index]
    white = _F(min(model.white, 1e30))
    gains = np.ones(3, _F) if mosaic is None else camera_of(bracket).white_balance.astype(_F)
    clipping = gains * _F(
        0.98 * (white - black.max()) if model.exposures[index] > 1.2 and not encoded else 1e30
    )

    planes = np.empty(
        (frame[0, 0].size if mosaic is None else len(gains), height + 2 * _PAD, width + 2 * _PAD), _F
    )
    inner, knee = planes[:, _PAD:-_PAD, _PAD:-_PAD], _F(0)
    if mosaic is None:
        strips(
            lambda top, bottom: _split(frame.reshape(height, width, -1), black, top, bottom, planes), height
        )
    else:
        knee = _F(compand.KNEE_SIGMAS * np.sqrt(model.variance[index, 0]) * model.full)
        knee = _F(compand.NO_KNEE * model.full) if linear else knee
        balanced = np.empty(frame.shape, _F)
        offset, gain = (
            tiled(tile, (np.lcm(len(black), len(mosaic)) * 32, width)) for tile in (black, gains[mosaic])
        )

        def balance(top: int, bottom: int) -> None:
            np.subtract(
                frame[top:bottom], offset[: bottom - top] if offset.ndim else offset, out=balanced[top:bottom]
            )
            balanced[top:bottom] *= gain[: bottom - top]

        strips(balance, height, len(gain))
        companded_planes(balanced, mosaic, knee, "linear" if linear else "gradient", inner)
        compand.compress(clipping, knee)
    planes[:, _PAD:-_PAD, :_PAD], planes[:, _PAD:-_PAD, -_PAD:] = inner[..., :1], inner[..., -1:]
    planes[:, :_PAD], planes[:, -_PAD:] = planes[:, _PAD : _PAD + 1], planes[:, -_PAD - 1 : -_PAD]

    colours = np.zeros((0, 0), np.uint8) if mosaic is None else mosaic
    flow = _NO_FLOW if motion.flow is None else motion.flow
    geometry = np.ascontiguousarray(motion.matrix), flow, 1 / motion.spacing
    most = _F(np.iinfo(out.dtype).max if out.dtype.kind == "u" else np.inf)

    def strip(top: int, bottom: int) -> None:
        values = np.empty((bottom - top, width, frame[0, 0].size), _F)
        _resample(planes, colours, *geometry, _TAPS, clipping, top, values, covered[top:bottom])
        if knee:
            compand.expand(values.ravel(), knee)
        _store(values, colours, 1 / gains, black, white, most, top, out.reshape(height, width, -1))

    strips(strip, height, 32)


def shift(frame: np.ndarray, by: np.ndarray, out: np.ndarray, covered: np.ndarray) -> None:
    """The same for a shift by whole pixels, which changes no value."""
    size = np.array(frame.shape[:2])
    start, stop = np.clip(-by, 0, size), np.clip(size - by, 0, size)
    target = tuple(map(slice, start, stop))
    out[:], covered[:] = 0, 0
    if (stop > start).all():
        out[target], covered[target] = frame[tuple(map(slice, start + by, stop + by))], 255


@kernel
def _split(frame: np.ndarray, black: np.ndarray, top: int, bottom: int, planes: np.ndarray) -> None:
    level = black.mean()  # a black that varies from pixel to pixel belongs to mosaics
    for y in range(top, bottom):
        for channel in range(frame.shape[2]):
            out = planes[channel, y + _PAD, _PAD:]
            for x in range(frame.shape[1]):
                out[x] = _F(frame[y, x, channel]) - level


@inline
def _interpolate(
    planes: np.ndarray, at: int, taps: np.ndarray, down: int, right: int, clipping: np.float32
) -> float:
    """Lanczos from the 8 x 8 pixels at a flat index; infinity if one of the middle 4 x 4 is clipped."""
    stride, rows, highest = planes.shape[2], splat(0), splat(-np.inf)
    for row in range(4 - _LOBES, 4 + _LOBES):
        values = load(planes, at + row * stride)
        rows += values * taps[down, row]
        if 2 <= row <= 5:
            highest = maximum(values, highest)
    return np.inf if lanes_below(clipping, highest) & 0b00111100 else total(rows * load(taps, right * 8))


@kernel
def _resample(
    planes: np.ndarray,
    colours: np.ndarray,
    matrix: np.ndarray,
    flow: np.ndarray,
    per_node: float,
    taps: np.ndarray,
    clipping: np.ndarray,
    top: int,
    values: np.ndarray,
    covered: np.ndarray,
) -> None:
    rows, width, channels = values.shape
    height, stride, size = planes.shape[1] - 2 * _PAD, planes.shape[2], planes[0].size
    ys, xs, line = np.empty(width), np.empty(width), np.zeros(width, np.uint8)
    for row in range(rows):
        y = top + row
        for x in range(width):
            depth = 1 / (matrix[2, 0] * y + matrix[2, 1] * x + matrix[2, 2])
            ys[x] = (matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2]) * depth
            xs[x] = (matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2]) * depth
        if flow.size:
            _add_flow(flow, y * per_node, per_node, ys, xs)
        for site in range(colours.shape[1]):
            line[site :: colours.shape[1]] = colours[y % len(colours), site]
        for x in range(width):
            inside = -0.5 <= ys[x] <= height - 0.5 and -0.5 <= xs[x] <= width - 0.5
            covered[row, x] = 255 if inside else 0
            from_y, from_x = (ys[x] + _PAD, xs[x] + _PAD) if inside else (float(_PAD), float(_PAD))
            i, j = int(from_y), int(from_x)
            down, right = np.uint32((from_y - i) * _PHASES + 0.5), np.uint32((from_x - j) * _PHASES + 0.5)
            for channel in range(channels):
                plane = channel + line[x]
                at = plane * size + (i - 3) * stride + j - 3
                values[row, x, channel] = _interpolate(planes, at, taps, down, right, clipping[plane])


@kernel
def _add_flow(flow: np.ndarray, row: float, per_node: float, ys: np.ndarray, xs: np.ndarray) -> None:
    above = min(int(row), len(flow) - 2)
    line = flow[above] + _F(row - above) * (flow[above + 1] - flow[above])
    for x in range(len(ys)):
        node = np.uint32(min(int(x * per_node), len(line) - 2))
        part, after = x * per_node - node, np.uint32(node + 1)
        ys[x] += line[node, 0] + part * (line[after, 0] - line[node, 0])
        xs[x] += line[node, 1] + part * (line[after, 1] - line[node, 1])


@kernel
def _store(
    values: np.ndarray,
    colours: np.ndarray,
    scales: np.ndarray,
    black: np.ndarray,
    white: np.float32,
    most: np.float32,
    top: int,
    out: np.ndarray,
) -> None:
    """Back to stored values. `most` is infinite for floats, which are not rounded."""
    samples = values[0].size
    scale, offset = np.ones(samples, _F), np.empty(samples, _F)
    for row in range(len(values)):
        y = top + row
        for site in range(colours.shape[1]):
            scale[site :: colours.shape[1]] = scales[colours[y % len(colours), site]]
        offset[:] = black.mean()
        for site in range(black.shape[1] if colours.size else 0):
            offset[site :: black.shape[1]] = black[y % len(black), site]
        source, target = values[row].ravel(), out[y].ravel()
        for x in range(samples):
            value = source[x] * scale[x] + offset[x]
            value = white if value > white else value
            target[x] = value if most == np.inf else min(max(value + _F(0.5), _F(0)), most)
