"""Work off the GUI thread, with a progress bar and a Cancel button.

The thread touches nothing of Qt's: a timer looks in on it. So a widget or viewer that is closed
during a run leaves no signal to arrive at a deleted object.
"""

import threading
import time
from collections.abc import Callable
from typing import Any

from magicgui.widgets import Container, ProgressBar
from psygnal import Signal
from qtpy.compat import isalive
from qtpy.QtCore import QCoreApplication, QTimer

from ...core.compute.parallel import Monitor, monitored
from ..popups import literal
from .fields import button, tooltip

_POLL_MS = 20
_PROGRESS_SECONDS = 0.3  # each step of the bar redraws the whole window, which takes a core without a GPU


class Job(threading.Thread):
    """One call of `work`. Not a daemon, so that a file being written at exit is cleared away."""

    def __init__(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        super().__init__(name="hdrdenoise job")
        self.work, self.done = work, done
        self.monitor = Monitor(self._note)
        self.progress = ("Working", 0.0)
        self.outcome: Any = None  # what `work` returned or raised

    def cancel(self) -> None:
        self.monitor.cancel()

    def _note(self, stage: str, fraction: float) -> None:
        self.progress = (stage or "Working", fraction)

    def run(self) -> None:
        try:
            with monitored(self.monitor):
                self.outcome = self.work()
        except Exception as error:
            self.outcome = error


class JobBar(Container):
    """Runs one job at a time, and shows while one takes long. A new job cancels the one before."""

    busy_changed = Signal(bool)
    cancelled = Signal()

    def __init__(self) -> None:
        self._job: Job | None = None
        self._drawn = 0.0
        tip = "Progress of the present step. A first run also compiles, which takes longer."
        self.bar = ProgressBar(max=100, tooltip=tooltip(tip))
        self.cancel_button = button("Cancel", "Stop, and leave the layers as they are.", self.cancel)
        super().__init__(widgets=[self.bar, self.cancel_button], layout="horizontal", labels=False)
        self.hide()
        self.margins = (0, 0, 0, 0)
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._look_in)
        application: Any = QCoreApplication.instance()
        application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Call `work` on a thread, then `done` with its result or its error on the GUI thread."""
        self._let_go()
        self._job, self._drawn = Job(work, done), time.monotonic()
        self.native.destroyed.connect(self._job.cancel)
        self._job.start()
        self._timer.start(_POLL_MS)
        self.busy_changed.emit(True)

    def wait(self) -> None:
        """Return when no job is left. The window stays alive meanwhile."""
        try:
            while self._job is not None:
                self._job.join(_POLL_MS / 1000)
                QCoreApplication.processEvents()
        finally:  # such as on Ctrl+C
            self.cancel()

    def cancel(self) -> None:
        if self.busy:
            self._rest()
            self.cancelled.emit()

    def _look_in(self) -> None:
        if (job := self._job) is None:
            return
        if not job.is_alive():
            self._rest()
            job.done(job.outcome)
        elif time.monotonic() > self._drawn + _PROGRESS_SECONDS:
            stage, fraction = job.progress
            self.bar.native.setFormat(literal(stage))
            self.bar.value = min(round(100 * fraction), 100)
            self.visible, self._drawn = True, time.monotonic()

    def _let_go(self) -> None:
        if self._job is not None:
            self._job.cancel()
            if isalive(self.native):
                self.native.destroyed.disconnect(self._job.cancel)
            self._job = None

    def _rest(self) -> None:
        self._let_go()
        if isalive(self.native):
            self._timer.stop()
            self.hide()
            self.busy_changed.emit(False)
