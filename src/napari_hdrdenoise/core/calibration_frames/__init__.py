"""Apply bias, dark and flat frames, and carry what they do into the sigma.

`plan_corrections` makes the masters, and `Corrections.apply` corrects one frame at a time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..calibrate.clipping import clipping_level
from ..compute.parallel import checkpoint, stage
from ..compute.robust import spread
from ..errors import InputError
from ..noise.model import stated_black
from ..types.bracket import Bracket, take
from ..types.sensor import Sensor
from .defects import Places, dead_pixels, hot_pixels, patch
from .dust import follow_dust
from .floors import Floor, Floors, in_unit_range, unit_scale
from .masters import above_stated_black, master, sample_of, typical

_F = np.float32


@dataclass(frozen=True, eq=False)
class Corrections:
    """What the calibration frames do to each light. Maps have a frame's shape; the rest is in DN."""

    lights: Bracket  # their metadata as stored, without their pixels
    floors: list[Floor]  # one for each light
    white: float | None  # of the frames as they were stored
    black: float | None  # of the corrected frames
    bad: np.ndarray  # samples that get their neighbours' median
    flat: np.ndarray | None  # about 1
    flat_count: int
    flat_level: float
    read_noise_known: bool  # so that it holds none of the masters' noise

    @cached_property
    def defects(self) -> np.ndarray:
        """(Y, X): the pixels with a bad sample."""
        return np.asarray(np.atleast_3d(self.bad).any(axis=2))

    @cached_property
    def _bad_places(self) -> Places:
        return np.nonzero(self.bad)

    @property
    def unlit_noise(self) -> float | None:
        """Of a corrected frame with no light, if several bias or dark frames tell it."""
        floor = self.floors[-1]
        masters = (floor.of_dark if abs(floor.share - 1) < 0.05 else None, floor.of_bias)
        return next(
            (each.noise * (1 + 1 / each.count) ** 0.5 for each in masters if each and each.noise), None
        )

    def take(self, order: np.ndarray) -> "Corrections":
        """For some of the lights, in another order."""
        return replace(self, floors=[self.floors[at] for at in order], lights=take(self.lights, order))

    def within(self, rows: slice, columns: slice) -> "Corrections":
        """For a part of frames that have no mosaic."""

        def part(values: Any) -> Any:
            return values[rows, columns] if np.ndim(values) else values

        floors = [replace(floor, bias=part(floor.bias), dark=part(floor.dark)) for floor in self.floors]
        return replace(self, floors=floors, bad=part(self.bad), flat=part(self.flat))

    def apply(self, index: int, stored: np.ndarray) -> np.ndarray:
        """A light less its offsets and over its flat, with `black` as its black level."""
        one = replace(take(self.lights, [index]), frames=stored[None])
        frame = self.floors[index].subtract_from(above_stated_black(one, 0))
        if self.flat is not None:
            frame /= self.flat
        patch(frame, self._bad_places, _period(self.lights))
        if self.floors[index].level is not None:
            frame += _F(self.black or 0)
        if area := one.source.shots[0].data_area:
            top, bottom, left, right = area
            frame[:top] = frame[bottom:] = frame[:, :left] = frame[:, right:] = np.nan
        return frame

    def apply_below(self, index: int, stored: np.ndarray, ceiling: float | None) -> np.ndarray:
        """The same, with all that had clipped at one level, and nothing above it."""
        frame = self.apply(index, stored)
        if ceiling is not None and self.white is not None:
            np.minimum(frame, _F(ceiling), out=frame)
            frame[(stored >= self.white) & ~self.bad & np.isfinite(frame)] = ceiling
        return frame


def plan_corrections(
    bracket: Bracket, given: Sensor | None
) -> tuple[Bracket, Sensor | None, Corrections | None]:
    """The masters for a sorted bracket. Also its metadata and sensor as they are once those are applied."""
    others = {kind: frames for kind in ("bias", "dark", "flat") if (frames := getattr(bracket, kind))}
    if not others and not any(shot.data_area for shot in bracket.source.shots):
        return bracket, given, None
    stage("Applying calibration frames")
    given = given or Sensor()
    _require_usable(bracket, others)
    white = clipping_level(bracket) if given.white is None else given.white
    stated = stated_black(bracket)
    if any((stated_black(frames) is None) != (stated is None) for frames in others.values()):
        bracket, stated = _without_black(bracket), None  # an overscan counts only if all frames have one
        others = {kind: _without_black(frames) for kind, frames in others.items()}

    # With no bias frames, a level stands in: the user's, an overscan's, or that of the dark's coldest pixels.
    library, floors = _match_floors(bracket, others, 0.0 if stated is not None else given.black)
    last, period = floors[-1], _period(bracket)
    bad = np.zeros(bracket.frames.shape[1:], bool)
    if last.dark is not None and last.of_dark:
        bad |= hot_pixels(last.dark, last.of_dark.count, period)
    if last.of_bias and last.of_bias.count == 1:  # a cosmic ray in it would leave a hole in every frame
        bad |= hot_pixels(last.of_bias.image, 1, period)
    flat, flat_level, notes = None, 0.0, list[str]()
    if flats := others.get("flat"):
        flat, flat_level = _master_flat(flats, bracket, library)
        bad |= dead_pixels(flat, period)
        flat[bad] = 1
        flat, moved = follow_dust(flat, last.subtract_from(above_stated_black(bracket, len(bracket) - 1)))
        if moved:
            notes.append(
                f"Dust shadows lie {moved:.0f} pixels from where the flat has them, and were followed."
            )

    black = None if last.level is None else last.level + (0 if stated is None else float(stated.mean()))
    from_bias = last.of_bias and last.dark is None and given.read_noise is None
    sensor = replace(
        given,
        black=black if last.of_bias or last.of_dark or given.black is None else given.black,
        read_noise=last.of_bias.noise if from_bias and last.of_bias else given.read_noise,
    )
    shots = tuple(replace(shot, black=None, data_area=None) for shot in bracket.source.shots)
    source = replace(bracket.source, shots=shots, warnings=(*bracket.source.warnings, *library.notes, *notes))
    if flats and source.camera:  # the flat has undone the shading already
        source = replace(source, camera=replace(source.camera, gain_maps=()))
    bracket = replace(bracket, bias=None, dark=None, flat=None)
    lights = replace(bracket, frames=np.zeros((len(bracket), *period), bracket.frames.dtype))
    flat_count = sum(shot.combined or 1 for shot in flats.source.shots) if flats else 0
    known = sensor.read_noise is not None
    corrections = Corrections(lights, floors, white, black, bad, flat, flat_count, flat_level, known)
    return replace(bracket, linear=True, source=source), sensor, corrections


def apply_corrections(
    bracket: Bracket, sensor: Sensor | None, corrections: Corrections | None
) -> tuple[Bracket, Sensor | None]:
    """From what `plan_corrections` gives to an ordinary bracket, with one black and one clipping level."""
    if corrections is None or sensor is None:
        return bracket, sensor
    frames, ceiling = np.empty(bracket.frames.shape, _F), common_ceiling(corrections)
    for index, stored in enumerate(bracket.frames):
        checkpoint(index / len(frames))
        frames[index] = corrections.apply_below(index, stored, ceiling)
    return replace(bracket, frames=frames), replace(sensor, white=ceiling)


def common_ceiling(corrections: Corrections) -> float | None:
    """Each corrected pixel clips at a level of its own. This is the lowest, but for the extremes."""
    if (white := corrections.white) is None:
        return None
    room = sample_of(
        corrections.apply(len(corrections.floors) - 1, np.full(corrections.bad.shape, white, _F))
    )
    return float(_F(np.percentile(room, 0.1) if room.size else white))


def apply_calibration_frames(bracket: Bracket, given: Sensor | None) -> tuple[Bracket, Sensor | None]:
    """A sorted bracket less its offsets and over its flat, and the sensor with the levels that it now has."""
    return apply_corrections(*plan_corrections(bracket, given))


def _period(bracket: Bracket) -> tuple[int, ...]:
    return (1, 1) if bracket.mosaic is None else bracket.mosaic.shape


def _require_usable(bracket: Bracket, others: dict[str, Bracket]) -> None:
    if others and bracket.linear is False:
        raise InputError(f"{bracket.source.name}: calibration frames need linear data, such as RAW or FITS.")
    for kind, frames in others.items():
        if (theirs := frames.frames.shape[1:]) != (ours := bracket.frames.shape[1:]):
            raise InputError(
                f"{frames.source.name}: the {kind} frames have the shape {theirs}, the bracket {ours}."
            )


def _without_black(bracket: Bracket) -> Bracket:
    shots = tuple(replace(shot, black=None) for shot in bracket.source.shots)
    return replace(bracket, source=replace(bracket.source, shots=shots))


def _match_floors(
    lights: Bracket, others: dict[str, Bracket], level: float | None
) -> tuple[Floors, list[Floor]]:
    """Each light's floor. Whatever the headers say, none may lie above the brightest light."""
    library = Floors(lights, others, level)
    floors = [library.of(lights, index) for index in range(len(lights))]
    kind, used = ("dark", floors[-1].of_dark) if floors[-1].of_dark else ("bias", floors[-1].of_bias)
    if used:
        left = sample_of(floors[-1].subtract_from(above_stated_black(lights, len(lights) - 1)))
        blank = left.size and np.ptp(sample_of(lights.frames[-1])) == 0  # a dropped frame proves nothing
        if left.size and not blank and np.median(left) < -spread(left) < 0:
            library, floors = _match_floors(lights, {k: v for k, v in others.items() if k != kind}, level)
            library.notes[
                f"{used.name}: the {kind} frames are brighter than the lights, and were left out."
            ] = None
    return library, floors


def _master_flat(flats: Bracket, lights: Bracket, library: Floors) -> tuple[np.ndarray, float]:
    """The master flat, 1 at each colour's median so that the lamp's tint stays out; and its DN."""
    period, levels, first = _period(lights), [], typical(flats.frames[0])
    scale = unit_scale(flats, lights)
    # Programs scale a flat to 1 only once they have taken its bias off.
    scaled = flats.frames.dtype.kind == "f" and first < 4 and (len(flats) == 1 or not in_unit_range(lights))

    def normalised(index: int) -> np.ndarray:
        frame = above_stated_black(flats, index)
        if not (scaled or flats.source.shots[index].reduced):
            if (floor := library.of(flats, index)).level is None:  # the lights' bias is better than none
                floor = replace(library.of(lights, len(lights) - 1), dark=None)
            if floor.level is None:
                raise InputError(
                    f"{lights.source.name}: a flat needs bias or dark frames, or the black level."
                )
            floor.subtract_from(frame)
        for y, x, channel in np.ndindex(*period, np.atleast_3d(frame).shape[2]):
            plane = np.atleast_3d(frame)[y :: period[0], x :: period[1], channel]
            levels.append(typical(plane))
            if levels[-1] <= 0:
                raise InputError(f"{flats.source.name}: the flat frames hold no light above their bias.")
            plane /= levels[-1]
        return frame

    flat, level = master(normalised, len(flats))[0], float(np.mean(levels)) * scale
    # One around 1 no longer tells how bright it was. Flats are usually exposed to a third of the range.
    return flat, 65535 / 3 if scaled and scale == 1 and not in_unit_range(lights) else level
