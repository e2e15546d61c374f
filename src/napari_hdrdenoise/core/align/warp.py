"""Resample frames onto the reference's pixels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..colour import compand
from ..colour.demosaic import companded_planes
from ..colour.develop import camera_of
from ..colour.tiles import STEP, tiles_over
from ..compute.jit import kernel
from ..compute.parallel import stage, tiles
from ..noise.model import FrameModel
from ..types.bracket import Bracket
from ..types.frame_source import FrameSource
from .lanczos import TAPS, interpolate, source_places, variance_left_by
from .motion import Motion

_F = np.float32
_DEMOSAICED_VARIANCE = 0.68  # of a colour at any point, over that of its own sites
_SIDE = 3 * STEP - 24  # of the squares resampled at once: a little turned, each needs 3 x 3 demosaiced tiles


class Registered(NamedTuple):
    frames: FrameSource
    model: FrameModel  # of the frames as they are now
    covered: np.ndarray | None  # (N, Y, X) uint8: 255 where a frame has data. None if no frame moved.
    variance_left: np.ndarray  # (N,) the share of each frame's variance that resampling left in a pixel

    def correlation_factor(self) -> float:
        """How much more a sum of pixels varies than their sigmas say, since resampling shares their noise."""
        weights = self.model.exposures / self.variance_left
        return float(np.sum(weights / self.variance_left) / np.sum(weights))


def resample_frames(bracket: Bracket, model: FrameModel, motions: list[Motion], linear: bool) -> Registered:
    """`linear` is as in `warp`."""
    variance, left = model.variance.copy(), np.ones(len(bracket))
    if all(motion.still for motion in motions):
        return Registered(bracket.frames, model, None, left)
    stage("Resampling")
    frames, covered = np.empty_like(bracket.frames), np.empty(bracket.frames.shape[:3], np.uint8)
    for index, motion in enumerate(motions):
        if (by := motion.whole_shift(bracket.mosaic)) is not None:
            shift(bracket.frames[index], by, frames[index], covered[index])
            continue
        warp(bracket, model, index, motion, frames[index], covered[index], linear=linear)
        left[index] = variance_left(motion, bracket)
        variance[index] *= left[index]
        if frames.dtype.kind == "u" and not model.response.size:
            variance[index, 0] += 1 / 12 / model.full**2  # rounded once more
    return Registered(frames, replace(model, variance=variance), covered, left)


def variance_left(motion: Motion, bracket: Bracket) -> float:
    """The share of a frame's variance that resampling leaves in each pixel."""
    if bracket.mosaic is not None:
        return _DEMOSAICED_VARIANCE
    return variance_left_by(TAPS, motion, bracket.frames.shape[1:3])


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
    frame, out = (each.reshape(*each.shape[:2], -1) for each in (frame, out))
    encoded = model.response.size > 0
    black = np.zeros((1, 1), _F) if encoded else model.black[index]
    white, most = _F(min(model.white, 1e30)), _F(np.iinfo(out.dtype).max if out.dtype.kind == "u" else np.inf)
    gains = np.ones(3, _F) if mosaic is None else camera_of(bracket).white_balance.astype(_F)
    spreads = model.exposures[index] > 1.2 and not encoded
    clipping = gains * _F(0.98 * (white - black.max()) if spreads else 1e30)
    if mosaic is None:
        colours, knee = np.arange(frame.shape[2], dtype=np.uint8)[None], _F(0)
        black = black.mean(keepdims=True)  # one that varies from pixel to pixel belongs to mosaics
    else:
        noise = np.sqrt(model.variance[index, 0])
        colours, knee = mosaic, _F(model.full * (compand.NO_KNEE if linear else compand.KNEE_SIGMAS * noise))
        compand.compress(clipping, knee)

    balance = gains[colours]

    def planes_of(rows: range, columns: range) -> np.ndarray:
        if mosaic is None:
            return _split(frame, black[0, 0], rows.start, columns.start, len(rows), len(columns))
        planes = np.empty((len(gains), len(rows), len(columns)), _F)
        for tile in tiles_over(frame.shape, rows, columns):
            values = tile.of(bracket.frames[index])
            values -= tile.of_pattern(black)
            values *= tile.of_pattern(balance)
            tile.store_planes(
                companded_planes(values, tile, mosaic, knee, "linear" if linear else "gradient"), planes
            )
        return planes

    def work(top: int, bottom: int, left: int, right: int) -> None:
        def lines(pattern: np.ndarray) -> np.ndarray:
            """A pattern's rows, from the square's first on, as long as the square's."""
            samples = np.arange(left * frame.shape[2], right * frame.shape[2])
            return np.roll(pattern, -top, axis=0).take(samples % pattern.shape[1], axis=1)

        places, rows, columns = source_places(motion, frame.shape, (top, bottom, left, right), covered)
        values = interpolate(planes_of(rows, columns), places, lines(colours), clipping)
        if knee:
            compand.expand(values.ravel(), knee)
        _store(values, lines(1 / balance), lines(black), white, most, top, left, out)

    tiles(work, frame.shape, _SIDE)


def shift(frame: np.ndarray, by: np.ndarray, out: np.ndarray, covered: np.ndarray) -> None:
    """The same for a shift by whole pixels, which changes no value."""
    size = np.array(frame.shape[:2])
    start, stop = np.clip(-by, 0, size), np.clip(size - by, 0, size)
    target = tuple(map(slice, start, stop))
    out[:], covered[:] = 0, 0
    if (stop > start).all():
        out[target], covered[target] = frame[tuple(map(slice, start + by, stop + by))], 255


@kernel
def _split(frame: np.ndarray, black: np.float32, top: int, left: int, height: int, width: int) -> np.ndarray:
    """Part of a (Y, X, channels) frame as planes above black, with the edge repeated."""
    planes = np.empty((frame.shape[2], height, width), _F)
    columns = np.minimum(np.maximum(np.arange(left, left + width), 0), frame.shape[1] - 1).astype(np.uint32)
    for y in range(height):
        row = frame[min(max(top + y, 0), len(frame) - 1)]
        for channel in range(frame.shape[2]):
            for x in range(width):
                planes[channel, y, x] = _F(row[columns[x], channel]) - black
    return planes


@kernel
def _store(
    values: np.ndarray,
    scales: np.ndarray,
    offsets: np.ndarray,
    white: np.float32,
    most: np.float32,
    top: int,
    left: int,
    out: np.ndarray,
) -> None:
    """Back to stored values. `most` is infinite for floats, which are not rounded."""
    for y in range(len(values)):
        row, scale, offset = values[y], scales[y % len(scales)], offsets[y % len(offsets)]
        target = out[top + y].ravel()[left * out.shape[2] :]
        for x in range(len(row)):
            value = row[x] * scale[x] + offset[x]
            row[x] = white if value > white else value
        if most == np.inf:
            for x in range(len(row)):
                target[x] = row[x]
        else:
            for x in range(len(row)):
                target[x] = np.int32(min(max(row[x] + _F(0.5), _F(0)), most))
