"""Work off the GUI thread, with a progress bar and a Cancel button.

The thread touches nothing of Qt's: a timer looks in on it. So a widget or viewer that is closed
during a run leaves no signal to arrive at a deleted object.
"""

import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QCoreApplication, QTimer, Signal  # type: ignore[attr-defined]
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from ...core.compute.parallel import Monitor, monitored
from .fields import button

_POLL_MS = 20
_PROGRESS_MS = 300  # each step of the bar redraws the whole window, which takes a core without a GPU


class Job(threading.Thread):
    """One call of `work`. Not a daemon, so that a file being written at exit is cleared away."""

    def __init__(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        super().__init__(name="hdrdenoise job")
        self.work, self.done = work, done
        self.monitor = Monitor(self._note)
        self.progress = ("Working", 0.0)
        self.result: Any = None
        self.error: Exception | None = None

    def cancel(self) -> None:
        self.monitor.cancel()

    def _note(self, stage: str, fraction: float) -> None:
        self.progress = (stage or "Working", fraction)

    def run(self) -> None:
        try:
            with monitored(self.monitor):
                self.result = self.work()
        except Exception as error:
            self.error = error


class JobBar(QWidget):
    """Runs one job at a time, and shows while one takes long. A new job cancels the one before."""

    busy_changed = Signal(bool)
    failed = Signal(object)
    cancelled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._job: Job | None = None
        self._bar = QProgressBar()
        self._bar.setToolTip("Progress of the present step. A first run also compiles, which takes longer.")
        self.cancel_button = button("Cancel", "Stop, and leave the layers as they are.", self.cancel)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look_in)
        self._progress_timer = QTimer(self)
        self._progress_timer.timeout.connect(self._show_progress)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._bar, 1)
        layout.addWidget(self.cancel_button)
        self.hide()
        application: Any = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Call `work` on a thread, then `done` with its result on the GUI thread."""
        self._let_go()
        self._job = Job(work, done)
        self.destroyed.connect(self._job.cancel)
        self._job.start()
        self._progress_timer.start(_PROGRESS_MS)
        self._timer.start(_POLL_MS)
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        if self.busy:
            self._rest()
            self.cancelled.emit()

    def _look_in(self) -> None:
        if (job := self._job) is None or job.is_alive():
            return
        self._rest()
        if job.error is None:
            job.done(job.result)
        else:
            self.failed.emit(job.error)

    def _show_progress(self) -> None:
        if self._job is not None:
            stage, fraction = self._job.progress
            self._bar.setFormat(stage)
            self._bar.setValue(round(100 * fraction))
            self.show()

    def _let_go(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self.destroyed.disconnect(self._job.cancel)
            self._job = None

    def _rest(self) -> None:
        self._let_go()
        self._timer.stop()
        self._progress_timer.stop()
        self.hide()
        self.busy_changed.emit(False)
