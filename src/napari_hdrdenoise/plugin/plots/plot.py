"""A plot in the viewer's theme."""

from dataclasses import dataclass

import numpy as np
import qtpy  # noqa: F401  (first, so that pyqtgraph picks the binding that napari uses)
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from pyqtgraph import AxisItem, PlotWidget, mkPen
from qtpy.QtCore import QSize

from ..controls.fields import follow, tooltip

# Told apart with any colour vision, on a dark or a light ground.
_COLOURS = ("#2f9be0", "#e08a00", "#00a67d", "#cc6fa7", "#d5502a")


@dataclass(frozen=True)
class Series:
    """Points, or a line. Series with the same `colour` index belong together."""

    x: np.ndarray
    y: np.ndarray
    label: str | None = None  # our own words only: pyqtgraph takes it as markup
    colour: int = 0
    points: bool = False


class _DecadeAxis(AxisItem):
    """A log axis that labels fewer ticks the more decades it shows, so that labels never overlap."""

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        decades = abs(self.range[1] - self.range[0])
        leading = (1,) if decades > 2 else (1, 2, 5) if decades > 0.7 else range(1, 10)
        return [f"{10**value:g}" if round(10 ** ((value + 1e-9) % 1)) in leading else "" for value in values]


class Plot(PlotWidget):
    def __init__(
        self, viewer: ViewerModel, tip: str, x_label: str, y_label: str, *, log: bool = False
    ) -> None:
        super().__init__(axisItems={side: _DecadeAxis(side) for side in ("left", "bottom")})
        self._viewer = viewer
        self._labels = {"bottom": x_label, "left": y_label}
        self._log = log
        self._legend = self.addLegend(offset=(8, 4), verticalSpacing=-6)
        self.setToolTip(tooltip(tip))
        self.setMinimumHeight(190)
        self.setLogMode(log, log)
        self.setMenuEnabled(False)
        for side in self._labels:  # before the titles: with one, even this call rescales the ticks
            self.getAxis(side).enableAutoSIPrefix(False)
        self._paint_theme()
        follow(viewer.events.theme, self._paint_theme)

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def draw(self, series: list[Series]) -> None:
        self.clear()
        for one in series:
            colour = _COLOURS[one.colour % len(_COLOURS)]
            shown = (one.x > 0) & (one.y > 0) if self._log else slice(None)
            if one.points:
                style = {
                    "pen": None,
                    "symbol": "o",
                    "symbolSize": 5,
                    "symbolPen": None,
                    "symbolBrush": f"{colour}80",
                }
            else:
                style = {"pen": mkPen(colour, width=1.5), "antialias": True}
            self.plot(one.x[shown], one.y[shown], name=one.label, **style)
        self.enableAutoRange()

    def _paint_theme(self, _: object = None) -> None:
        theme = get_theme(self._viewer.theme)
        text = theme.text.as_hex()
        self.setBackground(theme.background.as_hex())
        self._legend.setLabelTextColor(text)
        for _sample, label in self._legend.items:
            label.setText(label.text, color=text)
        for side, title in self._labels.items():
            axis = self.getAxis(side)
            axis.setPen(text)
            axis.setTextPen(text)
            axis.setLabel(title, color=text)
