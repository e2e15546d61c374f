"""Variance against signal: of a bracket, with its response curve, or of one image, with its sigma."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...core.calibrate import Calibration
from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.noise.from_merge import ChannelNoise, estimate_noise, sigma_map
from ...core.noise.merge_variance import MOST_EXPOSURES
from ...core.types.sensor import Sensor
from ...pipeline.denoise import is_denoised
from ...pipeline.options import MergeOptions
from ...pipeline.stages.locate import locate
from ..controls.choosers import BracketChooser
from ..controls.fields import Choice, PlainLabel
from ..controls.panel import Panel
from ..layers.planes import Planes
from ..layers.radiance import estimated_sigma_spec
from ..layers.results import show
from ..layers.spec import LayerSpec
from ..plots.lower_envelope import envelope_series
from ..plots.plot import Plot, Series
from ..plots.response import ResponsePlot, response_series


class NoiseWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer, or_image=True)
        self.exposures = Choice("How many frames were merged into the image.")
        self.exposures.offer(
            [("auto", None), *((str(count), count) for count in range(1, MOST_EXPOSURES + 1))]
        )
        self.bracket.add("Exposures", self.exposures)
        tip = "The superpixels' lower envelope is the noise. At an upright line, an exposure saturates."
        self.image_plot = Plot(napari_viewer, tip, "Mean", "Variance", log=True)
        tip = "Points: the variance measured between frames. Line: gain x signal + read noise squared."
        self.noise_plot = Plot(napari_viewer, tip, "Signal above black (DN)", "Variance (DN²)", log=True)
        self.response_plot = ResponsePlot(napari_viewer)
        self.add(self.bracket)
        self.add_run_button(
            "Measure", "Measure the noise of a bracket's sensor, or of one image.", self._measure
        )
        self.add(self.noise_plot, self.response_plot, self.image_plot, stretch=100)
        self._warnings = PlainLabel()  # under the plots, which a long list would push out of sight
        self.add(self._warnings)
        self.response_plot.hide()
        self.image_plot.hide()
        self._on_layer()
        self.bracket.changed.connect(self._on_layer)

    def _on_layer(self) -> None:
        try:
            one_image = self.bracket.image() is not None
        except InputError:  # said when Measure is pressed
            one_image = False
        self.bracket.show_row(self.exposures, one_image)

    def _measure(self) -> None:
        self._warnings.say()
        if (layer := self.bracket.image()) is not None:
            self._estimate(layer)
            return
        stack = self.bracket.stack()

        def work() -> tuple[Calibration, list[Series]]:
            located = locate(stack.load(), MergeOptions(align="global"))
            return located.calibration, response_series(located.bracket, located.calibration)

        self.run(work, lambda result: self._show(*result))

    def _estimate(self, layer: Image) -> None:
        planes = Planes(layer, self.viewer.dims.point)
        data, name, origin = planes.data, planes.name, planes.origin
        exposures = self.exposures.currentData()

        def other_plane(index: Index) -> list[np.ndarray]:
            radiance = planes.radiance(index)[0]
            return [sigma_map(radiance.image, estimate_noise(radiance, exposures))]

        def work() -> tuple[LayerSpec, list[Series], list[ChannelNoise], list[str]]:
            radiance, warnings = planes.radiance(planes.shown)
            if is_denoised(radiance):
                warnings.append(f"{name} is denoised, so this is the noise that is left.")
            if data.dtype == np.uint8:
                warnings.append(f"{name} has 8 bits. If it is not linear, the model does not hold.")
            channels = estimate_noise(radiance, exposures)
            spec = estimated_sigma_spec(
                sigma_map(radiance.image, channels), origin.stem, {"exposures": exposures}
            )
            (spec,) = planes.spread([spec], other_plane)
            return spec, envelope_series(radiance, channels), channels, warnings

        def done(result: tuple[LayerSpec, list[Series], list[ChannelNoise], list[str]]) -> None:
            spec, series, channels, warnings = result
            show(self.viewer, spec, origin)
            self.noise_plot.hide()
            self.response_plot.hide()
            self.image_plot.show()
            self.image_plot.draw(series)
            self.message.say(_image_summary(channels))
            self._warnings.say(*warnings)

        self.run(work, done)

    def _show(self, calibration: Calibration, responses: list[Series]) -> None:
        self.image_plot.hide()
        self.noise_plot.show()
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


def _image_summary(channels: list[ChannelNoise]) -> str:
    noise = channels[len(channels) // 2]
    count, level = len(noise.model.limits), np.median(noise.mean)
    summary = f"sigma {noise.sigma(level):.3g} at the median level, {level:.3g}; "
    summary += f"{count} exposure{'s' * (count > 1)} fitted."
    return f"Green: {summary}" if len(channels) > 1 else summary.capitalize()
