"""What the bracket says about its sensor: variance against signal, and the response curve."""

import numpy as np
from napari.components import ViewerModel

from ...core.calibrate import Calibration, calibrate_bracket
from ...core.sensor import Sensor
from .choosers import BracketChooser
from .controls import PlainLabel
from .panel import Panel
from .plot import Plot, Series
from .response_plot import ResponsePlot, response_series


class NoiseWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        tip = "Points: the variance measured between frames. Line: gain x signal + read noise squared."
        self.noise_plot = Plot(napari_viewer, tip, "Signal above black (DN)", "Variance (DN²)", log=True)
        self.response_plot = ResponsePlot(napari_viewer)
        self.add(self.bracket)
        self.add_run_button(
            "Measure", "Measure the sensor's noise and response from the frames.", self._measure
        )
        self.add(self.noise_plot, self.response_plot, stretch=100)
        self._warnings = PlainLabel()  # under the plots, which a long list would push out of sight
        self.add(self._warnings)
        self.response_plot.hide()

    def _measure(self) -> None:
        stack = self.bracket.stack()

        def work() -> tuple[Calibration, list[Series]]:
            calibration = calibrate_bracket(bracket := stack.load())
            return calibration, response_series(bracket, calibration)

        self.run(work, lambda result: self._show(*result))

    def _show(self, calibration: Calibration, responses: list[Series]) -> None:
        series = []
        for colour, noise in enumerate(calibration.noise_points):
            order = np.argsort(noise.signal)
            series += [
                Series(noise.signal, noise.variance, noise.label, colour, points=True),
                Series(noise.signal[order], noise.model[order], None if colour else "model", colour),
            ]
        self.noise_plot.draw(series)
        sensor = calibration.sensor
        self.response_plot.show_curves(responses)
        self.message.say(_summary(sensor))
        self._warnings.say(*calibration.warnings)


def _summary(sensor: Sensor) -> str:
    parts = (
        ("gain {:.3g} DN per electron", sensor.gain),
        ("read noise {:.3g} DN", sensor.read_noise),
        ("black {:.5g}", sensor.black),
        ("white {:.5g}", sensor.white),
    )
    values = ", ".join(text.format(value) for text, value in parts if value is not None)
    return f"{'Linear' if sensor.response is None else 'Tone curve'}; {values}."
