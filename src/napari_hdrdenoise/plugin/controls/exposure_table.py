"""Each frame's stated exposure, which the user may edit, beside what the merge found."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import Table
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate, QTableWidgetItem

from ...core.errors import InputError
from ...core.types.bracket import Bracket, frame_name, stated_exposures
from ...io.brackets.typed import format_seconds, parse_exposure
from .fields import tooltip

_COLUMNS = {
    "Frame": "The frame's file, or its place in the stack.",
    "Stated": "Seconds, from the files, with any change of ISO or aperture folded in. Double-click to "
    "type your own, such as 1/250, 4ms or 2.5: all are then used exactly as they stand.",
    "Measured": "The exposure according to the pixels, with the shortest frame as 1.",
    "Used": "The exposure that the merge used, with the shortest frame as 1.",
}
# Shown only for a star field, by their keys in the report.
_OF_STARS = {
    "fwhm": ("FWHM", "The stars' full width at half maximum, in pixels.", "{:.1f}"),
    "sky": ("Sky", "The sky's level above black, in DN.", "{:.0f}"),
    "transparency": ("Clear", "The transparency: the stars' light, with the clear frames as 100%.", "{:.0%}"),
    "weight": ("Weight", "The frame's share of the stack.", "{:.1%}"),
}
_FRAME, _STATED, _MEASURED, _USED = range(4)
_ROW_HEIGHT, _MOST_ROWS = 24, 7


class ExposureTable(Table):
    def __init__(self) -> None:
        tips = _COLUMNS | {title: tip for title, tip, _ in _OF_STARS.values()}
        super().__init__(columns=list(tips), tooltip=tooltip(_COLUMNS["Stated"]), gui_only=True)
        self._stated: list[tuple[str, float]] = []  # each row's text as shown, and its exact value
        table = self.native
        table.setItemDelegate(QStyledItemDelegate(table))  # magicgui's rewrites a name such as 0001
        table.setTextElideMode(Qt.TextElideMode.ElideLeft)  # a frame's number comes last
        table.setWordWrap(False)
        for column, (title, tip) in enumerate(tips.items()):
            table.setHorizontalHeaderItem(column, _cell(title, tip))
        rows, columns = table.verticalHeader(), table.horizontalHeader()
        rows.hide()
        rows.setMinimumSectionSize(_ROW_HEIGHT)
        rows.setDefaultSectionSize(_ROW_HEIGHT)
        columns.setFixedHeight(_ROW_HEIGHT)
        columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        columns.setSectionResizeMode(_FRAME, QHeaderView.ResizeMode.Stretch)
        self._show_stars(False)

    def show_bracket(self, bracket: Bracket | None) -> None:
        self._stated = [] if bracket is None else _stated(bracket)
        self.native.setRowCount(len(self._stated))
        self._show_stars(False)
        for row, (text, _) in enumerate(self._stated):
            name = "" if bracket is None else frame_name(bracket, row)
            self.native.setItem(row, _FRAME, _cell(_without_suffix(name), name))
            self.native.setItem(row, _STATED, QTableWidgetItem(text))
            self.native.setItem(row, _MEASURED, _cell(""))
            self.native.setItem(row, _USED, _cell(""))
        self.native.setFixedHeight(_ROW_HEIGHT * (1 + min(max(len(self._stated), 1), _MOST_ROWS)) + 6)

    def show_results(self, frames: Sequence[Mapping[str, Any]]) -> None:
        """Fill in the "frames" of a radiance's metadata."""
        self._show_stars(stars := any("fwhm" in frame for frame in frames))
        rows = {frame["index"]: frame for frame in frames}
        for row in range(len(self._stated) if stars else 0):
            for column, (key, (_, _, form)) in enumerate(_OF_STARS.items(), len(_COLUMNS)):
                value = rows.get(row, {}).get(key)
                text = (
                    "left out"
                    if row not in rows and key == "weight"
                    else ""
                    if value is None
                    else form.format(value)
                )
                self.native.setItem(row, column, _cell(text))
        for frame in frames:
            for column, key in ((_MEASURED, "measured"), (_USED, "exposure")):
                self.native.setItem(frame["index"], column, _cell(_ratio(frame[key])))

    def typed_exposures(self) -> tuple[float, ...] | None:
        """Every frame's exposure, if the user changed any."""
        texts = [self._text(row, _STATED) for row in range(len(self._stated))]
        if texts == [text for text, _ in self._stated]:
            return None
        if "" in texts:
            raise InputError(f"{self._text(texts.index(''), _FRAME)} needs an exposure too: fill in Stated.")
        rows = zip(texts, self._stated, strict=True)
        return tuple(exact if text == shown else parse_exposure(text) for text, (shown, exact) in rows)

    def _show_stars(self, shown: bool) -> None:
        """The transparency says what the two ratios would, and the dock has no room for all."""
        for column in range(_MEASURED, len(_COLUMNS) + len(_OF_STARS)):
            self.native.setColumnHidden(column, (column < len(_COLUMNS)) == shown)

    def _text(self, row: int, column: int) -> str:
        item = self.native.item(row, column)
        return item.text().strip() if item else ""


def _stated(bracket: Bracket) -> list[tuple[str, float]]:
    stated = stated_exposures(bracket)
    values = [np.nan] * len(bracket) if stated is None else stated.tolist()
    unitless = not bracket.exposures and all(shot.factor for shot in bracket.source.shots)
    as_text = "{:.4g}".format if unitless else format_seconds
    return [(as_text(value) if np.isfinite(value) else "", value) for value in values]


def _without_suffix(name: str) -> str:
    """In a narrow column the suffix would crowd out the frame's number."""
    return re.sub(r"\.[A-Za-z]\w{1,3}$", "", name)


def _ratio(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:.4g}x" if value < 1000 else f"{value:.0f}x"


def _cell(text: str, tip: str = "") -> QTableWidgetItem:
    cell = QTableWidgetItem(text)
    cell.setFlags(Qt.ItemFlag.ItemIsEnabled)
    if tip:
        cell.setToolTip(tooltip(tip))
    return cell
