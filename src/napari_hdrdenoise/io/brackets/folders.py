"""Which files are a bracket's frames."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from ...core.compute.parallel import checkpoint
from ...core.errors import InputError
from ..formats import family, probe
from ..guard import reading, shown
from ..metadata.capture import kind_named
from ..record import Record, StrPath

LIST_SUFFIXES = (".txt", ".csv", ".tsv", ".lst", ".hdrgen")
_THUMBNAIL_SIDE = 640
_KIND_FOLDER = re.compile(r"(light|bias|offset|dark|flat|dark.?flat|flat.?dark)(e?s|.?frames)?", re.I)


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Sorts 4.jpg before 10.jpg."""
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def files_in(folder: Path) -> list[Path]:
    return sorted((path for path in folder.iterdir() if not path.is_dir()), key=natural_key)


def as_paths(paths: StrPath | Iterable[StrPath]) -> list[Path]:
    try:
        given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if given and all(map(os.fspath, given)):
            return [Path(path).expanduser() if not os.path.lexists(path) else Path(path) for path in given]
    except (TypeError, RuntimeError):
        raise InputError("Give a folder or the paths of files; arrays go straight into Bracket().") from None
    raise InputError("No files were given.")


def gather(paths: list[Path]) -> tuple[list[Record], list[str]]:
    """The frames' headers, and notes on what was left out. A file given by name is never left out."""
    records: list[Record] = []
    notes: list[str] = []
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112, as Path.is_dir raises where access is denied
            records += _folder(path, notes)
        elif path.suffix.lower() not in LIST_SUFFIXES or len(paths) == 1:  # a shell's * brings the list too
            records.append(_probed(path))
    if not records:
        raise InputError(f"{shown(paths[0].name)}: none of the files is an image.")
    for path, times in Counter(record.path.resolve() for record in records).items():
        if times > 1:
            raise InputError(f"{shown(path.name)}: it is given {times} times, but is only one exposure.")
    return records, notes


def listed(paths: Iterable[Path], most: int = 4) -> str:
    """Names for a message, the first few only."""
    names = [shown(path.name) for path in paths]
    return (
        ", ".join(names)
        if len(names) <= most
        else f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    )


def _probed(path: Path) -> Record:
    checkpoint()
    return probe(path)


def _folder(folder: Path, notes: list[str], *, nested: bool = True) -> list[Record]:
    with reading(folder):
        images = [path for path in files_in(folder) if family(path)]
    if hidden := [path for path in images if path.name.startswith(".")]:
        notes.append(f"Left out {listed(hidden)}: hidden files.")
    records = [_probed(path) for path in images if path not in hidden]
    records = frames_among(records, notes) if records else []
    if nested:
        records = _with_subfolders(folder, records, notes)
        if not records:
            raise InputError(f"{shown(folder)}: the folder holds no image in a format that can be read.")
    return records


def kind_folders(folder: Path) -> list[Path]:
    """Those inside it that are named for a kind of frame."""
    with reading(folder):
        return sorted(filter(os.path.isdir, (p for p in folder.iterdir() if _KIND_FOLDER.fullmatch(p.name))))


def _with_subfolders(folder: Path, records: list[Record], notes: list[str]) -> list[Record]:
    """A night may have a folder for each kind of frame, which then labels them."""
    inner = kind_folders(folder)
    lights = [path for path in inner if not kind_named(path.name)]
    if any(not (record.calibration or record.ours) for record in records):
        inner = [path for path in inner if path not in lights]
    elif lights:
        records = [record for record in records if record.calibration]
    for path in inner:
        kind = kind_named(path.name)
        found = _folder(path, notes, nested=False)
        records = records + [replace(record, calibration=kind or record.calibration) for record in found]
    return records


def frames_among(records: list[Record], notes: list[str]) -> list[Record]:
    """Takes out of one folder's images those that are no frames, and adds a note on each kind."""

    def leave_out(reason: str, unwanted: Callable[[Record], bool]) -> None:
        """Unless nothing would remain."""
        if 0 < len(dropped := [record for record in records if unwanted(record)]) < len(records):
            notes.append(f"Left out {listed(record.path for record in dropped)}: {reason}.")
            records[:] = [record for record in records if record not in dropped]

    leave_out("earlier output", lambda record: record.ours and record.kind != "picture")
    leave_out("earlier output", lambda record: record.ours)
    leave_out("radiance files among exposures", lambda record: record.kind == "radiance")
    leave_out("BMP or WebP files among other frames", lambda record: family(record.path) == "bitmap")
    originals = {_stem(r) for r in records if r.kind == "raw" or family(r.path) == "fits"}
    leave_out("copies of RAW or FITS frames", lambda r: r.kind == "picture" and _stem(r) in originals)
    longest = max(max(record.shape[:2]) for record in records)
    leave_out(
        "thumbnails", lambda r: r.kind == "picture" and max(r.shape[:2]) <= min(_THUMBNAIL_SIDE, longest / 3)
    )
    return records


def _stem(record: Record) -> str:
    return record.path.stem.casefold()
