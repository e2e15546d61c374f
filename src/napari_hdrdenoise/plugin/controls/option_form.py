"""Controls built from a function's `Option` annotations."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from math import log
from typing import Any

from qtpy.QtCore import Qt, Signal  # type: ignore[attr-defined]
from qtpy.QtWidgets import QSlider

from ...core.types.option import Option, options_of
from .fields import Form, NumberField, side_by_side

_STEPS = 200


class OptionForm(Form):
    """A number field for each option, with a slider if it has a span. An empty field means the default."""

    changed = Signal()

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self.fields: dict[str, NumberField] = {}
        self.sliders: dict[str, _Slider] = {}
        self._options = options_of(function)
        for name, option in self._options.items():
            self._add_option(name, option)
        self.show_automatic({})

    def show_automatic(self, chosen: Mapping[str, float]) -> None:
        """Show what each empty field stands for: in grey, and by its slider's place."""
        for name, field in self.fields.items():
            if field.text():
                continue
            default = self._options[name].default
            value = chosen.get(name) if default is None else default
            field.setPlaceholderText(
                "auto" if value is None else f"{'auto: ' * (default is None)}{value:.3g}"
            )
            if value is not None and name in self.sliders:
                self.sliders[name].place(value)

    def values(self) -> dict[str, float]:
        values = {name: field.value() for name, field in self.fields.items()}
        return {name: value for name, value in values.items() if value is not None}

    def _add_option(self, name: str, option: Option) -> None:
        label = name.replace("_", " ").capitalize()
        default = "auto" if option.default is None else f"{option.default:g}"
        field = self.fields[name] = NumberField(label, f"{option.help} Empty means {default}.")
        field.editingFinished.connect(self._on_typed)
        if option.span is None:
            self.add(label, field)
            return
        slider = self.sliders[name] = _Slider(field, *option.span)
        slider.valueChanged.connect(self.changed)
        field.setFixedWidth(100)
        row = side_by_side(slider, field)
        row.setToolTip(field.toolTip())
        self.add(label, row)

    def _on_typed(self) -> None:
        edited = [field for field in self.fields.values() if field.isModified()]
        for field in edited:
            field.setModified(False)
        if edited:  # not when the focus merely passed through
            self.show_automatic({})
            self.changed.emit()


class _Slider(QSlider):
    """Drives a field: logarithmically, if the span is above 0."""

    def __init__(self, field: NumberField, low: float, high: float) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._field, self._low, self._high = field, low, high
        self.setRange(0, _STEPS)
        self.setToolTip(field.toolTip())
        self.valueChanged.connect(self._to_field)
        field.textEdited.connect(self._from_field)

    def _to_field(self, step: int) -> None:
        low, high, part = self._low, self._high, step / _STEPS
        value = low * (high / low) ** part if low > 0 else low + (high - low) * part
        self._field.set_value(min(max(float(f"{value:.3g}"), low), high))

    def _from_field(self) -> None:
        with suppress(ValueError):  # empty, or half typed
            self.place(float(self._field.text()))

    def place(self, value: float) -> None:
        """Move without driving the field."""
        low, high = self._low, self._high
        value = min(max(value, low), high)
        step = round(_STEPS * (log(value / low, high / low) if low > 0 else (value - low) / (high - low)))
        self.blockSignals(True)
        self.setValue(step)
        self.blockSignals(False)
