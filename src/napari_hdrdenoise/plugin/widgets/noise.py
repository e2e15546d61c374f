"""The widgets that measure noise: against the signal, or as one number."""

from functools import partial

import numpy as np

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.noise.eigenvalues import noise_level
from ...core.noise.from_merge import ChannelNoise, estimate_noise, estimate_sigma, sigma_map
from ...core.noise.merge_variance import MOST_EXPOSURES
from ...core.types.bracket import frame_name
from ...core.types.sensor import Sensor
from ...pipeline.denoise import is_denoised
from ...pipeline.options import MergeOptions
from ...pipeline.stages.locate import locate
from ..controls.choosers import BracketChooser
from ..controls.fields import Message
from ..controls.forms import form_for
from ..controls.panel import Panel
from ..layers.bracket import Stack
from ..layers.planes import Planes
from ..layers.radiance import linear_spec
from ..layers.results import Result, Work
from ..plots.lower_envelope import envelope_series
from ..plots.plot import Plot, Series
from ..plots.response import RESPONSE_TIP, response_series


class NoiseWidget(Panel):
    """Takes a bracket and plots its sensor's noise, to check it. Of one image, it gives a sigma map
    (Granados and others, 2015)."""

    def build(self) -> None:
        self.source = BracketChooser(self.viewer, or_image=True)
        self.keywords = form_for(estimate_sigma, exposures=range(1, MOST_EXPOSURES + 1), curve=None)
        self.extend([self.source, self.keywords])
        self.add_buttons("Measure", "Measure the noise of a bracket's sensor, or of one image.")
        tip = "Points: the variance measured between frames. Line: gain x signal + read noise squared."
        self.noise_plot = Plot(self.viewer, tip, "Signal above black (DN)", "Variance (DN²)", log=True)
        self.response_plot = Plot(self.viewer, RESPONSE_TIP, "Stored value (DN)", "Light (white = 1)")
        tip = "The superpixels' lower envelope is the noise. At an upright line, an exposure saturates."
        self.image_plot = Plot(self.viewer, tip, "Mean", "Variance", log=True)
        self.warnings = Message()  # under the plots, which a long list would push out of sight
        self.add_below(self.noise_plot, self.response_plot, self.image_plot)
        self.add_below(self.warnings.native, stretch=0)
        self._draw({self.noise_plot: []}, [])
        self.source.changed.connect(self._on_layer)
        self._on_layer()

    def prepare(self) -> Work:
        self.warnings.say()
        if (layer := self.source.one_image()) is None:
            return partial(self._of_bracket, self.source.stack())
        planes = Planes(layer, self.viewer.dims.point)
        return partial(planes.spread, partial(self._of_image, planes, self.exposures.value))

    def _of_bracket(self, stack: Stack) -> Result:
        located = locate(stack.load(), MergeOptions(align="global"))
        calibration, series = located.calibration, []
        for colour, noise in enumerate(calibration.noise_points):
            order = np.argsort(noise.signal)
            series += [
                Series(noise.signal, noise.variance, noise.label, colour, points=True),
                Series(noise.signal[order], noise.model[order], None if colour else "model", colour),
            ]
        plots = {self.noise_plot: series}
        if responses := response_series(located.bracket, calibration):
            plots[self.response_plot] = responses
        draw = partial(self._draw, plots, list(calibration.warnings))
        return Result([_summary(calibration.sensor)], then=draw)

    def _of_image(self, planes: Planes, exposures: int | None, index: Index) -> Result:
        radiance, warnings = planes.radiance(index)
        if is_denoised(radiance):
            warnings.append(f"{planes.name} is denoised, so this is the noise that is left.")
        if planes.data.dtype == np.uint8:
            warnings.append(f"{planes.name} has 8 bits. If it is not linear, the model does not hold.")
        channels = estimate_noise(radiance, exposures)
        name, record = f"{planes.origin.stem} estimated sigma", {"parameters": {"exposures": exposures}}
        sigma = sigma_map(radiance.image, channels)
        spec = linear_spec(sigma, name, "estimated sigma", record, visible=False)
        draw = partial(self._draw, {self.image_plot: envelope_series(radiance, channels)}, warnings)
        return Result([f"{_image_summary(channels)} The map is the hidden layer {name}."], [spec], then=draw)

    def _draw(self, plots: dict[Plot, list[Series]], warnings: list[str]) -> None:
        for plot in (self.noise_plot, self.response_plot, self.image_plot):
            plot.setVisible(plot in plots)
            plot.draw(plots.get(plot, []))
        self.warnings.say(*warnings)

    def _on_layer(self) -> None:
        try:
            self.keywords.visible = self.source.one_image() is not None
        except InputError:  # said when Measure is pressed
            self.keywords.visible = False


class NoiseLevelWidget(Panel):
    """Takes an image or a bracket and gives one standard deviation for each frame: a quick figure for noise
    that is the same everywhere (Chen, Zhu and Heng, 2015)."""

    def build(self) -> None:
        self.source = BracketChooser(self.viewer, or_image=True)
        self.append(self.source)
        self.add_buttons("Measure", "Measure the noise of the image, or of each frame.")

    def prepare(self) -> Work:
        if (layer := self.source.one_image()) is not None:
            planes = Planes(layer, self.viewer.dims.point)
            return lambda: Result([f"{planes.name}: {noise_level(planes.array(planes.shown)):.4g}"])
        return partial(_levels, self.source.stack())


def _levels(stack: Stack) -> Result:
    levels = enumerate(map(noise_level, stack.load().frames))
    return Result(["\n".join(f"{frame_name(stack.outline, at)}: {level:.4g}" for at, level in levels)])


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
