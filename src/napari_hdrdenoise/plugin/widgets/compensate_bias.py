"""Tone map a noisy image without the bias that the curve gives its noise."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.picture_noise.bias import PRIORS, Compensation, compensate, compensate_bias
from ...core.tonemap import CURVES
from ...core.types.picture import in_unit_range
from ...pipeline.denoise import is_denoised
from ..controls.choosers import LayerChooser
from ..controls.forms import Form, Hint, OperatorForm, controls_for
from ..controls.panel import Panel
from ..layers.planes import Planes
from ..layers.radiance import picture_spec
from ..layers.results import Result, Work
from ..layers.roles import is_linear_image, is_picture, never, unless
from ..plots.plot import Plot, Series

_FROM_PICTURE = "from a picture"


class CompensateBiasWidget(Panel):
    """Takes a very dark, noisy linear image and gives its picture without the bias that a steep tone curve
    gives noise (Minewaki and others, 2019)."""

    def build(self) -> None:
        self.image = LayerChooser(self.viewer, "image", "The noisy linear image.", is_linear_image)
        self.clean = LayerChooser(self.viewer, "clean", "The image without noise.", is_linear_image, never)
        tip = "The noisy image after any rising or falling tone curve."
        self.picture = LayerChooser(self.viewer, "picture", tip, is_picture, unless("compensated"))
        curves = Hint(choices=[*CURVES, _FROM_PICTURE], tip="Our curve, or the one that made a picture.")
        controls = controls_for(compensate_bias, curve=curves, method=PRIORS)
        inputs = Form(self.image, controls.pop("method"), self.clean, controls.pop("curve"), self.picture)
        self.tones, self.keywords = OperatorForm(inputs.curve), Form(*controls.values())
        self.extend([inputs, self.tones, self.keywords])
        tip = "Add the picture. It is for looking at, not for photometry."
        self.add_buttons("Compensate", tip, before=True, save=True)
        tip = "What is subtracted from each value of the noisy picture."
        self.plot = Plot(self.viewer, tip, "Noisy picture (white = 1)", "Bias")
        self.add_below(self.plot)
        inputs.changed.connect(self._show_inputs)
        self._show_inputs()

    def prepare(self) -> Work:
        planes, curve, method = self.image.planes(), self.curve.value, self.method.value
        picture = self._other(self.picture) if curve == _FROM_PICTURE else None
        clean = None if method == "blind" else self._other(self.clean)
        planes.require_match(picture, clean)
        options = {"method": method, **self.keywords.values(), **self.tones.values()}
        steady = planes.steady_tones(curve, self.tones.values())

        def uncompensated(index: Index) -> np.ndarray:
            if picture:
                return in_unit_range(picture.array(index))
            return steady(index).render(planes.radiance(index)[0].image)

        def one_plane(index: Index) -> Result:
            radiance, notes = planes.radiance(index)
            if is_denoised(radiance):
                notes.append(f"{planes.name} is denoised, so it has little bias left.")
                radiance = replace(radiance, sigma=None)
            tones = curve if picture is None else picture.array(index)
            truth = clean.array(index) if clean else None
            settled: dict[str, Any] = {} if picture else steady(index).chosen
            made = compensate(radiance, tones, clean=truth, **options | settled)
            spec = picture_spec(made.picture, planes.origin.stem, {"curve": curve, **options}, "compensated")
            sentences = [f"Compensated {planes.name}.", *notes, *made.warnings]
            draw = partial(self._draw, made)
            return Result(sentences, [spec], before=lambda _: planes.lazily(uncompensated), then=draw)

        return lambda: planes.spread(one_plane)

    def _show_inputs(self) -> None:
        self.picture.visible = self.curve.value == _FROM_PICTURE
        self.clean.visible = self.method.value != "blind"

    def _other(self, chooser: LayerChooser) -> Planes:
        if chooser.layer() is self.image.layer():
            raise InputError(f"Choose another layer under {chooser.label}.")
        return chooser.planes()

    def _draw(self, made: Compensation) -> None:
        looks = [(None, 0)] if len(made.curves) == 1 else [("red", 4), ("green", 2), ("blue", 0)]
        self.plot.draw([Series(*points, *look) for points, look in zip(made.curves, looks, strict=True)])
        self.show_automatic(made.chosen)
