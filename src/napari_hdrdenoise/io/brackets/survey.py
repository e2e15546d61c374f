"""The brackets in a folder tree, and what else is there."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from ...core.compute.parallel import checkpoint, stage
from ...core.errors import InputError
from ..formats import family, module_for, probe
from ..guard import reading, shown
from ..record import Record
from .folders import frames_among, natural_key
from .grouping import group_frames, is_astronomical


@dataclass(frozen=True)
class Find:
    kind: Literal["bracket", "stray", "unreadable"]
    files: tuple[Path, ...]
    reason: str = ""
    calibration: tuple[Path, ...] = ()  # the bias, dark and flat frames beside a bracket


def survey(root: Path, *, count: int | None, gap: float | None, ignore: Collection[Path]) -> list[Find]:
    """A bracket never spans folders. `ignore` holds resolved files and folders."""
    stage("Finding brackets")
    with reading(root):
        root.stat()
    if not root.is_dir():
        raise InputError(f"{shown(root)}: a batch needs a folder, and this is a file.")
    return list(_walk(root, count, gap, ignore, seen=set()))


def _walk(
    folder: Path, count: int | None, gap: float | None, ignore: Collection[Path], seen: set[Path]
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
        yield from _walk(inner, count, gap, ignore, seen)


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
            yield Find("bracket", files, calibration=calibration if is_astronomical(files[0]) else ())
