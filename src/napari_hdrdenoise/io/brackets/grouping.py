"""Which of a folder's frames belong together, by their headers, times and pattern of exposures."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import isclose, log2
from pathlib import Path
from statistics import median

from ..formats import family
from ..record import Record

Records = list[Record]

# The longest pause within a bracket, in seconds. A telescope refocuses, flips and waits for clouds.
PHOTOGRAPH_GAP, FITS_GAP = 60.0, 3600.0
# A pause stands out if it is this many times the usual one, and longer than a burst's.
_STANDS_OUT, _BURST_PAUSE = 10.0, 3.0
LEAST_STOPS = 0.9  # one stop, as cameras round it


@dataclass(frozen=True)
class Group:
    frames: Records
    fault: str = ""  # why they are no bracket


def is_astronomical(path: Path) -> bool:
    return family(path) in ("fits", "xisf")


def group_frames(frames: Records, *, count: int | None, gap: float | None) -> list[Group]:
    """`frames` are in the order of their names, and so are the groups."""
    alike: dict[tuple, Records] = {}
    for frame in frames:
        alike.setdefault(_setup(frame), []).append(frame)
    groups: list[Group] = []
    for series in alike.values():
        if all(frame.capture.start is not None for frame in series):
            series.sort(key=lambda frame: frame.capture.start or 0)
        groups += _counted(series, count, gap) if count else _recognised(series, gap)
    places = {frame: place for place, frame in enumerate(frames)}
    return sorted(groups, key=lambda group: places[group.frames[0]])


def _setup(frame: Record) -> tuple:
    """What cannot change within a bracket."""
    names = (frame.model, frame.filter, frame.capture.target)
    layout = (
        frame.kind,
        sorted(frame.shape[:2]),
        frame.shape[2:],
        frame.dtype.name,
        is_astronomical(frame.path),
    )
    return (str(layout), frame.capture.focal_length, *(name.casefold() for name in names))


def _counted(series: Records, count: int, gap: float | None) -> Iterator[Group]:
    for run in _cut(series, lambda a, b: gap is not None and _pause(a, b) > gap):
        for first in range(0, len(run), count):
            frames = run[first : first + count]
            yield Group(frames, "" if len(frames) == count else f"left over from brackets of {count}")


def _recognised(series: Records, gap: float | None) -> list[Group]:
    if all(frame.count > 1 for frame in series) and len({frame.capture.seconds for frame in series}) == 1:
        return [Group([stack]) for stack in series]
    fits = is_astronomical(series[0].path)
    longest = gap or (FITS_GAP if fits else PHOTOGRAPH_GAP)
    runs = _cut(series, lambda a, b: _pause(a, b) > longest or a.capture.bracketing != b.capture.bracketing)
    if fits:  # repeats are there to be stacked, in whatever order they come
        return [Group(run, _lone(run)) for run in runs]
    sets = [
        frames
        for run in runs
        for frames in _rejoined(each for burst in ([run] if gap else _bursts(run)) for each in _cycles(burst))
    ]
    openings = {_steps(frames[:2]) for frames in sets if len(frames) > 2 and frames[0].capture.bracketing}
    return [Group(frames, _lone(frames) or _fault(frames, openings)) for frames in sets]


def _bursts(run: Records) -> list[Records]:
    usual = median([_pause(a, b) for a, b in pairwise(run)] or [0])
    return _cut(run, lambda a, b: _pause(a, b) > max(_STANDS_OUT * usual, _BURST_PAUSE))


def _cycles(run: Records) -> Iterator[Records]:
    """Cut where the pattern starts again: at the longest pause since the setting was last used."""
    # The meter may change its mind between automatic brackets, but their steps stay.
    stepped = run[0].capture.bracketing and len(set(_steps(run))) > 1
    settings = _steps(run) if stepped else [frame.capture.exposure for frame in run]
    first = 0
    for place, setting in enumerate(settings):
        if setting is None or (place and not stepped and setting == settings[place - 1]):
            continue  # repeats in a row belong together
        if uses := [earlier for earlier in range(first, place) if settings[earlier] == setting]:
            # Clocks tick in whole seconds, so a shorter pause is no evidence.
            pauses = {cut: _pause(run[cut - 1], run[cut]) for cut in range(uses[-1] + 1, place + 1)}
            cut = max(pauses, key=lambda cut: (pauses[cut] if pauses[cut] > 1 else 0, cut))
            yield run[first:cut]
            first = cut
    yield run[first:]


def _rejoined(sets: Iterable[Records]) -> list[Records]:
    """Several automatic brackets make one wide one, if each goes on where the last ended."""
    joined: list[Records] = []
    for frames in sets:
        if joined and frames[0].capture.bracketing and _continues(_stops(joined[-1]), _stops(frames)):
            joined[-1] = joined[-1] + frames
        else:
            joined.append(frames)
    return joined


def _continues(earlier: list[float], later: list[float]) -> bool:
    if min(len(earlier), len(later)) < 3:
        return False
    step = (max(later) - min(later)) / (len(later) - 1)
    return 0.5 * step < max(min(later) - max(earlier), min(earlier) - max(later)) < 1.5 * step


def _lone(frames: Records) -> str:
    return "a single shot" if sum(frame.count for frame in frames) == 1 else ""


def _fault(frames: Records, openings: set[tuple[float | None, ...]]) -> str:
    if frames[0].capture.bracketing:
        return "an automatic bracket that was broken off" if _steps(frames) in openings else ""
    if not (stops := _stops(frames)):
        return ""  # the pixels will tell the exposures
    if isclose(min(stops), max(stops)):
        burst = len(frames) > 2 and all(_pause(a, b) <= _BURST_PAUSE for a, b in pairwise(frames))
        return "" if burst else "separate shots at one exposure"
    if all(frame.capture.metered for frame in frames) and len(set(_steps(frames))) == 1:
        # Phones say "metered" of manual shots too, so a plain ladder still counts.
        rises = [b - a for a, b in pairwise(stops)]
        ladder = len(frames) > 2 and (min(rises) >= LEAST_STOPS or max(rises) <= -LEAST_STOPS)
        return "" if ladder else "separate shots, each metered by the camera"
    return "" if max(stops) - min(stops) >= LEAST_STOPS else "shots less than a stop apart"


def _cut(frames: Records, between: Callable[[Record, Record], bool]) -> list[Records]:
    cuts = [place for place, pair in enumerate(pairwise(frames), 1) if between(*pair)]
    return [frames[first:last] for first, last in pairwise([0, *cuts, len(frames)])]


def _pause(earlier: Record, later: Record) -> float:
    """Seconds with the shutter closed. Some cameras stamp an exposure's end, so the longer one counts."""
    a, b = earlier.capture, later.capture
    if a.start is None or b.start is None:
        return 0.0
    return max(abs(b.start - a.start) - max(a.seconds or 0, b.seconds or 0), 0.0)


def _steps(frames: Records) -> tuple[float | None, ...]:
    return tuple(frame.capture.compensation for frame in frames)


def _stops(frames: Records) -> list[float]:
    """Empty unless every frame states its exposure."""
    stops = [log2(exposure) for frame in frames if (exposure := frame.capture.exposure)]
    return stops if len(stops) == len(frames) else []
