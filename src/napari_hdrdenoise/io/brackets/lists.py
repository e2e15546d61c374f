"""The columns of numbers in an exposure list, however it was typed. `sidecar` decides what they mean."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath

from .typed import quantity, tidy

_EXPOSURE_WORDS = re.compile(r"exp|time|shutter|speed|sec|factor|stop|(?<![a-z])(ev|[mu\u03bc]s|t)(?![a-z])")
_OTHER_WORDS = re.compile(r"iso|gain|f/|f.?(stop|num)|aperture|index|frame|^(no|nr|n|id|#)$|date|stamp")
_STRONG_DELIMITER = re.compile(r"[;\t|]")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?P<mark>[,.' \u2019])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?")


@dataclass(frozen=True)
class Column:
    """One number for each frame."""

    words: tuple[str, ...]  # as typed
    label: str  # its heading, or else all the text that is not data
    headed: bool = False  # its own heading says that it holds exposures


def named_columns(text: str, files: list[str]) -> list[Column]:
    """From rows that name the files, perhaps with a folder or another suffix. Every file needs a row."""
    lines, rows = _lines(text), []
    for file in files:
        stem = re.escape(tidy(PurePath(file).stem))
        # A bare number is a value, unless it has a suffix.
        suffix = r"(?:\.[a-z][a-z0-9]{1,4})" + ("{1,2}" if quantity(PurePath(file).stem) else "{0,2}")
        name = re.compile(rf"""(?:^|(?<=[\s,;=]))["']?(?:[^\s,;]*[/\\])?{stem}{suffix}["']?(?=$|[\s,;:=])""")
        found = next(((line, match) for line, _ in lines if (match := name.search(line))), None)
        if found is None:
            return []
        line, match = found
        before, after = line[: match.start()], line[match.end() :]
        # What parts the name from its neighbour parts all fields, whatever a note holds.
        commas = after[:1] == "," if after else before.endswith(",")
        row = f"{before}file{'' if commas else ' '}{after.lstrip(':= ')}"
        rows.append(_fields(row, commas=commas and bool(_STRONG_DELIMITER.search(row))))
    return list(_columns(rows, lines))


def unnamed_columns(text: str, count: int) -> list[Column]:
    """From a row or a column of just `count` numbers, perhaps after a line with the count."""
    lines = _lines(text)
    # "NA = 1.45" is a setting, and a line that names a file is about that file.
    data = [line for line, _ in lines if not re.search(r"\w\.[a-z][a-z0-9]{1,4}\b", line)]
    commas = any(re.fullmatch(r"[a-z][^,;\t]*(,[a-z][^,;\t]*)+", line) for line in data)  # a CSV heading
    rows = [row for line in data if (row := _fields(line, commas=commas)) and quantity(row[0])]
    if len(rows) == count + 1 and rows[0] == [str(count)]:
        rows = rows[1:]
    columns = list(_columns(rows, lines)) if len(rows) == count else []
    for line in data:
        values = re.split("[:=]", line)[-1].strip("[]() ")
        for words in (_fields(values, commas=commas), re.split(r"[,\s]+", values)):
            numbers = (
                words[1:] if words and _EXPOSURE_WORDS.search(words[0]) and not quantity(words[0]) else words
            )
            if len(numbers) == count and all(map(quantity, numbers)) and len(rows) != count:
                columns.append(Column(tuple(numbers), _prose(lines)))
                break
    return columns


def _lines(text: str) -> list[tuple[str, str]]:
    """Each line's data and its comment."""
    visible = "".join(c for c in text if unicodedata.category(c) != "Cf")
    parts = (re.split(r"(?:^|(?<=\s))(?:#|//|%)", line, maxsplit=1) for line in visible.splitlines())
    return [(tidy(part[0][:2000]), tidy(part[-1][:2000]) if len(part) > 1 else "") for part in parts]


def _fields(line: str, *, commas: bool = False) -> list[str]:
    unquoted = re.sub(r'(?<![0-9])"[^"]*"', "", line)  # after a digit it means seconds
    if not commas and (delimiter := _STRONG_DELIMITER.search(unquoted)):
        fields = next(csv.reader([_STRONG_DELIMITER.sub(delimiter[0], line)], delimiter=delimiter[0]))
    elif commas or re.search(
        r'(^|, ?)"|[a-z],\S|[0-9],[a-z]', line
    ):  # CSV: a quote, or a comma against a word
        fields = next(csv.reader([line], skipinitialspace=True))
    else:  # a comma that is part of one number is its decimal mark
        words = re.split(r",? +,?", line)
        fields = [part for word in words for part in ([word] if quantity(word) else word.split(","))]
    fields = [field.strip() for field in fields]
    fields = [field.strip("\"' ") if field[0] in "\"'" else field for field in fields if field]
    return list(map(_ungrouped, fields))


def _ungrouped(field: str) -> str:
    """4'000 or 1,000.5 without the mark for thousands. 4,000 is a number as it stands, and so in doubt."""
    match = _GROUPED.fullmatch(field)
    return field.replace(match["mark"], "") if match and not quantity(field) else field


def _prose(lines: list[tuple[str, str]]) -> str:
    """Comments, and the words of lines that hold no file name."""
    words = (word for line, _ in lines if not re.search(r"\w\.[a-z]", line) for word in _fields(line))
    return " ".join([*(word for word in words if not quantity(word)), *(comment for _, comment in lines)])


def _columns(rows: list[list[str]], lines: list[tuple[str, str]]) -> Iterator[Column]:
    width = min(map(len, rows))
    candidates = (_fields(line or comment) for line, comment in lines)
    headings = [
        row
        for row in candidates
        if len(row) == width and not any(map(quantity, row)) and any(map(_EXPOSURE_WORDS.search, row))
    ]
    for index in range(width):
        words = tuple(row[index] for row in rows)
        heading = headings[-1][index] if headings else ""
        headed = bool(_EXPOSURE_WORDS.search(heading)) and not re.search(r"f.?stop|stamp|date", heading)
        if all(map(quantity, words)) and (headed or not _OTHER_WORDS.search(heading)):
            yield Column(words, heading or _prose(lines), headed)
