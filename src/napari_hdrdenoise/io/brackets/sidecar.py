"""Exposures from a list beside the frames.

A list may hold seconds, their reciprocals, factors, or stops of either sign, and seldom says which.
Each reading is held against the pixels, and one that they contradict is never used.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...core.types.bracket import Bracket, brightness, stated_exposures
from ..guard import Unreadable, shown
from ..text import read_text
from .folders import LIST_SUFFIXES, files_in
from .lists import Column, named_columns, unnamed_columns
from .typed import STOP_UNITS, quantity

_MAX_LISTS, _MAX_LIST_BYTES = 20, 200_000
_DISPLAY_GAMMA = 2.2
# Misfits are natural logarithms of the ratio between a reading's range in stops and the pixels'.
_WORST_MISFIT = np.log(4)
_HEAD_START = np.log(1.6)  # for the reading that the list's own words favour
_UNITS = {r"ms|msecs?|millisec\w*": 1e-3, r"[u\u03bc]s|[u\u03bc]secs?|microsec\w*": 1e-6, "minutes": 60.0}
_MAYBE_GROUPED = re.compile(r"[1-9]\d{0,2}([,.])\d{3}(?![\de/])")


@dataclass(frozen=True)
class _Reading:
    meaning: str
    exposures: np.ndarray
    in_seconds: bool
    handicap: float = 0.0


def with_sidecar(bracket: Bracket, given: list[Path]) -> Bracket:
    """Fill in the shots from a list, where the files' own exposures are missing or all the same."""
    stated = stated_exposures(bracket)
    if len(bracket) < 2 or (stated is not None and np.isfinite(stated).all() and np.ptp(stated) > 0):
        return bracket
    files = [Path(shot.file or "") for shot in bracket.source.shots]
    notes = []
    for path in _lists(given, files):
        try:
            columns = _columns(text := read_text(path), files)
        except (OSError, Unreadable):
            continue
        if not columns:
            if any(file.name.lower() in text.lower() for file in files):
                notes.append(f"{shown(path.name)}: it lacks a number for some frames, and is not used.")
            continue
        if (reading := _best(bracket, columns, path.stem.lower())) is None:
            notes.append(
                f"{shown(path.name)}: its numbers do not fit the frames' brightness, and are not used."
            )
            continue
        shots = tuple(
            replace(shot, seconds=value) if reading.in_seconds else replace(shot, seconds=None, factor=value)
            for shot, value in zip(bracket.source.shots, reading.exposures.tolist(), strict=True)
        )
        bracket = replace(bracket, source=replace(bracket.source, shots=shots))
        notes = [f"{shown(path.name)}: the exposures come from this list, read as {reading.meaning}."]
        break
    return replace(bracket, source=replace(bracket.source, warnings=(*bracket.source.warnings, *notes)))


def _lists(given: list[Path], files: list[Path]) -> list[Path]:
    found = list(given)
    with suppress(OSError):
        found += files_in(files[0].parent)
    return [
        path
        for path in dict.fromkeys(found)
        if path.suffix.lower() in LIST_SUFFIXES
        and not path.name.startswith(".")
        and path.is_file()
        and path.stat().st_size <= _MAX_LIST_BYTES
    ][:_MAX_LISTS]


def _columns(text: str, files: list[Path]) -> list[Column]:
    if len(set(files)) == 1:  # the pages of one file
        return unnamed_columns(text, len(files))
    if len(set(files)) < len(files):
        return []
    if columns := named_columns(text, [file.name for file in files]):
        return columns
    # Without names a list follows the folder's order, whichever files were picked and however.
    siblings = [path for path in files_in(files[0].parent) if path.suffix.lower() == files[0].suffix.lower()]
    for population in ([p for p in siblings if p in files], [p for p in siblings if p.name[0] != "."]):
        if set(files) <= set(population) and (columns := unnamed_columns(text, len(population))):
            places = [population.index(file) for file in files]
            return [replace(column, words=tuple(column.words[i] for i in places)) for column in columns]
    return []


def _readings(column: Column, list_name: str) -> Iterator[_Reading]:
    """4,000 may be four or four thousand. Where the pixels fit both, the first wins: the unit's likelier."""
    said = f"{column.label} {list_name}"
    sizes = (size for words, size in _UNITS.items() if re.search(rf"(?<![a-z])({words})(?![a-z])", said))
    scale, spellings = next(sizes, 1.0), [("", column.words)]
    if doubt := next(filter(None, map(_MAYBE_GROUPED.match, column.words)), None):
        whole = tuple(w.replace(doubt[1], "") if _MAYBE_GROUPED.match(w) else w for w in column.words)
        spellings = [
            (f", with {doubt[0]} as a decimal" * (doubt[1] == ","), column.words),
            (f", with {doubt[0]} as thousands", whole),
        ]
        if doubt[1] == "," and (scale < 1 or doubt.string.endswith(("ms", "us", "\u03bcs"))):
            spellings.reverse()
    for remark, words in spellings:
        for reading in _readings_of(words, said, scale):
            yield replace(reading, meaning=reading.meaning + remark)


def _readings_of(words: tuple[str, ...], said: str, scale: float) -> Iterator[_Reading]:
    """`said` is the text around the numbers, and `scale` the seconds in the unit that it names."""
    parsed = [quantity(word) or (np.nan, "") for word in words]
    values, units = np.array([value for value, _ in parsed]), {unit for _, unit in parsed} - {""}

    def says(pattern: str) -> bool:
        return bool(re.search(rf"(?<![a-z/-])({pattern})(?![a-z])", said))

    surely_stops = bool(units & set(STOP_UNITS)) or values.min() <= 0 or words[-1].startswith("+")
    surely_times = not surely_stops and (bool(units) or any("/" in word for word in words))
    stops_hinted = says("evs?|stops?")
    if not surely_stops:
        timed = surely_times or scale != 1 or says(r"s|secs?|seconds?|\w*times?|shutter\w*")
        handicap = _HEAD_START if stops_hinted and not surely_times else 0.0
        yield _Reading("seconds" if timed else "factors", values * (1.0 if units else scale), timed, handicap)
        if not surely_times:
            yield _Reading("reciprocal seconds", 1 / values, True, handicap)
    if not surely_times and np.abs(values).max() < 64:
        handicap = 0.0 if surely_stops or stops_hinted else _HEAD_START
        yield _Reading("stops", 2**values, False, handicap)
        yield _Reading("exposure values (higher is darker)", 2**-values, False, handicap)


def _best(bracket: Bracket, columns: list[Column], list_name: str) -> _Reading | None:
    order = np.argsort(brightness(bracket), kind="stable")
    steps = _stops_between(bracket, order)
    gammas = {True: [1.0], False: [_DISPLAY_GAMMA], None: [1.0, _DISPLAY_GAMMA]}[bracket.linear]
    if bracket.linear is None and bracket.frames.dtype == np.uint8:
        gammas = [_DISPLAY_GAMMA]
    best, least = None, np.inf
    for column in [column for column in columns if column.headed] or columns:
        for reading in _readings(column, list_name):
            with np.errstate(all="ignore"):
                claimed = np.diff(np.log2(reading.exposures[order]))
            misfit = min(_misfit(claimed, steps * gamma) for gamma in gammas)
            if misfit < _WORST_MISFIT and misfit + reading.handicap < least - 1e-9:
                best, least = reading, misfit + reading.handicap
    return best


def _stops_between(bracket: Bracket, order: np.ndarray) -> np.ndarray:
    """Roughly, log2 of the ratio of stored values from each frame to the next; NaN if it cannot be told.

    Quantiles need no alignment, and their spread does not depend on the black level of linear data.
    """
    step = max(1, int(np.sqrt(bracket.frames[0].size / 40_000))) | 1
    samples = np.nan_to_num(bracket.frames[:, ::step, ::step][order].reshape(len(order), -1).astype(float))
    levels = np.quantile(samples, np.linspace(0.005, 0.995, 100), axis=1).T
    floor, top = levels.min(), levels.max()
    steps = np.full(len(order) - 1, np.nan)
    for index, (dark, bright) in enumerate(pairwise(levels)):
        usable = bright - floor < 0.8 * (top - floor)
        if usable.sum() > 2 and dark[usable].std() > 0 and bright[usable].std() > 0:
            if bracket.linear or bracket.frames.dtype != np.uint8:
                steps[index] = np.log2(bright[usable].std() / dark[usable].std())
            else:  # a tone curve's shoulder squeezes the spread, but its black is near the floor
                steps[index] = np.log2((bright[usable] - floor).sum() / (dark[usable] - floor).sum())
    return steps


def _misfit(claimed: np.ndarray, seen: np.ndarray) -> float:
    """How far a reading's steps are from those in the pixels; infinite if its order is not theirs."""
    known = np.isfinite(seen)
    if not np.isfinite(claimed).all() or claimed.sum() <= 0:
        return np.inf
    # Frames that look alike, such as two black ones, may come in either order.
    if ((claimed < 0) & (seen > 0.5)).any() or claimed.sum() < 0.5 * np.abs(claimed).sum():
        return np.inf
    if not known.any():
        return 0.0
    if claimed[known].sum() <= 0 or seen[known].sum() <= 0:
        return np.inf
    return float(abs(np.log(claimed[known].sum() / seen[known].sum())))
