"""What bias, dark and flat frames tell of each pixel, for one channel of a series."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.calibration_frames import Corrections, common_ceiling, plan_corrections
from ..core.calibration_frames.pixel_noise import LEAST_FRAMES, pixel_variances
from ..core.compute.lazy import Area, Index, window
from ..core.denoise.defects import blank_areas, clipped_areas, white_of_bits
from ..core.errors import InputError
from ..core.types.bracket import Bracket, exposure_order, take
from ..core.types.frame_source import LazyFrames
from ..core.types.sensor import Sensor
from ..core.types.series import Series, leading_shape, name_of, plane_shape
from ..core.types.source import Shot, Source
from ..io.metadata import positive

Frames = Series | Bracket | ArrayLike | None  # of one kind: bias, dark or flat


class PixelMaps:
    """Planned on the planes at `places`: one bracket, or one plane. A step is a place's number among them."""

    def __init__(
        self,
        series: Series,
        channel: int,
        places: list[Index],
        frames: dict[str, Frames],
        given: Sensor | None,
    ) -> None:
        others = {kind: _of_channel(each, kind, series, channel) for kind, each in frames.items()}
        lights = Bracket(
            np.stack([window(series.data, place) for place in places]),
            source=_source(series, places),
            **others,  # type: ignore[arg-type]
        )
        order = exposure_order(lights)
        planned, sensor, corrections = plan_corrections(take(lights, order), given)
        assert sensor and corrections
        self.warnings, self._whole = list(planned.source.warnings), corrections.take(np.argsort(order))
        if corrections.flat is not None and corrections.black is None and series.data.dtype.kind != "f":
            self.warnings.append(
                "The flat also scales the camera's offset, which is not known. "
                "Give bias or dark frames, or the black level."
            )
        self._ceiling = cache(lambda white: common_ceiling(replace(corrections, white=white)))
        self.sensor, self.white = replace(sensor, white=self._ceiling(corrections.white)), corrections.white
        # Planes that did not clip show only their type's limit, which a camera of 12 bits never reaches.
        reached = self.white is not None and (lights.frames >= self.white).any()
        self.known_white = self.white if reached or (given and given.white is not None) else None
        self.late_ceilings: set[float | None] = set()  # at which `levelled` has since found planes to clip
        # Darks of several exposures differ by more than their noise.
        unlit = [each for each in (lights.bias, lights.dark) if each and _one_exposure(each)]
        self.excess: np.ndarray | None = None
        if enough := [each for each in unlit if len(each) >= LEAST_FRAMES]:
            usual, self.excess = pixel_variances(enough[0])
            if sensor.read_noise is not None and (given is None or given.read_noise is None):
                self.sensor = replace(self.sensor, read_noise=usual**0.5)  # without the noisy pixels'

    def within(self, rows: slice, columns: slice) -> Corrections:
        return self._whole.within(rows, columns)

    def excess_in(self, box: Area) -> np.ndarray | None:
        """What noisy pixels add to the variance of a corrected plane."""
        if self.excess is None:
            return None
        flat = self._whole.flat
        return self.excess[box] if flat is None else np.nan_to_num(self.excess[box] / flat[box] ** 2)

    def levelled(self, step: int, stored: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """Part of a plane, corrected. It may show a clipping level that the planned planes did not reach."""
        late = self.known_white is None and clipped_areas(stored, None).any()
        white = white_of_bits(stored) if late else self.white
        if late:
            self.late_ceilings.add(self._ceiling(white))
        plane = replace(self.within(rows, columns), white=white).apply_below(
            step, stored, self._ceiling(white)
        )
        # Corrected, a dropped frame or padding would show the camera's pattern as if it were a scene.
        blank = blank_areas(stored.astype(np.float32)) & (stored < (white or np.inf))
        plane[blank] = stored[blank]
        return plane


def given_frames(bias: Frames, dark: Frames, flat: Frames) -> dict[str, Frames]:
    return {kind: each for kind, each in (("bias", bias), ("dark", dark), ("flat", flat)) if each is not None}


def _of_channel(frames: Frames, kind: str, lights: Series, channel: int) -> Bracket | ArrayLike | None:
    """All planes of a series are frames, but each of its channels serves only its own."""
    if not isinstance(frames, Series):
        return frames
    count, wanted = frames.sizes.get("c", 1), lights.sizes.get("c", 1)
    if count not in (1, wanted):
        raise InputError(f"{name_of(frames)}: the {kind} frames have {count} channels, the series {wanted}.")
    if count > 1 and lights.channels and sorted(frames.channels) == sorted(set(lights.channels)):
        channel = frames.channels.index(lights.channels[channel])
    places = [
        index
        for index in np.ndindex(leading_shape(frames))
        if count == 1 or index[frames.axes.index("c")] == channel
    ]
    kept = frames.data.dtype if frames.data.dtype in (np.uint8, np.uint16) else np.dtype(np.float32)
    shape = (len(places), *plane_shape(frames))
    planes: Any = LazyFrames(shape, kept, lambda at: window(frames.data, places[at]).astype(kept))
    return Bracket(planes, source=_source(frames, places))


def _source(series: Series, places: list[Index]) -> Source:
    seconds = [None if series.exposures is None else positive(series.exposures[place]) for place in places]
    return Source(name_of(series), tuple(Shot(seconds=each) for each in seconds))


def _one_exposure(frames: Bracket) -> bool:
    return len(set(frames.exposures or (shot.seconds for shot in frames.source.shots))) == 1
