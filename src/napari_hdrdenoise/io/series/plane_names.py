"""The axes that the names of a set of files spell out, as in img_t003_z012_c1.tif."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product, takewhile
from pathlib import Path

from ...core.errors import InputError
from ..brackets.folders import listed, natural_key
from ..guard import shown

_LABELS = {
    "position": "position pos xy p s f",
    "exposure": "exposure exp e",
    "t": "timepoint time tp t",
    "c": "channel ch c w",
    "z": "slice plane z",
}
_AXIS_OF = {label: axis for axis, labels in _LABELS.items() for label in labels.split()}
# Alone these prove nothing: P1010001 is a photograph, and f8 its aperture.
_WEAK = {"p", "s", "f", "w", "exposure", "exp", "e"}
_FIELD = re.compile(
    rf"(?<![a-z])({'|'.join(_AXIS_OF)})[_-]?(\d+)(?![.,]?\d|[mu]?s(?![a-z\d]))", re.IGNORECASE
)
_MICRO_MANAGER_1 = re.compile(r"^img_(\d{9})_(.+)_(\d{3})$")  # time, channel, depth
_SECONDS = re.compile(r"\d[mu]?s(?![a-z])|short|long", re.IGNORECASE)

Step = int | str


@dataclass(frozen=True)
class NamedFiles:
    steps: dict[str, list[Step]]  # of each axis, in order
    files: dict[tuple[Step, ...], Path]
    labelled: bool = True  # False for plain numbers
    notes: list[str] = field(default_factory=list)

    def ordered(self) -> list[Path]:
        """The files with the last axis running fastest. Raises unless they fill the axes."""
        if gap := self.gap():
            raise InputError(f"{shown(next(iter(self.files.values())).resolve().parent.name)}: {gap}.")
        return [self.files[place] for place in product(*self.steps.values())]

    def gap(self) -> str | None:
        """A clause on the first file that is missing."""
        for axis in {"t", "z"} & set(self.steps):  # any channels and positions may be chosen
            numbers = [int(step) for step in self.steps[axis]]
            stride = min(after - before for before, after in pairwise(numbers))
            for before, after in pairwise(numbers):
                if after - before != stride:
                    what = axis if self.labelled else "the number"
                    return f"there is no file for {what} {before + stride}, between {before} and {after}"
        if missing := math.prod(map(len, self.steps.values())) - len(self.files):
            place = next(each for each in product(*self.steps.values()) if each not in self.files)
            first = ", ".join(f"{axis} {shown(step)}" for axis, step in zip(self.steps, place, strict=True))
            sizes = ", ".join(f"{axis} {len(steps)}" for axis, steps in self.steps.items())
            return f"there is no file for {first}{f' and {missing - 1} more' * (missing > 1)}, of {sizes}"
        return None


def named_files(files: Sequence[Path]) -> NamedFiles | None:
    """None if the names spell out no axis."""
    stems = {file: _MICRO_MANAGER_1.sub(r"t\1_\2_z\3", file.stem.removesuffix(".ome")) for file in files}
    fields = {file: {m[1].lower(): int(m[2]) for m in _FIELD.finditer(stem)} for file, stem in stems.items()}
    tally = Counter(label for found in fields.values() for label in found)
    usual = [label for label in tally if tally[label] > len(files) / 2]
    kept = [file for file in files if all(label in fields[file] for label in usual)]
    counts = {label: len({fields[file][label] for file in kept}) for label in usual}
    labels = [label for label in usual if counts[label] > 1]
    if len(labels) > 1:  # a number that differs in every file is then a counter, as in P001_exp1, P002_exp4
        labels = [label for label in labels if counts[label] < len(kept)]
    if not labels or (len(labels) == 1 and labels[0] in _WEAK):
        return _plainly_numbered(stems)
    columns: dict[str, Sequence[Step]] = {
        _AXIS_OF[label]: [fields[file][label] for file in kept] for label in labels
    }
    if len(columns) < len(labels):  # two labels for one axis, as in a plate's c01 and ch1
        return None
    if len(set(zip(*columns.values(), strict=True))) < len(kept):
        rests = [_FIELD.sub(lambda m: "" if m[1].lower() in labels else m[0], stems[file]) for file in kept]
        axis, columns[axis] = _further_axis(rests, list(columns))
    axes = sorted(columns, key=[*_LABELS, *columns].index)
    places = dict(zip(zip(*(columns[axis] for axis in axes), strict=True), kept, strict=True))
    if len(places) < len(kept):  # as z1 and z01
        return None
    steps = {
        axis: sorted(set(columns[axis]), key=lambda step: natural_key(Path(f"{step}.x"))) for axis in axes
    }
    strays = sorted(set(files) - set(kept))
    notes = [f"Left out {listed(strays)}: not named as the planes are."] * bool(strays)
    return NamedFiles(steps, places, notes=notes)


def _further_axis(rests: list[str], taken: list[str]) -> tuple[str, Sequence[Step]]:
    """From what else tells the files apart: a bare number, an exposure, or a dye's name."""
    parts = _differing(rests)
    if all(map(str.isdecimal, parts)):
        return next(axis for axis in ("t", "z", "number") if axis not in taken), list(map(int, parts))
    timed = all(map(_SECONDS.search, parts))
    return next(
        axis for axis in ("exposure" if timed else "c", "position", "set") if axis not in taken
    ), parts


def _differing(names: list[str]) -> list[str]:
    """Without the whole words and numbers with which all of them begin and end."""
    words = [re.split(r"([\W_]+)", name) for name in names]
    head = _shared(words)
    tail = _shared([each[head:][::-1] for each in words])
    parts = ["".join(each[head : len(each) - tail]) for each in words]
    # Letters may touch a number, as in cellT001, but Cy3 and Cy5 are names.
    numbers = [re.fullmatch(r"(\D*)(\d\d+)", part) for part in parts]
    if all(numbers) and len({match[1] for match in numbers if match}) == 1:
        padded = [match[2] for match in numbers if match]
        return padded if any(number.startswith("0") for number in padded) else parts
    return parts


def _shared(words: list[list[str]]) -> int:
    return len(list(takewhile(lambda column: len(set(column)) == 1, zip(*words, strict=False))))


def _plainly_numbered(stems: dict[Path, str]) -> NamedFiles | None:
    """Names that differ in one number and nothing else."""
    words = [re.split(r"(\d+)", stem) for stem in stems.values()]
    if len(set(map(len, words))) > 1:
        return None
    varying = [column for column in zip(*words, strict=True) if len(set(column)) > 1]
    if len(varying) != 1 or not all(map(str.isdecimal, varying[0])):
        return None
    files: dict[tuple[Step, ...], Path] = {(int(n),): file for n, file in zip(varying[0], stems, strict=True)}
    steps: list[Step] = [*sorted(map(int, varying[0]))]
    return NamedFiles({"t": steps}, files, labelled=False) if len(files) == len(stems) else None
