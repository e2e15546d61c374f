"""A picture painted over napari's canvas, where a layer of that geometry would lie.

It is no layer, so nothing can save it, and showing it does not make napari draw the scene again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pint
from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QTransform
from qtpy.QtWidgets import QMainWindow, QOpenGLWidget, QWidget  # type: ignore[attr-defined]

from ...pipeline.preview import Box

_MARGIN = 8


def canvas_beside(panel: QWidget) -> QWidget | None:
    """The canvas of the window that a panel is docked in, or floats above."""
    owner: QObject | None = panel
    while owner is not None and not isinstance(owner, QMainWindow):
        owner = owner.parent()
    centre = None if owner is None else owner.centralWidget()
    return None if centre is None else centre.findChild(QOpenGLWidget)


class Overlay(QWidget):
    """Follows the camera, and lets the mouse through. It shows nothing in 3-D, in a grid or across planes."""

    def __init__(self, canvas: QWidget, viewer: ViewerModel, badge: str) -> None:
        super().__init__(canvas)  # type: ignore[arg-type]  # qtpy's stubs
        self._viewer, self._badge = viewer, badge
        self._image, self._reduced, self._to_world = QImage(), False, np.eye(3)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.resize(canvas.size())
        canvas.installEventFilter(self)

    def present(self, picture: np.ndarray, box: Box, geometry: Mapping[str, Any]) -> None:
        """Show 8-bit values as the part `box` of a layer."""
        height, width = picture.shape[:2]
        kind = QImage.Format.Format_RGB888 if picture.ndim == 3 else QImage.Format.Format_Grayscale8
        self._image = QImage(picture.tobytes(), width, height, picture[0].size, kind).copy()
        to_data = _affine(
            np.diag([(box[1] - box[0]) / height, (box[3] - box[2]) / width]), np.array(box[::2]) - 0.5
        )
        self._reduced = width < box[3] - box[2]
        linear = geometry["rotate"] @ geometry["shear"] * geometry["scale"]
        placed = geometry["affine"] @ _affine(linear, geometry["translate"])
        self._to_world = np.diag([*self._in_world_units(geometry["units"]), 1]) @ placed @ to_data
        self.show()
        self.update()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if isinstance(watched, QWidget) and event is not None and event.type() == QEvent.Type.Resize:
            self.resize(watched.size())
        return False

    def paintEvent(self, event: QPaintEvent | None) -> None:
        """Qt calls this whenever the canvas is drawn, too."""
        if (to_screen := self._to_screen()) is None:
            return
        (yy, yx, y), (xy, xx, x), _ = to_screen @ self._to_world
        with QPainter(self) as painter:
            painter.setTransform(QTransform(xx, yx, xy, yy, x, y))
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, self._reduced)
            painter.drawImage(0, 0, self._image)
            painter.resetTransform()
            label = self.fontMetrics().boundingRect(self._badge).adjusted(0, 0, 2 * _MARGIN, _MARGIN)
            label.moveTo(_MARGIN, _MARGIN)
            painter.fillRect(label, QColor(0, 0, 0, 180))
            painter.setPen(Qt.GlobalColor.white)
            painter.drawText(label, Qt.AlignmentFlag.AlignCenter, self._badge)

    def _in_world_units(self, units: tuple[Any, ...]) -> list[float]:
        world, registry = self._viewer.layers.extent.units, pint.get_application_registry()
        pairs = zip(units, (world or units)[-2:], strict=True)
        return [
            registry.get_base_units(ours)[0] / registry.get_base_units(theirs)[0] for ours, theirs in pairs
        ]

    def _to_screen(self) -> np.ndarray | None:
        """From the world's last two axes to the canvas's rows and columns."""
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        shown = [axis - dims.ndim for axis in dims.displayed]
        if sorted(shown) != [-2, -1] or self._viewer.canvas.grid.enabled:
            return None
        zoom = camera.zoom * np.where([str(way) in ("down", "right") for way in camera.orientation2d], 1, -1)
        middle = np.array([self.height(), self.width()]) / 2
        return _affine(zoom[:, None] * np.eye(2)[shown], middle - zoom * camera.center[-2:])


def _affine(linear: np.ndarray, shift: Any) -> np.ndarray:
    return np.vstack([np.column_stack([linear, shift]), [0, 0, 1]])
