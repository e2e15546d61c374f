"""Guided upsampling and its parts, from layers to layers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtWidgets import QSpinBox

from ...core.errors import InputError
from ...core.noise.eigenvalues import noise_level
from ...core.types.bracket import frame_name
from ...core.types.radiance import Radiance
from ...core.upsample import DEFAULT_METHOD, LARGEST_RADIUS, guided_filter, upsample
from ...core.upsample.coding import coded
from ...core.upsample.transfer import UPSAMPLERS
from ...pipeline.options import GUIDES
from ...pipeline.preview import guidance_image
from ..controls.choosers import BracketChooser, LayerChooser, is_opened, is_plane, role_of
from ..controls.fields import Choice, Form, NumberField, tooltip
from ..controls.panel import Panel
from ..layers.radiance import linear_spec, picture_spec
from ..layers.results import Origin, origin_of, show
from ..layers.spec import LayerSpec, full_size

_LINEAR_ROLES = ("radiance", "denoised", "sigma", "estimated sigma", "guide", "upsampled", "filtered")

Loader = Callable[[], Radiance | np.ndarray]


class NoiseLevelWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.frames = BracketChooser(napari_viewer, or_image=True)
        self.add(self.frames)
        tip = "Measure the noise of the image, or of each frame, as one standard deviation."
        self.add_run_button("Measure", tip, self._measure)

    def _measure(self) -> None:
        if (layer := self.frames.image()) is not None:
            data, name = full_size(layer), layer.name
            self.run(lambda: f"{name}: {noise_level(np.asarray(data)):.4g}", self.message.say)
            return
        stack = self.frames.stack()

        def work() -> str:
            bracket = stack.load()
            levels = enumerate(map(noise_level, bracket.frames))
            return "\n".join(f"{frame_name(bracket, index)}: {level:.4g}" for index, level in levels)

        self.run(work, self.message.say)


class GuidanceImageWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        tip = "merge is a quick merge, and guides better. average, Han's mean of the frames, is quicker."
        self.method = Choice(tip, GUIDES)
        self.bracket.add("Method", self.method)
        self.add(self.bracket)
        self.add_run_button("Make guide", "Add one image with the edges of all the frames.", self._make)

    def _make(self) -> None:
        stack, origin, method = self.bracket.stack(), self.bracket.origin(), self.method.currentText()

        def work() -> LayerSpec:
            guide = guidance_image(stack.load(), method=method)
            if isinstance(guide, Radiance):
                return _spec(guide.image, True, origin.stem, "guide", {"method": method})
            return _spec(guide, False, origin.stem, "guide", {"method": method})

        self.run(work, lambda spec: _show(self, spec, origin))


class _GuidedWidget(Panel):
    """Takes an image and a guide."""

    def __init__(self, napari_viewer: ViewerModel, image_tip: str, guide_tip: str) -> None:
        super().__init__(napari_viewer)
        self.image = LayerChooser(napari_viewer, image_tip, is_plane, is_opened)
        self.guide = LayerChooser(napari_viewer, guide_tip, is_plane, _is_guide)
        self.form = Form()
        self.form.add("Image", self.image)
        self.form.add("Guide", self.guide)
        self.add(self.form)

    def apply(self, function: Callable[..., np.ndarray], role: str, **parameters: Any) -> None:
        """The result is named after the image, and lies over the guide."""
        image, guide = _loader(self.image.layer()), _loader(self.guide.layer())
        origin = replace(origin_of(self.image.layer()), geometry=origin_of(self.guide.layer()).geometry)

        def work() -> LayerSpec:
            source = image()
            result = function(source, guide(), **parameters)
            return _spec(result, bool(coded(source)[1].knee), origin.stem, role, parameters)

        self.run(work, lambda spec: _show(self, spec, origin))


class UpsampleWidget(_GuidedWidget):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(
            napari_viewer,
            "A small result: a picture, or a linear image.",
            "A large image of the same field, such as the one that was reduced, or a guidance image.",
        )
        tip = "The first two carry over the guide's texture; joint-bilateral takes only its edges."
        self.method = Choice(tip, UPSAMPLERS, DEFAULT_METHOD)
        self.form.add("Method", self.method)
        self.add_run_button("Upsample", "Add the image at the guide's size.", self._upsample)

    def _upsample(self) -> None:
        if self.image.layer() is self.guide.layer():
            raise InputError("Choose a small image, and a large one as its guide.")
        self.apply(upsample, "upsampled", method=self.method.currentText())


class GuidedFilterWidget(_GuidedWidget):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        tip = "An image of the same size, whose edges are kept. It may be the image itself."
        super().__init__(napari_viewer, "A picture, or a linear image.", tip)
        defaults = guided_filter.__kwdefaults__ or {}
        self.radius = QSpinBox()
        self.radius.setToolTip(tooltip("Of the window, in pixels."))
        self.radius.setRange(1, LARGEST_RADIUS)
        self.radius.setValue(defaults["radius"])
        tip = "Higher smooths stronger edges: 0.01 smooths what varies by less than a tenth of the range."
        self.epsilon = NumberField("Epsilon", tip)
        self.epsilon.setPlaceholderText(f"{defaults['epsilon']:g}")
        self.form.add("Radius", self.radius)
        self.form.add("Epsilon", self.epsilon)
        self.add_run_button("Filter", "Add a smoothed copy of the image.", self._filter)

    def _filter(self) -> None:
        typed = {} if (epsilon := self.epsilon.value()) is None else {"epsilon": epsilon}
        self.apply(guided_filter, "filtered", radius=self.radius.value(), **typed)


def _is_guide(layer: Image) -> bool:
    return role_of(layer) in ("guide", "guide picture")


def _loader(layer: Image) -> Loader:
    """Our own linear layers are known to be so, and 16 bits are more often counts than a picture."""
    data, linear = full_size(layer), role_of(layer) in _LINEAR_ROLES or layer.dtype == np.uint16
    return lambda: Radiance(np.asarray(data)) if linear else np.asarray(data)


def _spec(image: np.ndarray, linear: bool, stem: str, role: str, parameters: dict[str, Any]) -> LayerSpec:
    if linear:
        return linear_spec(image, f"{stem} {role}", role, {"parameters": parameters})
    return picture_spec(image, stem, parameters, f"{role} picture")


def _show(panel: Panel, spec: LayerSpec, origin: Origin) -> None:
    show(panel.viewer, spec, origin)
