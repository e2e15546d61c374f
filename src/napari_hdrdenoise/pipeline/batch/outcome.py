"""What became of each bracket, and the summary that lists it."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Literal

from ...core.errors import InputError
from ...io.guard import shown
from ...io.output import atomic, check_output

SUMMARY = "summary.csv"

_COLUMNS = ("name", "status", "frames", "output", "message", "files")
_HEADING = ",".join(_COLUMNS).encode("utf-8-sig")  # without the mark, Excel garbles all but ASCII


@dataclass(frozen=True)
class Outcome:
    name: str  # with its folders below the batch's
    status: Literal["planned", "merged", "denoised", "kept", "failed", "stray"]
    files: tuple[Path, ...]
    output: Path | None = None
    message: str = ""  # why it failed or is a stray, what series is planned, or the warnings
    stack: bool = False  # it is planned or done as a series with no bracket


def tally(outcomes: Iterable[Outcome]) -> str:
    """Such as "2 merged, 1 failed, 5 stray shots"."""
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        status = "stack" if outcome.stack and outcome.status == "planned" else outcome.status
        counts[status] += len(outcome.files) if outcome.status == "stray" else 1
    words = {
        "planned": "to merge",
        "stack": "to denoise",
        "merged": "merged",
        "denoised": "denoised",
        "kept": "kept from an earlier run",
        "failed": "failed",
        "stray": "stray shot" + "s" * (counts["stray"] != 1),
    }
    return ", ".join(f"{counts[status]} {word}" for status, word in words.items() if counts[status])


def check_summary(folder: Path, *, overwrite: bool) -> None:
    """Each run replaces our summary, but nobody else's file of that name."""
    path = folder / SUMMARY
    check_output(path, overwrite=True)
    if path.exists() and path.stat().st_size and not overwrite:
        with path.open("rb") as file:
            if (
                b"name" not in (start := file.read(100)) or b"status" not in start
            ):  # a spreadsheet may resave it
                raise InputError(f"{shown(path)}: it is not a batch's summary; replace it with --overwrite.")


def write_summary(folder: Path, outcomes: Iterable[Outcome]) -> None:
    text = StringIO()
    rows = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for each in outcomes:
        output = each.output.relative_to(folder).as_posix() if each.output else ""
        files = " | ".join(path.name for path in each.files)
        rows.writerow(
            [_text(each.name), each.status, len(each.files), *map(_text, (output, each.message, files))]
        )
    with atomic(folder / SUMMARY, overwrite=True) as file:
        file.write(_HEADING + b"\r\n" + text.getvalue().encode())


def _text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula, or reading 1-3 as a date."""
    cell = shown(cell)
    numeric = cell and not any(letter.isalpha() and letter not in "eE" for letter in cell)
    return f"'{cell}" if numeric or cell.lstrip().startswith(("=", "+", "-", "@", "'")) else cell
