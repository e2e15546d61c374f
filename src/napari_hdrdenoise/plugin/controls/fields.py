"""magicgui's controls, with the little that they lack here."""

import html
from collections.abc import Callable
from contextlib import suppress
from math import isfinite, log
from typing import Any
from weakref import WeakMethod

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, Slider, Widget
from magicgui.widgets.bases import ValuedContainerWidget
from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy

_STEPS = 200


def tooltip(text: str) -> str:
    """Text that Qt will wrap, and never take for markup."""
    return f"<p>{html.escape(text)}</p>"


def described(name: str, tip: str) -> dict[str, Any]:
    """The keywords that every control needs."""
    return {"name": name, "label": name.replace("_", " ").capitalize(), "tooltip": tooltip(tip)}


def button(text: str, tip: str, action: Callable[[], object]) -> PushButton:
    control = PushButton(text=text, tooltip=tooltip(tip), gui_only=True)
    control.changed.connect(action, max_args=0)
    return control


def side_by_side(*controls: Widget, **options: Any) -> Container:
    row = Container(widgets=controls, layout="horizontal", labels=False, gui_only=True, **options)
    row.margins = (0, 0, 0, 0)
    return row


class Choice(ComboBox):
    """Keeps its value when the entry is renamed, and is not widened by a long one. None shows as "auto"."""

    null_string = "auto"

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)

    def reset_choices(self, *_: Any) -> None:
        chosen = self.value
        with self.changed.blocked():
            self.native.clear()  # magicgui matches entries by their text, and keeps their old order
            super().reset_choices()
            if chosen in self.choices:
                self.value = chosen
        if self.value != chosen:
            self.changed.emit(self.value)


class Number(ValuedContainerWidget[Any]):
    """A number of any size, which a spin box cannot hold, with a slider if it has a `span`.

    Empty, it stands for its default, where None means automatic. Text that is no number is kept as the value.
    """

    def __init__(self, value: float | None, span: Any = None, kind: type = float, **more: Any) -> None:
        self._default, self._span, self._kind = value, span, kind
        self.field = LineEdit(tooltip=more.get("tooltip"))
        self.field.native.editingFinished.connect(self._on_typed)
        parts: list[Widget] = [self.field]
        if span is not None:
            self.field.native.setFixedWidth(100)
            self.slider = Slider(max=_STEPS, readout=False, tooltip=self.field.tooltip)
            self.slider.changed.connect(self._on_slid)
            parts.insert(0, self.slider)
        super().__init__(widgets=parts, layout="horizontal", labels=False, **more)
        self.margins = (0, 0, 0, 0)
        self.show_automatic(None)

    def get_value(self) -> Any:
        text = self.field.value.strip()
        with suppress(ValueError):
            if isfinite(number := self._kind(text)):
                return number
        return text or self._default

    def set_value(self, value: Any) -> None:
        self.field.value = "" if value is None else str(value).removesuffix(".0")
        self._place(self.value)
        self.changed.emit(self.value)

    def show_automatic(self, chosen: float | None) -> None:
        """Show what the empty field stands for: in grey, and by the slider's place."""
        automatic = "auto" if chosen is None else f"auto: {chosen:.{3 if self._span else 5}g}"
        self.field.native.setPlaceholderText(automatic if self._default is None else f"{self._default:g}")
        self._place(chosen if self.value is None else self.value)

    def _on_typed(self) -> None:
        if self.field.native.isModified():  # not when the focus merely passed through
            self.field.native.setModified(False)
            self.set_value(self.field.value)

    def _on_slid(self, step: int) -> None:
        """Logarithmic, if the span is above 0."""
        (low, high), part = self._span, step / _STEPS
        value = low * (high / low) ** part if low > 0 else low + (high - low) * part
        self.field.value = f"{min(max(float(f'{value:.3g}'), low), high):.7g}"
        self.changed.emit(self.value)

    def _place(self, value: Any) -> None:
        if self._span is not None and not isinstance(value, str | None):
            low, high = self._span
            value = min(max(value, low), high)
            part = log(value / low, high / low) if low > 0 else (value - low) / (high - low)
            with self.slider.changed.blocked():
                self.slider.value = round(_STEPS * part)


class Message(Label):
    """Wrapped text that stays text, whatever a file or layer is called. Takes no room while empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__(gui_only=True)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)  # for long paths
        self.native.setWordWrap(True)
        self.say(text)

    def say(self, *sentences: str) -> None:
        self.value = "\n\n".join(sentences)
        if self.native.parent() is not None or not self.value:  # showing an orphan would open a window
            self.visible = bool(self.value)


def follow(emitter: Any, method: Any) -> None:
    """Call a widget's method on each napari event, for as long as the widget exists."""
    reference = WeakMethod(method)

    def relay(event: Any) -> None:
        if (bound := reference()) is not None and isalive(getattr(bound.__self__, "native", bound.__self__)):
            bound(event)
        else:  # not on `destroyed`: a closure that the garbage collector has emptied crashes when Qt calls it
            emitter.disconnect(relay)

    emitter.connect(relay)
