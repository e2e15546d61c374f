"""One channel of a series: calibrated once, and then merged window by window.

The series' first axis holds one bracket, and an index runs over its other axes before y.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.calibrate import Calibration
from ...core.calibrate.clipping import clipping_level
from ...core.calibration_frames.pixel_noise import calm
from ...core.compute.lazy import Area, Index, lazy_array, window
from ...core.compute.parallel import checkpoint
from ...core.errors import InputError
from ...core.imaging.reduce import block_means
from ...core.noise.model import FrameModel, frame_model
from ...core.types.bands import whole
from ...core.types.bracket import Bracket
from ...core.types.radiance import Radiance
from ...core.types.series import Series, name_of
from ...core.types.source import Shot, Source
from ...io.metadata import positive
from ..options import MergeOptions
from ..pixel_maps import Frames, PixelMaps
from ..planewise import grid_of, spread_windows
from ..stages import merge_located
from ..stages.camera_scene import CameraScene
from ..stages.describe import describe_frames
from ..stages.lineup import Lineup
from ..stages.locate import locate

_SAMPLE_SIDE, _SAMPLE_VALUES = 2048, 40_000_000
_SEARCHED = 81  # windows, if the first few are unlit
_UNLIT = 1.5  # sigmas of a pixel: the means of 8 x 8 that noise alone makes span about one


class _Calibrated(CameraScene):
    """The route of a plane whose channel is calibrated already, with all its frames."""

    drops_strays = False

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration

    def calibrate(self, lineup: Lineup, response: str, quick: bool) -> tuple[Lineup, Calibration]:
        return lineup, self._calibration


class Channel:
    def __init__(
        self,
        series: Series,
        channel: int,
        options: MergeOptions,
        linear: bool | None,
        calibration_frames: dict[str, Frames],
        *,
        exposures_given: bool,
    ) -> None:
        self._maps, self.warnings = None, []
        if calibration_frames:
            if linear is False:
                raise InputError(f"{name_of(series)}: calibration frames need linear data.")
            plane = _best_sample(series, channel, linear, exposures_given)[0][0]
            places = [(step, *plane) for step in range(series.data.shape[0])]
            self._maps = maps = PixelMaps(series, channel, places, calibration_frames, options.sensor)
            series, options, linear = _levelled(series, maps), replace(options, sensor=maps.sensor), True
            self.warnings += maps.warnings
        self._series, self._options = series, options
        (self._plane, box), sample, self._top = _best_sample(series, channel, linear, exposures_given)
        located = locate(sample, options, CameraScene())  # spots in a cell are no stars
        if len(located.bracket) < len(sample):
            self._options = replace(options, align="none")
            located = locate(sample, self._options, CameraScene())
            self.warnings.append("The frames could not all be aligned, so they are merged as they lie.")
        if self._maps and self._maps.excess is not None:  # noisy pixels would pass for a higher gain
            calmed, model = sample.frames.copy(), located.calibration.model
            for at, step in enumerate(located.indices):
                calm(calmed[step], self._maps.excess[box], partial(_variance, model, at))
            located = locate(replace(sample, frames=calmed), self._options, CameraScene())
        self.warnings += located.warnings
        self.moved = not all(motion.still for motion in located.motions)
        self._calibration, self._order = located.calibration, located.indices
        self._reference = located.reference
        self._linear = not located.calibration.sensor.response
        sensor = located.calibration.sensor
        self.sensor = replace(sensor, white=self._maps.white) if self._maps else sensor  # as stored
        self.unit, self._scale = located.unit, located.scale
        signal = located.calibration.model.signal(located.bracket.frames[0][::4, ::4], 0)
        high = float(np.percentile(np.nan_to_num(signal), 99.9)) * self._scale
        self.record = {
            "plane": list(self._plane),
            "frames": describe_frames(located),
            "range": [0, max(high, 1e-30)],
        }

    def merge(
        self, index: Index, rows: slice, columns: slice, *, align: bool, plain: bool = False
    ) -> Radiance:
        """Only whole planes `align`: tiles that each moved their own way would not meet.

        A `plain` merge leaves the denoising to the caller.
        """
        exposures = self._exposures_at(index)
        by_length = np.argsort(exposures, kind="stable")
        places = [(int(at), *index) for at in self._order[by_length]]
        frames = np.stack([window(self._series.data, place, rows, columns) for place in places])
        bracket = Bracket(frames, exposures[by_length], linear=True)  # already tidied, as far as it can be
        calibration = self._calibration_for(bracket)
        excess = self._maps.excess_in((rows, columns)) if self._maps else None
        if excess is not None and self._options.denoise != "none":
            for at, frame in enumerate(bracket.frames):
                calm(frame, excess, partial(_variance, calibration.model, at))
        reference = int(np.flatnonzero(by_length == self._reference)[0])
        options = replace(self._options, align=self._options.align if align else "none", reference=reference)
        located = locate(bracket, options, _Calibrated(calibration))
        scale = self._scale * calibration.model.full / self._calibration.model.full / exposures.min()
        corrections = self._maps.within(rows, columns).take(self._order[by_length]) if self._maps else None
        located = replace(located, scale=scale, corrections=corrections)
        merged = whole(merge_located(located, replace(options, denoise="none") if plain else options))
        if excess is None or merged.sigma is None:
            return merged
        # Read noise matters in the dark, where each frame counts as the square of its exposure.
        share = (scale * exposures.min() / calibration.model.full) ** 2 / np.sum(exposures**2)
        return replace(merged, sigma=np.sqrt(merged.sigma**2 + np.float32(share) * excess))

    def _exposures_at(self, index: Index) -> np.ndarray:
        """The calibrated ones, times any change that the metadata states for this plane."""
        exposures, stated = self._calibration.model.exposures, self._series.exposures
        if stated is None:
            return exposures
        change = stated[(slice(None), *index)] / stated[(slice(None), *self._plane)]
        return exposures * np.nan_to_num(change, nan=1)[self._order]

    def _calibration_for(self, bracket: Bracket) -> Calibration:
        """The channel's, with this plane's exposures, and any clipping level that the sample missed."""
        calibration, sensor = self._calibration, self._calibration.sensor
        exposures, full = np.array(bracket.exposures), calibration.model.full
        unseen = self._linear and (sensor.white is None or sensor.white > self._top)
        given = self._options.sensor and self._options.sensor.white
        late = self._maps.late_ceilings if self._maps else ()
        if late and (top := float(np.fmax.reduce(bracket.frames[-1], axis=None))) in late:
            sensor, full = replace(sensor, white=top), top - (sensor.black or 0)
        elif unseen and not given and (bracket.frames[-1] >= self._top).any():
            white = clipping_level(bracket)
            least = max(0.97 * self._top, sensor.black or 0)
            if white is not None and least < white < (sensor.white or np.inf):
                sensor, full = replace(sensor, white=white), white - (sensor.black or 0)
        if sensor is calibration.sensor and np.array_equal(exposures, calibration.model.exposures):
            return calibration
        return replace(calibration, sensor=sensor, model=frame_model(bracket, sensor, exposures, full))


def _levelled(series: Series, maps: PixelMaps) -> Series:
    def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
        return maps.levelled(index[0], window(series.data, index, rows, columns), rows, columns)

    return replace(series, data=lazy_array(series.data.shape, np.float32, series.axes.index("y"), read))


def _variance(model: FrameModel, frame: int, values: np.ndarray) -> np.ndarray:
    return model.noise((values - np.mean(model.black[frame])) / model.full, frame) * model.full**2


def _best_sample(
    series: Series, channel: int, linear: bool | None, exposures_given: bool
) -> tuple[tuple[Index, Area], Bracket, float]:
    """The place and the bracket of the window with most to measure, and the greatest value in any window."""
    count, grid = series.data.shape[0], grid_of(series, 1)
    side = min(_SAMPLE_SIDE, max(256, int(np.sqrt(_SAMPLE_VALUES / count))))
    index, box, frames, top = _best_window(series, spread_windows(grid, channel, side))
    if _is_unlit(frames):  # the channel may light up for only a few planes
        index, box, frames, top = _best_window(series, spread_windows(grid, channel, side, _SEARCHED))

    stated = np.full(count, np.nan) if series.exposures is None else series.exposures[(slice(None), *index)]
    files = series.metadata.get("frame_files", ())
    files = files if len(files) == count and "frame of bracket" not in series.axes else [None] * count
    shots = tuple(Shot(file, seconds=positive(time)) for file, time in zip(files, stated, strict=True))
    linear = True if linear is None and frames.ndim == 3 and frames.dtype != np.uint8 else linear
    # Noise alone would give any order and any ratios.
    given = stated if exposures_given or (np.isfinite(stated).all() and _is_unlit(frames)) else None
    sample = Bracket(frames, given, linear=linear, source=Source(name_of(series), shots))
    return (index, box), sample, top


def _best_window(
    series: Series, candidates: list[tuple[Index, Area]]
) -> tuple[Index, Area, np.ndarray, float]:
    count = series.data.shape[0]
    best: tuple[float, Index, Area, np.ndarray] | None = None
    top = -np.inf
    for done, (index, box) in enumerate(candidates):
        checkpoint(done / len(candidates))
        frames = np.stack([window(series.data, (at, *index), *box) for at in range(count)])
        top = max(top, float(np.fmax.reduce(frames, axis=None)))
        # The frame with least contrast decides, be it too dark or clipped.
        contrast = min(float(np.nan_to_num(frame[::3, ::3], posinf=0, neginf=0).std()) for frame in frames)
        if best is None or contrast > best[0]:
            best = contrast, index, box, frames
    assert best is not None
    return *best[1:], top


def _is_unlit(frames: np.ndarray) -> bool:
    """Whether all frames show one even level, and noise."""
    if min(frames.shape[1:3]) < 8:
        return False
    levels = np.array([block_means(frame.astype(np.float32), 8) for frame in frames])
    steps = np.diff(frames[:, ::8].astype(float), axis=2)
    levels, steps = levels[np.isfinite(levels)], steps[np.isfinite(steps)]
    if not levels.size or not steps.size:
        return True
    return bool(np.ptp(np.percentile(levels, [0.1, 99.9])) <= _UNLIT * steps.std() / np.sqrt(2))
