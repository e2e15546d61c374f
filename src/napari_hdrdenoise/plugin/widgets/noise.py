"""What the bracket says about its sensor: variance against signal, and the response curve."""

import numpy as np
from napari.components import ViewerModel

from ...core.calibrate import Calibration, calibrate_bracket
from ...core.colour import srgb
from ...core.sensor import Sensor
from .choosers import BracketChooser
from .controls import PlainLabel
from .panel import Panel
from .plot import Plot, Series


class NoiseWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        tip = "Points: the variance measured between frames. Line: gain x signal + read noise squared."
        self.noise_plot = Plot(napari_viewer, tip, "Signal above black (DN)", "Variance (DN²)", log=True)
        tip = "The light behind each stored value, as recovered from the frames."
        self.response_plot = Plot(napari_viewer, tip, "Stored value (DN)", "Light (white = 1)")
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
        self.run(lambda: calibrate_bracket(stack.load()), self._show)

    def _show(self, calibration: Calibration) -> None:
        series = []
        for colour, noise in enumerate(calibration.noise_points):
            order = np.argsort(noise.signal)
            series += [
                Series(noise.signal, noise.variance, noise.label, colour, points=True),
                Series(noise.signal[order], noise.model[order], None if colour else "model", colour),
            ]
        self.noise_plot.draw(series)
        sensor = calibration.sensor
        self.response_plot.setVisible(sensor.response is not None)
        if sensor.response is not None:
            fraction = np.linspace(0, 1, len(sensor.response))
            stored = fraction * (sensor.white or 1)
            recovered = Series(stored, np.array(sensor.response), "recovered")
            self.response_plot.draw([recovered, Series(stored, srgb.decode(fraction), "sRGB", 1)])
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
