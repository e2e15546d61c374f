"""Small controls. Each demands its tooltip."""

import html
from collections.abc import Callable, Iterable
from math import isfinite
from typing import Any
from weakref import WeakMethod

from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QLabel, QLineEdit, QPushButton, QWidget

from ...core.errors import InputError

_CAPTION_WIDTH = 78


def tooltip(text: str) -> str:
    """Text that Qt will wrap, and never take for markup."""
    return f"<p>{html.escape(text)}</p>"


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    control = QPushButton(text)
    control.setToolTip(tooltip(tip))
    control.clicked.connect(action)
    return control


class Choice(QComboBox):
    """A combo box that a long entry does not widen."""

    def __init__(self, tip: str, choices: Iterable[str] = (), default: str | None = None) -> None:
        super().__init__()
        self.setToolTip(tooltip(tip))
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.addItems(list(choices))
        if default is not None:
            self.setCurrentText(default)

    def offer(self, entries: Iterable[tuple[str, Any]]) -> None:
        """Replace the (text, value) entries without a signal, keeping the chosen value if it remains."""
        chosen, blocked = self.currentData(), self.blockSignals(True)
        self.clear()
        for text, value in entries:
            self.addItem(text, value)
        self.setCurrentIndex(max(self.findData(chosen), 0))
        self.blockSignals(blocked)


class NumberField(QLineEdit):
    """A number of any size, or nothing for "automatic"."""

    def __init__(self, name: str, tip: str) -> None:
        super().__init__()
        self._name = name
        self.setToolTip(tooltip(tip))
        self.setPlaceholderText("auto")

    def value(self) -> float | None:
        if not (text := self.text().strip()):
            return None
        try:
            if isfinite(number := float(text)):
                return number
        except ValueError:
            pass
        raise InputError(f"{self._name} must be a number such as 2.5, or empty, not {text!r}.")

    def set_value(self, value: float | None) -> None:
        self.setText("" if value is None else f"{value:.7g}")


class PlainLabel(QLabel):
    """Wrapped text that stays text, whatever a file or layer is called. Takes no room while empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)  # a long path must not widen the dock
        self.say(text)

    def say(self, *sentences: str) -> None:
        self.setText("\n\n".join(sentences))
        if self.parent() is not None or not self.text():  # showing an orphan would open a window
            self.setVisible(bool(self.text()))


class Form(QWidget):
    """Labelled rows."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str | None, control: QWidget) -> None:
        """Add a row. With no label, the control takes the whole width."""
        if label is None:
            self._rows.addRow(control)
        else:
            caption = QLabel(label)
            caption.setMinimumWidth(_CAPTION_WIDTH)  # so that forms above each other line up
            caption.setToolTip(control.toolTip())
            self._rows.addRow(caption, control)

    def show_row(self, control: QWidget, visible: bool) -> None:
        for part in (control, self._rows.labelForField(control)):
            if part is not None:
                part.setVisible(visible)


def side_by_side(*controls: QWidget) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for control in controls:
        layout.addWidget(control)
    return row


def follow(emitter: Any, method: Any) -> None:
    """Call a widget's method on each napari event, for as long as the widget exists."""
    reference = WeakMethod(method)

    def relay(event: Any) -> None:
        if (bound := reference()) is not None and isalive(bound.__self__):
            bound(event)
        else:  # not on `destroyed`: a closure that the garbage collector has emptied crashes when Qt calls it
            emitter.disconnect(relay)

    emitter.connect(relay)
