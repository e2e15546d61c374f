"""What a frame would hold with no light, from the bias and dark frames that were taken most like it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..compute.robust import spread
from ..types.bracket import Bracket, frame_name
from ..types.source import Shot
from .defects import hot_pixels
from .masters import above_stated_black, master, sample_of, typical

_F = np.float32
_SAME_DEGREES = 2.5
_DOUBLING_DEGREES = 6.3  # of silicon's dark current


@dataclass(frozen=True, eq=False)
class Master:
    image: np.ndarray  # DN, as the lights count them
    level: float
    noise: float | None  # of each frame, if there were several
    count: int
    seconds: float | None
    shot: Shot
    name: str


@dataclass(frozen=True, eq=False)
class Floor:
    """``bias + share * dark``."""

    bias: np.ndarray | np.float32
    level: float | None  # the typical bias; None if nothing tells it
    dark: np.ndarray | None = None  # above the bias
    share: float = 1.0
    of_bias: Master | None = None
    of_dark: Master | None = None

    def subtract_from(self, frame: np.ndarray) -> np.ndarray:
        frame -= self.bias
        if self.dark is not None:
            frame -= self.dark if self.share == 1 else self.dark * _F(self.share)
        return frame


def unit_scale(frames: Bracket, lights: Bracket) -> float:
    """What undoes the scaling from 0 to 1 in which Siril and PixInsight save their masters."""
    if frames.frames.dtype.kind != "f" or not _within_one(frames.frames[0]) or in_unit_range(lights):
        return 1.0
    return 255.0 if lights.frames.dtype == np.uint8 else 65535.0


def in_unit_range(bracket: Bracket) -> bool:
    return bracket.frames.dtype.kind == "f" and _within_one(bracket.frames[len(bracket) - 1])


def _within_one(frame: np.ndarray) -> bool:
    return bool(np.abs(sample_of(frame)).max(initial=0) <= 1.001)


def seconds_of(bracket: Bracket, index: int) -> float | None:
    return bracket.exposures[index] if bracket.exposures else bracket.source.shots[index].seconds


class Floors:
    """Makes each master when a frame first needs it. `level` stands in for the bias if there is none."""

    def __init__(self, lights: Bracket, others: dict[str, Bracket], level: float | None) -> None:
        self._lights, self._others, self._level = lights, others, level
        self.notes: dict[str, None] = {}
        self._master, self._current = cache(self._combine), cache(self._dark_current)
        self._warmth: dict[Master, float] = {}

    def of(self, bracket: Bracket, index: int) -> Floor:
        shot, seconds = bracket.source.shots[index], seconds_of(bracket, index)
        bias, dark = self._nearest("bias", shot, None), self._nearest("dark", shot, seconds)
        level = bias.level if bias else self._level
        floor = bias.image if bias else _F(level or 0)
        if dark is None:
            return Floor(floor, level, of_bias=bias)
        current, level = self._current(dark, bias)
        share = seconds / dark.seconds if seconds and dark.seconds else 1.0
        if abs(share - 1) > 0.05 and bias is None and self._level is None and bracket is self._lights:
            self._note(
                "With no bias frames, only the dark frames' pattern is scaled to each exposure, "
                "not their level."
            )
        if bracket is self._lights and abs(warmer := _warmer(shot, dark.shot)) > _SAME_DEGREES:
            if dark not in self._warmth:
                found = self._warm_pixels_share(above_stated_black(bracket, index) - floor, current, dark)
                self._warmth[dark] = (found or share * 2 ** (warmer / _DOUBLING_DEGREES)) / share
                self._warmth[dark] /= 2 ** (warmer / _DOUBLING_DEGREES)
                self._note(
                    f"{dark.name}: the dark frames are {abs(warmer):.0f} °C "
                    f"{'colder' if warmer > 0 else 'warmer'} than the lights, and were rescaled."
                )
            share *= self._warmth[dark] * 2 ** (warmer / _DOUBLING_DEGREES)
        return Floor(bias.image if bias else _F(level or 0), level, current, share, bias, dark)

    def _note(self, text: str) -> None:
        self.notes[text] = None

    def _nearest(self, kind: str, shot: Shot, seconds: float | None) -> Master | None:
        """Of the frames with this one's settings, those nearest in temperature and time."""
        if (frames := self._others.get(kind)) is None:
            return None
        shots = frames.source.shots
        if not (alike := [at for at, other in enumerate(shots) if not _other_setting(shot, other)]):
            self._note(
                f"{frames.source.name}: these {kind} frames have another {_other_setting(shot, shots[0])} "
                "than some frames, and were left out for those."
            )
            return None

        def stops(at: int, time: float | None) -> float:
            own = seconds_of(frames, at)
            return float(np.log2(own / time)) if own and time and kind == "dark" else 0.0

        def distance(at: int) -> float:
            longer = stops(at, seconds or 1e9)  # scaling a dark down shrinks its noise too
            return max(longer, -2 * longer) + abs(_warmer(shot, shots[at])) / _DOUBLING_DEGREES * 2

        best = min(alike, key=distance)
        group = [
            at
            for at in alike
            if abs(stops(at, seconds_of(frames, best))) < 0.03
            and (kind == "bias" or abs(_warmer(shots[best], shots[at])) <= _SAME_DEGREES)
        ]
        return self._master(kind, tuple(group))

    def _combine(self, kind: str, group: tuple[int, ...]) -> Master:
        frames = self._others[kind]
        scale, shots = unit_scale(frames, self._lights), [frames.source.shots[at] for at in group]
        image, noise = master(lambda at: above_stated_black(frames, group[at]) * _F(scale), len(group))
        count, name = sum(shot.combined or 1 for shot in shots), frame_name(frames, group[0])
        noise = None if shots[0].combined else noise
        return Master(image, typical(image), noise, count, seconds_of(frames, group[0]), shots[0], name)

    def _dark_current(self, dark: Master, bias: Master | None) -> tuple[np.ndarray, float | None]:
        """The dark above the bias, and the bias's level."""
        level = bias.level if bias else self._level
        width = spread(sample_of(dark.image)) if sample_of(dark.image).size else 0
        # A camera's offset keeps its noise above 0, so a dark that straddles 0 has lost its bias.
        straddles = dark.shot.black is None and dark.level < 2 * width and sample_of(dark.image).min() < 0
        if dark.shot.reduced or (dark.level < level / 2 and level > 3 * width if level else straddles):
            return dark.image, level
        level = dark.level if level is None else level  # that of its coldest pixels
        return dark.image - (bias.image if bias else _F(level)), level

    def _warm_pixels_share(self, light: np.ndarray, current: np.ndarray, dark: Master) -> float | None:
        """How much of the dark's warm pixels a light frame shows, if it has enough of them."""
        period = (1, 1) if self._lights.mosaic is None else self._lights.mosaic.shape
        y, x, *channel = at = np.nonzero(hot_pixels(current, dark.count, period))
        if len(y) < 20:
            return None
        beside = (y, np.abs(x - 2 * period[1]), *channel)
        with np.errstate(all="ignore"):
            shares = (light[at] - light[beside]) / (current[at] - current[beside])
        return max(typical(shares), 1e-3)


def _other_setting(first: Shot, second: Shot) -> str:
    pairs = {
        "ISO": (first.iso, second.iso),
        "GAIN": (first.gain_setting, second.gain_setting),
        "OFFSET": (first.offset_setting, second.offset_setting),
    }
    differ = (name for name, (a, b) in pairs.items() if None not in (a, b) and not np.isclose(a, b, 0.01))  # type: ignore[arg-type]
    return next(differ, "")


def _warmer(first: Shot, second: Shot) -> float:
    return 0.0 if first.celsius is None or second.celsius is None else first.celsius - second.celsius
