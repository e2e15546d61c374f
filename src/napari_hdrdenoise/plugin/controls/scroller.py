"""Lets a dock widget scroll. magicgui's own scroll area is left behind when napari docks a widget."""

from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer, Signal  # type: ignore[attr-defined]
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QVBoxLayout, QWidget

_WIDTH = 340
_TALLEST_UNSCROLLED = 240
_TITLE_AND_MESSAGE = 90


class Scroller(QScrollArea):
    """Takes over the layout of `outer`, and fills `outer` instead."""

    window_closed = Signal()

    def __init__(self, outer: QWidget) -> None:
        super().__init__()
        self._content, self._placed = QWidget(), False
        self._content.setLayout(outer.layout())
        self.setWidget(self._content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(outer)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, self._content.heightForWidth(_WIDTH) + 8)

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
        outer, window = self.parent(), self.window()
        if outer and isinstance(dock := outer.parent(), QDockWidget) and isinstance(window, QMainWindow):
            height = self.sizeHint().height() + _TITLE_AND_MESSAGE
            window.resizeDocks([dock], [height], Qt.Orientation.Vertical)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        kind = event and event.type()
        if kind == QEvent.Type.Close:
            self.window_closed.emit()
        if kind == QEvent.Type.LayoutRequest and watched is self.widget():
            self.updateGeometry()
        return super().eventFilter(watched, event)
