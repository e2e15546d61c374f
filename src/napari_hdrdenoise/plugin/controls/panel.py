"""The base of every dock widget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from inspect import getdoc
from typing import Any

from magicgui.widgets import PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.compat import isalive
from qtpy.QtWidgets import QWidget

from ...core.errors import Cancelled, InputError
from ..layers.before import before_of, flip
from ..layers.results import Result, Work, find_layer, show_family
from ..layers.spec import record_in
from ..popups import literal
from .choosers import LayerChooser
from .fields import Message, button, follow, side_by_side
from .forms import Form
from .job import JobBar
from .saving import ask_to_save
from .scroller import Scroller

Action = Callable[[], Work | None]  # reads the controls and gives the work, or raises `InputError`


class Panel(Form):
    """A column of controls with one job at a time, and a message for its outcome.

    A subclass has a docstring, which opens the widget, and the methods `build` and `prepare`.
    """

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        # Through napari's proxy, a layer is never the same object twice.
        self.viewer: ViewerModel = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.message, self.jobs = Message(), JobBar()
        self._idle_only: list[PushButton] = []
        self._result = self._front = ""  # the identities of the last result, and of its layer on show
        self._made = Result()  # the last that had layers, less the layers
        self._outcome: Result | Exception = Result()  # of the last action, likewise
        self._showing = False
        self.margins = (9, 6, 9, 6)
        self._column = self.native.layout()
        self._scroller = Scroller(self.native)

        self.append(Message(" ".join((getdoc(self) or "").split())))
        self.build()
        self._column.addStretch()
        self._on_selection()
        follow(self.viewer.layers.selection.events.changed, self._on_selection)
        self.jobs.busy_changed.connect(self._on_busy)
        self.jobs.cancelled.connect(self._on_cancelled)
        self._scroller.window_closed.connect(self.jobs.cancel)
        self.native_parent_changed.connect(self._on_parent)

    def build(self) -> None:
        """Add the controls, and call `add_buttons`."""
        raise NotImplementedError

    def prepare(self) -> Work | None:
        """Read the controls, and give the work. That runs on a thread, and must not touch them or layers."""
        raise NotImplementedError

    def __call__(self, **values: Any) -> Layer | None:
        """Set controls by name, press the main button and wait. Gives the result's layer, if it has one."""
        self.reset_choices()
        self.update(values)
        self.attempt(self.prepare)
        self.jobs.wait()
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self.result if self._outcome is self._made else None

    @property
    def result(self) -> Layer | None:
        return find_layer(self.viewer, self._result)

    def add_buttons(
        self, text: str, tip: str, *others: Widget, before: bool = False, save: bool = False
    ) -> None:
        """The main button and those beside it, and under them the progress and the message."""
        self.run_button = self.action_button(text, tip, self.prepare)
        if before:
            tip = "Switch between the result and what it was made from, at one contrast."
            self.before_button = self.action_button("Before / after", tip, self._flip)
            others += (self.before_button,)
        if save:
            self.save_button = self.action_button("Save…", "Save the result.", self.prepare_saving)
            others += (self.save_button,)
        self.extend([side_by_side(self.run_button, *others), self.jobs, self.message])

    def add_below(self, *views: QWidget, stretch: int = 100) -> None:
        """What magicgui lacks, such as plots. These come last."""
        for view in views:
            self._column.addWidget(view, stretch)

    def action_button(self, text: str, tip: str, action: Action) -> PushButton:
        """A button that waits for the job, and whose user's mistakes become the message."""
        self._idle_only.append(button(text, tip, partial(self.attempt, action)))
        return self._idle_only[-1]

    def attempt(self, action: Action) -> None:
        self._outcome = Result()
        try:
            work = action()
        except (InputError, OSError) as error:
            self.jobs.cancel()  # or an older job's result would bury the message
            self._finish(error)
            return
        if work is not None:
            self.message.say()
            self.native.window().installEventFilter(self._scroller)
            self.jobs.start(work, self._finish)

    def prepare_saving(self) -> Work | None:
        return ask_to_save(self.native, self.viewer, self._required(self.result, "save"))

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever the layer list changes."""
        if isalive(self.native):
            super().reset_choices()
            if self.result is None:
                self._made = Result()  # its `before` holds the source's pixels

    def _required(self, layer: Layer | None, verb: str) -> Layer:
        if layer is None:
            raise InputError(f"There is no result to {verb}: press {self.run_button.text} first.")
        return layer

    def _flip(self) -> Work | None:
        front = self._required(find_layer(self.viewer, self._front), "compare")
        make, record = self._made.before, dict(record_in(front.metadata))
        if make is None:
            raise InputError("This result has no before to show.")
        exists = before_of(self.viewer, front) is not None
        return lambda: Result(then=partial(self._say_side, front, None if exists else make(record)))

    def _say_side(self, front: Layer, data: Any) -> None:
        if front in self.viewer.layers:
            with self._own_change():
                self.message.say(f"On show: {flip(self.viewer, front, data).name}.", *self._made.sentences)

    @contextmanager
    def _own_change(self) -> Iterator[None]:
        """Following the selection to our own result would feed it to the next run."""
        self._showing = True
        try:
            yield
        finally:
            self._showing = False

    def _finish(self, outcome: Result | Exception) -> None:
        self._outcome = outcome
        if isinstance(outcome, Result):
            self._show(outcome)
        elif isinstance(outcome, InputError | OSError):
            self.message.say(str(outcome))
        elif isinstance(outcome, MemoryError):
            self.message.say("There is not enough memory: remove some layers, or use fewer frames.")
        else:  # our fault: napari shows the traceback, for a bug report
            self.message.say(f"Unexpected error: {outcome!r}")
            raise RuntimeError(literal(self.message.value)) from outcome

    def _show(self, result: Result) -> None:
        if result.specs:
            with self._own_change():
                layers = show_family(self.viewer, result.specs, result.origin)
            front = self.viewer.layers.selection.active or layers[0]
            self._result, self._front = str(layers[0].unique_id), str(front.unique_id)
            self._outcome = self._made = Result(result.sentences, before=result.before)
        self.message.say(*result.sentences)
        result.then()

    def _on_selection(self, _: object = None) -> None:
        for control in () if self._showing else self.controls().values():
            if isinstance(control, LayerChooser):
                control.reset_choices()  # a new layer is selected before napari announces it
                control.follow_selection()

    def _on_parent(self, parent: object) -> None:
        if parent is None:  # napari closes a widget by taking it out of its dock, and sends no close event
            self.jobs.cancel()

    def _on_busy(self, busy: bool) -> None:
        for control in self._idle_only:
            control.enabled = not busy

    def _on_cancelled(self) -> None:
        if isalive(self.native):
            self._outcome = Cancelled()
            self.message.say("Cancelled.")
