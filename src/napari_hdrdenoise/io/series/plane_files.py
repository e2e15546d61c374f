"""One series from files that each hold a plane or a stack of it, opened only when they are read."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core.compute.lazy import Index, lazy_array, window
from ...core.compute.parallel import checkpoint
from ...core.errors import InputError
from ...core.types.series import Series, changes_along, describe_axes, leading_shape, of_channels
from ..guard import reading, shown
from ..metadata.channels import channel_metadata
from ..metadata.ome import stage_placement, stated_in_summary
from .plane_names import NamedFiles

Open = Callable[[Path], Series]

_SURVEYED = 1000  # files whose headers are read at once; the rest are checked as their pixels are read
_FEWEST_NUMBERED, _LONGEST_BRACKET = 4, 32
# Ratios of contrast between neighbouring files. Most of a bracket's exceed the first, which is below a third
# of a stop. With repeats only one may, but that exceeds the second.
_STEP, _JUMP = 1.15, 1.7


def is_one_series(named: NamedFiles, files: Sequence[Path], read: Open) -> bool:
    """False for exposures, which may be numbered too, or named t1, t10 and t100 for their times."""
    first = read(files[0])
    if len(first.metadata.get("files", ())) > 1 or set(named.steps) & set(first.axes):
        return False  # their own metadata has linked them, or contradicts their names
    if len(named.steps) > 1:
        return True
    if list(files) != sorted(files, key=_place_in(named)):  # the order that --exposures follows
        return False
    if "t" not in named.steps:
        return True
    if not named.labelled and (len(files) < _FEWEST_NUMBERED or leading_shape(first)):
        return False
    if named.labelled and len(files) > _LONGEST_BRACKET:
        return True
    timed = list(named.files.values())
    spread = timed[_LONGEST_BRACKET :: len(timed) // _LONGEST_BRACKET + 1]
    return not _differ_in_exposure(timed[:_LONGEST_BRACKET] + spread, read, repeats=not named.labelled)


def assembled(named: NamedFiles, read: Open) -> Series:
    files, shape = named.ordered(), tuple(map(len, named.steps.values()))
    first, numbers = read(files[0]), np.arange(len(files)).reshape(shape)

    @lru_cache(4)  # few, since a process may hold only so many files open
    def part(number: int) -> Series:
        found = read(files[number])
        if (found.sizes, found.data.dtype) != (first.sizes, first.data.dtype):
            raise InputError(
                f"{shown(files[number].name)} ({kind_of(found)}) differs from {shown(files[0].name)} "
                f"({kind_of(first)}), so they are not planes of one series."
            )
        return found

    def firsts(axis: str) -> list[Series]:
        """The first file of each step along an axis, without the data that would keep it open."""
        index = tuple(slice(None) if name == axis else 0 for name in named.steps)
        return [replace(part(int(at)), data=first.data) for at in np.ravel(numbers[index])]

    def read_plane(index: Index, rows: slice, columns: slice) -> np.ndarray:
        return window(part(int(numbers[index[: len(shape)]])).data, index[len(shape) :], rows, columns)

    seconds = np.full((len(files), *leading_shape(first)), np.nan)
    notes = dict.fromkeys(named.notes)
    for done, number in enumerate(surveyed := _surveyed(files)):
        checkpoint(done / len(surveyed))
        seconds[number] = np.nan if part(number).exposures is None else part(number).exposures
        notes |= dict.fromkeys(part(number).metadata.get("warnings", ()))
    with reading(record := files[0].with_name("metadata.txt")):
        summary = stated_in_summary(_summary_in(record))
    metadata = {**summary.looks, **first.metadata, "warnings": list(notes), "files": list(map(str, files))}
    names = first.channels or summary.channels * (len(summary.channels) == first.sizes.get("c", 1))
    if "c" in named.steps:
        names, looks = _channels(firsts("c"), named.steps["c"], summary.channels)
        metadata |= summary.looks | looks
    if "position" in named.steps:
        places = [each.metadata.get("translation", {}) for each in firsts("position")]
        metadata |= stage_placement([[place.get(axis, 0) for axis in "xyz"] for place in places])
    if len(shape) == 1:
        metadata["frame_files"] = metadata["files"]
    return Series(
        lazy_array(shape + first.data.shape, first.data.dtype, len(shape) + seconds.ndim - 1, read_plane),
        (*named.steps, *first.axes),
        exposures=seconds.reshape(shape + seconds.shape[1:]),
        channels=names,
        scale={axis: step for axis, step in summary.scale.items() if step > 0} | dict(first.scale),
        metadata=metadata,
    )


def kind_of(series: Series) -> str:
    return f"{describe_axes(series)}, {series.data.dtype}"


def _place_in(named: NamedFiles) -> Callable[[Path], Any]:
    places = {file: place for place, file in named.files.items()}
    return lambda file: places.get(file, ())


def _surveyed(files: list[Path]) -> list[int]:
    """The first ones, and the smallest and the largest, which are the likeliest to be odd."""
    with reading(files[0].parent):
        sizes = [file.stat().st_size for file in files]
    return sorted({*range(len(files))[:_SURVEYED], int(np.argmin(sizes)), int(np.argmax(sizes))})


def _channels(
    parts: list[Series], steps: Sequence[int | str], stated: Sequence[str]
) -> tuple[Sequence[str], dict[str, Any]]:
    """The names that the files state, or else the acquisition's summary, or else the files' names."""
    choices = (
        [name for part in parts for name in part.channels],
        stated,
        [s for s in steps if isinstance(s, str)],
    )
    names = next((names for names in choices if len(set(names)) == len(parts) == len(names)), ())
    keys = "channel_colours", "wavelengths"
    return names, channel_metadata(*([of_channels(part, key)[0] for part in parts] for key in keys))


def _summary_in(path: Path) -> dict[str, Any]:
    """From Micro-Manager's metadata.txt. The rest of that is long, and unfinished if the run was stopped."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            text = re.split(r'"Summary"\s*:\s*(?=\{)', file.read(4_000_000), maxsplit=1)[1]
        return json.JSONDecoder().raw_decode(text)[0]
    except (OSError, IndexError, ValueError):
        return {}


def _differ_in_exposure(files: list[Path], read: Open, *, repeats: bool) -> bool:
    seconds, contrasts = [], []
    for part in map(read, files):
        middle = tuple(size // 2 for size in leading_shape(part))
        seconds.append(np.nan if part.exposures is None else part.exposures[middle])
        sample = window(part.data, middle)[::2, ::2].astype(np.float32)
        contrasts.append(float(np.nan_to_num(sample, posinf=0, neginf=0).std()))
    if changes_along(np.array(seconds), 0):
        return True
    steps = np.diff(np.log([contrast for contrast in contrasts if contrast > 0]))  # no blank frames
    if not steps.size:
        return False
    # A flash is a jump that does not last, and bleaching lasts but is no jump.
    lasting_jump = min(np.abs(steps).max(), abs(steps.sum())) > np.log(_JUMP)
    return bool(np.median(np.abs(steps)) > np.log(_STEP) or (repeats and lasting_jump))
