"""The base of every dock widget."""

from collections.abc import Callable
from typing import Any, TypeVar

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QPushButton, QScrollArea, QVBoxLayout, QWidget

from ...core.errors import InputError
from .fields import PlainLabel, button, side_by_side
from .job import JobBar

Result = TypeVar("Result")

_WIDTH = 340
_TALLEST_UNSCROLLED = 240
_TITLE_AND_MESSAGE = 90


class Panel(QScrollArea):
    """A column of controls with one job at a time, and a message for its outcome.

    A subclass adds its controls, then `add_run_button`. The button's action reads the controls,
    raises `InputError` for a mistake, and calls `run`.
    """

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self.message = PlainLabel()
        self.jobs = JobBar()
        self.jobs.failed.connect(self._report)
        self.jobs.cancelled.connect(self._say_cancelled)
        self.jobs.busy_changed.connect(self._on_busy)
        self._idle_only: list[QWidget] = []
        self._placed = False

        content = QWidget()
        self._column = QVBoxLayout(content)
        self._column.addStretch()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def add(self, *controls: QWidget, stretch: int = 0) -> None:
        for control in controls:
            self._column.insertWidget(self._column.count() - 1, control, stretch)

    def action_button(self, text: str, tip: str, action: Callable[[], None]) -> QPushButton:
        """A button that waits for the job, and whose user's mistakes become the message."""
        control = button(text, tip, lambda: self.attempt(action))
        self._idle_only.append(control)
        return control

    def add_run_button(self, text: str, tip: str, action: Callable[[], None], *others: QWidget) -> None:
        """The main button with any others beside it, and under them the progress and the message."""
        self.run_button = self.action_button(text, tip, action)
        self.add(side_by_side(self.run_button, *others), self.jobs, self.message)

    def attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (InputError, OSError) as error:
            self._report(error)

    def run(self, work: Callable[[], Result], done: Callable[[Result], None]) -> None:
        """Call `work` off the GUI thread, then `done` on it. `work` must not touch layers or controls."""
        self.message.say()
        if window := self.window():
            window.installEventFilter(self)
        self.jobs.start(work, done)

    def sizeHint(self) -> QSize:
        content = self.widget()
        return QSize(_WIDTH, content.sizeHint().height() + 8 if content else 0)

    def minimumSizeHint(self) -> QSize:
        """Small panels stay whole when several share the dock; tall ones scroll."""
        return QSize(_WIDTH, min(self.sizeHint().height(), _TALLEST_UNSCROLLED))

    def showEvent(self, event: QShowEvent | None) -> None:
        super().showEvent(event)
        if not self._placed:
            self._placed = True
            QTimer.singleShot(0, self._claim_height)

    def _claim_height(self) -> None:
        """Qt gives a new dock only its least height, however much room its neighbour wastes."""
        dock, window = self.parent(), self.window()
        if isinstance(dock, QDockWidget) and isinstance(window, QMainWindow):
            window.resizeDocks(
                [dock], [self.sizeHint().height() + _TITLE_AND_MESSAGE], Qt.Orientation.Vertical
            )

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Close:  # of the viewer
            self.jobs.cancel()
        if event is not None and event.type() == QEvent.Type.LayoutRequest and watched is self.widget():
            self.updateGeometry()
        return super().eventFilter(watched, event)

    def changeEvent(self, event: QEvent | None) -> None:
        # napari closes a widget by taking it out of its dock, and sends no close event.
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.jobs.cancel()
        super().changeEvent(event)

    def _on_busy(self, busy: bool) -> None:
        for control in self._idle_only:
            control.setEnabled(not busy)

    def _say_cancelled(self) -> None:
        self.message.say("Cancelled.")

    def _report(self, error: Any) -> None:
        if isinstance(error, InputError | OSError):
            self.message.say(str(error))
        elif isinstance(error, MemoryError):
            self.message.say("There is not enough memory: remove some layers, or use fewer frames.")
        else:  # our fault: napari shows the traceback, for a bug report
            self.message.say(f"Unexpected error: {error!r}")
            raise error
