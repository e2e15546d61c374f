"""Tone map a noisy image without the bias that the curve gives its noise."""

from dataclasses import replace
from typing import Any

from napari.components import ViewerModel

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.picture_noise.bias import PRIORS, Compensation, compensate, compensate_bias
from ...core.tonemap import CURVES, OPERATORS
from ...pipeline.denoise import is_denoised
from ..controls.choosers import LayerChooser, is_linear_image, is_picture, role_of
from ..controls.fields import Choice, Form
from ..controls.option_form import OptionForm
from ..controls.panel import Panel
from ..layers.planes import Planes
from ..layers.radiance import picture_spec
from ..layers.results import show
from ..plots.plot import Plot, Series

_FROM_PICTURE = "from a picture"


class CompensateBiasWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.source = LayerChooser(napari_viewer, "The noisy image, before tone mapping.", is_linear_image)
        tip = "One of our curves, or the one that turned the image into a picture."
        self.curve = Choice(tip, (*CURVES, _FROM_PICTURE), "gamma")
        tip = "The noisy image after any rising or falling tone curve."
        self.picture = LayerChooser(
            napari_viewer, tip, is_picture, lambda layer: role_of(layer) != "compensated"
        )
        tip = "blind needs nothing more. modelled takes a clean image's histogram, and measured its pixels."
        self.method = Choice(tip, PRIORS)
        self.clean = LayerChooser(napari_viewer, "The image without noise.", is_linear_image, lambda _: False)
        self.forms = {name: OptionForm(OPERATORS[name]) for name in CURVES}
        self.options = OptionForm(compensate_bias)
        tip = "What is subtracted from each value of the noisy picture."
        self.plot = Plot(napari_viewer, tip, "Noisy picture (white = 1)", "Bias")

        self._form = Form()
        self._form.add("Image", self.source)
        self._form.add("Method", self.method)
        self._form.add("Clean", self.clean)
        self._form.add("Curve", self.curve)
        self._form.add("Picture", self.picture)
        self.add(self._form, *self.forms.values(), self.options)
        self.add_run_button(
            "Compensate", "Add the picture. It is for looking at, not for photometry.", self._run
        )
        self.add(self.plot, stretch=100)
        self._show_controls()
        self.curve.currentIndexChanged.connect(self._show_controls)
        self.method.currentIndexChanged.connect(self._show_controls)

    def _show_controls(self) -> None:
        self._form.show_row(self.picture, self.curve.currentText() == _FROM_PICTURE)
        self._form.show_row(self.clean, self.method.currentText() != "blind")
        for name, form in self.forms.items():
            form.setVisible(name == self.curve.currentText())

    def _other(self, chooser: LayerChooser, what: str) -> Planes:
        if chooser.layer() is self.source.layer():
            raise InputError(f"Choose another layer as the {what}.")
        return chooser.planes()

    def _run(self) -> None:
        planes, curve, method = self.source.planes(), self.curve.currentText(), self.method.currentText()
        name, origin = planes.name, planes.origin
        picture = self._other(self.picture, "picture") if curve == _FROM_PICTURE else None
        clean = None if method == "blind" else self._other(self.clean, "clean image")
        planes.require_match(picture, clean)
        form = self.forms.get(curve)
        options: dict[str, Any] = {
            "method": method,
            **self.options.values(),
            **(form.values() if form else {}),
        }

        steady = planes.steady_tones(curve, form.values()) if form else lambda index: {}

        def one_plane(index: Index) -> Compensation:
            radiance, notes = planes.radiance(index)
            if is_denoised(radiance):
                notes.append(f"{name} is denoised, so it has little bias left.")
                radiance = replace(radiance, sigma=None)
            tones = curve if picture is None else picture.array(index)
            result = compensate(
                radiance,
                tones,
                clean=None if clean is None else clean.array(index),
                **options | steady(index),
            )
            return replace(result, warnings=[*notes, *result.warnings])

        def done(result: Compensation) -> None:
            spec = picture_spec(result.picture, origin.stem, {"curve": curve, **options}, "compensated")
            show(self.viewer, planes.spread([spec], lambda index: [one_plane(index).picture])[0], origin)
            looks = [(None, 0)] if len(result.curves) == 1 else [("red", 4), ("green", 2), ("blue", 0)]
            self.plot.draw(
                [Series(*points, *look) for points, look in zip(result.curves, looks, strict=True)]
            )
            if form:
                form.show_automatic(result.chosen)
            self.options.show_automatic(result.chosen)
            self.message.say(*result.warnings)

        self.run(lambda: one_plane(planes.shown), done)
