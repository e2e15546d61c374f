"""The base of every dock widget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from inspect import getdoc
from typing import Any, NamedTuple

from magicgui.widgets import PushButton, Widget
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.compat import isalive
from qtpy.QtWidgets import QWidget

from ...core.errors import Cancelled, InputError
from ...pipeline.compiling import compile_in_background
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


class _Shown(NamedTuple):
    """One channel of a result, with its layers by their identities."""

    head: str
    front: str  # the one on show
    before: Callable[[dict[str, Any]], Any] | None


class Panel(Form):
    """A column of controls with one job at a time, and a message for its outcome.

    A subclass has a docstring, which opens the widget, and the methods `build` and `prepare`.
    """

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(labels=False)
        compile_in_background()
        # Through napari's proxy, a layer is never the same object twice.
        self.viewer: ViewerModel = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.message, self.jobs = Message(), JobBar()
        self._idle_only: list[PushButton] = []
        self._channels: list[_Shown] = []  # of the last result that had layers
        self._made = Result()  # that result, less the layers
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

    def __call__(self, **values: Any) -> Layer | list[Layer] | None:
        """Set controls by name, press the main button and wait. Gives the result's layer, if it has one,
        or a list of one for each of several channels."""
        self.reset_choices()
        self.update(values)
        self.attempt(self.prepare)
        self.jobs.wait()
        if isinstance(self._outcome, Exception):
            raise self._outcome
        if self._outcome is not self._made:
            return None
        return self._results() if len(self._channels) > 1 else self.result

    @property
    def result(self) -> Layer | None:
        return next(iter(self._results()), None)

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
        layers = self._results() if len(self._channels) > 1 else [self.result] if self.result else []
        if not layers:
            raise self._no_result("save")
        return ask_to_save(self.native, self.viewer, layers)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever the layer list changes."""
        if isalive(self.native):
            super().reset_choices()
            if not self._showing and not self._results():
                self._channels, self._made = [], Result()  # a `before` holds the source's pixels

    def _results(self) -> list[Layer]:
        return list(filter(None, (find_layer(self.viewer, each.head) for each in self._channels)))

    def _no_result(self, verb: str) -> InputError:
        return InputError(f"There is no result to {verb}: press {self.run_button.text} first.")

    def _flip(self) -> Work | None:
        sides: dict[Layer, Callable[[], Any]] = {}
        for each in self._channels:
            if (front := find_layer(self.viewer, each.front)) is None:
                continue
            if each.before is None:
                raise InputError("This result has no before to show.")
            exists = before_of(self.viewer, front) is not None
            sides[front] = (lambda: None) if exists else partial(each.before, dict(record_in(front.metadata)))
        if not sides:
            raise self._no_result("compare")
        return lambda: Result(then=partial(self._say_side, {front: make() for front, make in sides.items()}))

    def _say_side(self, sides: dict[Layer, Any]) -> None:
        if fronts := [front for front in sides if front in self.viewer.layers]:
            with self._own_change():
                names = [flip(self.viewer, front, sides[front]).name for front in fronts]
                self.viewer.layers.selection = fronts
            self.message.say(f"On show: {', '.join(names)}.", *self._made.sentences)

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
            self._channels, fronts = [], []
            with self._own_change():
                for each in (result, *result.others):
                    head = show_family(self.viewer, each.specs, each.origin)[0]
                    fronts.append(front := self.viewer.layers.selection.active or head)
                    self._channels.append(_Shown(str(head.unique_id), str(front.unique_id), each.before))
                if result.others:
                    self.viewer.layers.selection = fronts
            self._outcome = self._made = Result(result.sentences)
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
