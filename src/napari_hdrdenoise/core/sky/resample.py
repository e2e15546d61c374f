"""One corrected frame on the reference's pixels, as planes of colour, with each pixel's state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..align.lanczos import LINEAR_TAPS, PHASE_BITS, PHASES, TAPS, source_places, variance_left_by
from ..align.motion import Motion
from ..align.warp import shift
from ..colour import compand
from ..colour.bayer import is_bayer
from ..colour.demosaic import demosaic
from ..compute.jit import inline, kernel
from ..compute.parallel import tiles
from ..compute.simd import load, splat, store, total
from ..imaging.filters import blur
from .lights import CLIPPED, MISSING, PATCHED

_F = np.float32
_SHORTEST_RUN = 16  # pixels
_STEEP = 16  # a state of the source only: Lanczos would ring here
# Each keeps the light, has no negative lobe, and is as wide at a colour's own sites as between them.
_NARROW, _WIDE = np.array([1, 2, 1], _F) / 4, np.array([1, 4, 6, 4, 1], _F) / 16


@dataclass(frozen=True, eq=False)
class Resampler:
    mosaic: np.ndarray | None
    method: str  # of demosaicing
    dithered: bool  # so that the mosaic's pattern averages out
    undersampled: bool  # stars are so sharp that Lanczos would ring around them

    @property
    def _taps(self) -> np.ndarray:
        return LINEAR_TAPS if self.undersampled and self.mosaic is None else TAPS

    def onto_reference(
        self, frame: np.ndarray, state: np.ndarray, motion: Motion, sky: np.ndarray, *, topmost: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """(C, Y, X) values and their (Y, X) state. `sky` is each colour's level, which fills the gaps.

        Where a frame clips, all that Lanczos reaches is given up. A `topmost` frame has no shorter one to
        stand in, and is interpolated linearly there instead.
        """
        shape, whole = state.shape, motion.whole_shift(None)
        marks = _spread_marks(state, int(self.mosaic is not None) + (whole is None), whole is None, topmost)
        if state.max() >= MISSING:
            gaps = np.nonzero(state == MISSING)
            at = (
                slice(None)
                if self.mosaic is None
                else self.mosaic[gaps[0] % len(self.mosaic), gaps[1] % self.mosaic.shape[1]]
            )
            frame[gaps] = sky[at]
        planes = self._planes(frame)
        values, out = np.empty((len(planes), *shape), _F), np.empty(shape, np.uint8)
        if whole is not None:
            covered = np.empty_like(out)
            for source, target in (*zip(planes, values, strict=True), (marks, out)):
                shift(source, whole, target, covered)
            out[covered == 0] = MISSING
            return values, out

        def work(top: int, bottom: int, left: int, right: int) -> None:
            places, rows, columns = source_places(motion, shape, (top, bottom, left, right), out)
            _states(marks, places, rows.start, columns.start, out[top:bottom, left:right])
            for plane, target in zip(planes, values, strict=True):
                _interpolate(_window(plane, rows, columns), places, taps, out, top, left, target)

        taps = np.concatenate([self._taps, LINEAR_TAPS])
        tiles(work, shape, 256)
        out &= _STEEP - 1
        return values, out

    def _planes(self, frame: np.ndarray) -> np.ndarray:
        if (mosaic := self.mosaic) is None:
            return np.moveaxis(np.atleast_3d(frame), 2, 0)
        if self.method != "auto" or not is_bayer(mosaic):
            colours, method = (
                np.empty((*frame.shape, 3), _F),
                "linear" if self.method == "auto" else self.method,
            )
            demosaic(frame, mosaic, np.eye(3), _F(compand.NO_KNEE), method, colours)
            return np.moveaxis(colours, 2, 0)
        padded, planes = np.pad(frame, 2, "reflect"), np.empty((3, *frame.shape), _F)
        for colour, plane in enumerate(planes):
            sites, own = np.argwhere(mosaic == colour), np.zeros_like(padded)
            for y, x in sites:
                np.multiply(padded[y::2, x::2], _F(4 / len(sites)), out=own[y::2, x::2])
            plane[:] = blur(own, _NARROW if self.dithered or colour == 1 else _WIDE)[2:-2, 2:-2]
        return planes

    def variance_left(self, motion: Motion, shape: tuple[int, ...]) -> np.ndarray:
        """The share of a frame's variance that stays in a pixel, for each colour."""
        if self.mosaic is not None:
            return self._demosaiced[int(motion.whole_shift(None) is None)]
        return np.array([variance_left_by(self._taps, motion, shape)])

    @cached_property
    def _demosaiced(self) -> np.ndarray:
        """Measured on noise: in place, and resampled at all phases."""
        noise = np.random.default_rng(0).standard_normal((384, 384), _F)
        motions = Motion(), Motion(np.diag([0.97, 0.97, 1]))
        each = (
            self.onto_reference(noise, np.zeros(noise.shape, np.uint8), m, np.zeros(3))[0] for m in motions
        )
        return np.array([values[:, 8:-8, 8:-8].var(axis=(1, 2)) for values in each])


@kernel
def _spread_marks(state: np.ndarray, reach: int, resampled: bool, topmost: bool) -> np.ndarray:
    """A state holds for all that is interpolated from its pixel."""
    marks, (height, width) = state.copy(), state.shape
    for y in range(height):
        marked = np.uint8(0)
        for value in state[y]:
            marked |= value
        for x in range(width if marked else 0):
            own = state[y, x]
            if not own or (
                0 < x < width - 1
                and 0 < y < height - 1
                and own == state[y, x - 1] == state[y, x + 1] == state[y - 1, x] == state[y + 1, x]
            ):
                continue
            near = far = reach - resampled if own == PATCHED else reach
            if resampled and own == CLIPPED:
                near += 0 if topmost else 2
                far = near + 4 if topmost else near  # charge that bled from it ends as steeply
            for row in range(max(y - far, 0), min(y + far + 1, height)):
                for column in range(max(x - far, 0), min(x + far + 1, width)):
                    marks[row, column] |= own if max(abs(row - y), abs(column - x)) <= near else 0
                    marks[row, column] |= _STEEP if far > near else 0
    return marks


def _window(plane: np.ndarray, rows: range, columns: range) -> np.ndarray:
    """A copy of part of a plane, with the edge repeated where it reaches past it."""
    spans = [
        (max(each.start, 0), min(each.stop, size))
        for each, size in zip((rows, columns), plane.shape, strict=True)
    ]
    beyond = [
        (start - each.start, each.stop - stop)
        for each, (start, stop) in zip((rows, columns), spans, strict=True)
    ]
    part = plane[slice(*spans[0]), slice(*spans[1])]
    return np.pad(part, beyond, "edge") if np.any(beyond) else np.ascontiguousarray(part)


@kernel
def _states(
    marks: np.ndarray, places: np.ndarray, first_row: int, first_column: int, state: np.ndarray
) -> None:
    """Turn `state` from whether each pixel is covered into the nearest source pixel's mark."""
    height, width = marks.shape
    for y in range(len(state)):
        down, across, seen = places[0, y], places[1, y], state[y]
        for x in range(len(seen)):
            row = min(max(first_row + 3 + ((down[x] + PHASES // 2) >> PHASE_BITS), 0), height - 1)
            column = min(max(first_column + 3 + ((across[x] + PHASES // 2) >> PHASE_BITS), 0), width - 1)
            seen[x] = marks[np.uint64(row), np.uint64(column)] if seen[x] else MISSING


@kernel
def _interpolate(
    plane: np.ndarray,
    places: np.ndarray,
    taps: np.ndarray,
    state: np.ndarray,
    top: int,
    left: int,
    values: np.ndarray,
) -> None:
    """`taps` go on with the linear ones, for steep places."""
    stride, width = plane.shape[1], places.shape[2]
    line = np.empty(width + 16, _F)
    for y in range(places.shape[1]):
        down, across, seen, out = places[0, y], places[1, y], state[top + y, left:], values[top + y, left:]
        start = 0
        while start < width:
            # In a frame that is hardly turned, a run of pixels shares its taps: down first, then across.
            stop = start + 1
            while stop < width and _goes_on(down, across, seen, np.uint64(stop)):
                stop += 1
            for x in range(start, stop if stop - start < _SHORTEST_RUN else start + 1):
                table = PHASES if seen[x] & _STEEP else 0
                at = (down[x] >> PHASE_BITS) * stride + (across[x] >> PHASE_BITS)
                weights, summed = np.uint64(table + (down[x] & PHASES - 1)), splat(0)
                for tap in range(1, 7):
                    summed += load(plane, at + tap * stride) * taps[weights, tap]
                out[x] = total(summed * load(taps, (table + (across[x] & PHASES - 1)) * 8))
            if stop - start >= _SHORTEST_RUN:
                along = taps[table + (across[start] & PHASES - 1)]
                _along_run(plane, at, taps[weights], along, line, out[start:stop])
            start = stop


@inline
def _goes_on(down: np.ndarray, across: np.ndarray, seen: np.ndarray, x: np.uint64) -> bool:
    last = x - np.uint64(1)
    return bool(
        (down[x] == down[last]) & (across[x] == across[last] + PHASES) & ((seen[x] ^ seen[last]) < _STEEP)
    )


@inline
def _along_run(
    plane: np.ndarray, at: int, down: np.ndarray, across: np.ndarray, line: np.ndarray, out: np.ndarray
) -> None:
    """Eight at a time. The last eight overlap those before, so that nothing past the run is touched."""
    for step in range(0, len(out) + 7, 8):
        x, summed = min(step, len(out) - 1), splat(0)
        for tap in range(1, 7):
            summed += load(plane, at + tap * plane.shape[1] + x) * down[tap]
        store(line, x, summed)
    for step in range(0, len(out), 8):
        x, summed = min(step, len(out) - 8), splat(0)
        for tap in range(1, 7):
            summed += load(line, x + tap) * across[tap]
        store(out, x, summed)
