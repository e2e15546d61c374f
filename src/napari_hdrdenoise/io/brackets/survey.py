"""The brackets in a folder tree, and what else is there."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from ...core.compute.parallel import checkpoint, stage
from ...core.errors import InputError
from ..formats import family, module_for, probe
from ..guard import reading, shown
from ..record import Record
from .folders import files_in, frames_among, kind_folders, natural_key
from .grouping import group_frames, is_astronomical


@dataclass(frozen=True)
class Find:
    kind: Literal["bracket", "series", "stack", "stray", "unreadable"]  # a stack is a series with no bracket
    files: tuple[Path, ...]
    reason: str = ""
    calibration: tuple[Path, ...] = ()  # the bias, dark and flat frames beside a bracket
    library: tuple[Path, ...] = ()  # those in the folders beside a folder of lights
    target: tuple[object, ...] = ()  # equal for the filters of one target
    filter: str = ""
    grid: Path | None = None  # the frame whose geometry all of the target's filters share
    image: str = ""  # the name of one image in a LIF project


# Finds the series among a folder's entries, and adds to the set those entries that it has dealt with.
FindSeries = Callable[[list[Path], set[Path]], Iterator[Find]]


def survey(
    root: Path,
    *,
    count: int | None,
    gap: float | None,
    ignore: Collection[Path],
    series: FindSeries | None = None,
) -> list[Find]:
    """A bracket never spans folders. `ignore` holds resolved files and folders."""
    stage("Finding brackets")
    with reading(root):
        root.stat()
    if not root.is_dir():
        raise InputError(f"{shown(root)}: a batch needs a folder, and this is a file.")
    finds = list(_walk(root, count, gap, ignore, series, seen=set()))
    return [_with_grid(find, finds) if find.filter else find for find in finds]


def _with_grid(find: Find, finds: list[Find]) -> Find:
    """The middle frame of the target's deepest bracket, if the target has several filters."""
    group = [other for other in finds if other.filter and other.target == find.target]
    if len({other.filter for other in group}) < 2:
        return find
    deepest = max(group, key=lambda other: len(other.files)).files
    return replace(find, grid=deepest[len(deepest) // 2])


def _walk(
    folder: Path,
    count: int | None,
    gap: float | None,
    ignore: Collection[Path],
    series: FindSeries | None,
    seen: set[Path],
) -> Iterator[Find]:
    if folder.resolve() in seen:  # links can make a loop
        return
    seen.add(folder.resolve())
    try:
        with reading(folder):
            entries = sorted(folder.iterdir(), key=natural_key)
    except InputError as error:
        yield Find("unreadable", (folder,), str(error))
        return
    entries = [e for e in entries if not e.name.startswith(".") and Path(os.path.realpath(e)) not in ignore]
    if series:
        taken = set[Path]()
        yield from series(entries, taken)
        entries = [entry for entry in entries if entry not in taken]
    folders = dict.fromkeys(filter(os.path.isdir, entries))  # Path.is_dir raises where access is denied
    records: list[Record] = []
    for place, path in enumerate(entries):
        checkpoint(place / len(entries))
        if path not in folders and family(path):
            try:
                records.append(_probed(path))
            except InputError as error:
                yield Find("unreadable", (path,), str(error))
    yield from _finds(records, count, gap)
    for inner in folders:
        yield from _walk(inner, count, gap, ignore, series, seen)


def _probed(path: Path) -> Record:
    record = probe(path)
    if family(path) == "raw" and record.capture.seconds is None:
        with reading(path):
            return replace(record, capture=module_for(path).capture(path))
    return record


def _finds(records: list[Record], count: int | None, gap: float | None) -> Iterator[Find]:
    calibration = tuple(record.path for record in records if record.calibration)
    # A picture of ours may be a frame written for other programs; the rest of our output never is.
    lights = [r for r in records if not r.calibration and not (r.ours and r.kind != "picture")]
    if not lights:
        return
    frames = frames_among(lights, [])
    for group in group_frames(frames, count=count, gap=gap):
        files = tuple(frame.path for frame in group.frames)
        if group.fault:
            yield Find("stray", files, group.fault)
        elif group.frames[0].kind == "radiance" and not count:
            yield Find("stray", files, "radiance images, not exposures")
        elif all(frame.ours and frame.capture.seconds is None for frame in group.frames):
            yield Find("stray", files, "earlier output")
        else:
            yield (
                _night(group.frames[0], files, calibration)
                if is_astronomical(files[0])
                else Find("bracket", files)
            )


def _night(first: Record, files: tuple[Path, ...], calibration: tuple[Path, ...]) -> Find:
    folder, library = first.path.parent, list[Path]()
    if folder in (beside := kind_folders(folder.parent)):
        for path in (path for other in beside if other != folder for path in files_in(other) if family(path)):
            with suppress(InputError):  # the walk reports it in its own folder
                library += [path] * bool(probe(path).calibration)
    target = first.capture.target.casefold() or folder, first.shape, first.model
    return Find("bracket", files, "", calibration, tuple(library), target, first.filter.casefold())
