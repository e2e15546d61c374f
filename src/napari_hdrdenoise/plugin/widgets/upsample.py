"""Guided upsampling and its parts, from layers to layers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image
from skimage.transform import resize

from ...core.errors import InputError
from ...core.types.picture import in_unit_range
from ...core.types.radiance import Radiance, as_radiance
from ...core.upsample import LARGEST_RADIUS, guided_filter, upsample
from ...core.upsample.coding import coded
from ...core.upsample.transfer import UPSAMPLERS
from ...pipeline.options import GUIDES
from ...pipeline.preview import guidance_image
from ..controls.choosers import BracketChooser, LayerChooser
from ..controls.forms import Form, Hint, form_for
from ..controls.panel import Panel
from ..layers.radiance import linear_spec, picture_spec
from ..layers.results import Result, Work, origin_of
from ..layers.roles import is_plane, role_of
from ..layers.spec import LayerSpec, full_size, record_in

_LINEAR_ROLES = ("radiance", "denoised", "sigma", "estimated sigma", "guide", "upsampled", "filtered")


class GuidanceImageWidget(Panel):
    """Takes a bracket and quickly gives one full-size image with the edges of all its frames,
    as a guide for Upsample (Han, 2019)."""

    def build(self) -> None:
        self.source, self.keywords = BracketChooser(self.viewer), form_for(guidance_image, method=GUIDES)
        self.extend([self.source, self.keywords])
        self.add_buttons("Make guide", "Add one image with the edges of all the frames.", save=True)

    def prepare(self) -> Work:
        stack, origin, options = self.source.stack(), self.source.origin(), self.keywords.values()

        def work() -> Result:
            guide = guidance_image(stack.load(), **options)
            spec = _spec(as_radiance(guide).image, isinstance(guide, Radiance), origin.stem, "guide", options)
            return Result([f"Made {spec.attributes['name']}."], [spec], origin)

        return work


class _GuidedWidget(Panel):
    def add_inputs(self, image_tip: str, guide_tip: str, keywords: Form) -> None:
        self.image = LayerChooser(self.viewer, "image", image_tip, is_plane, lambda each: not _is_guide(each))
        self.guide = LayerChooser(self.viewer, "guide", guide_tip, is_plane, _is_guide)
        self.keywords = keywords
        self.extend([Form(self.image, self.guide), keywords])

    def guided(self, function: Callable[..., np.ndarray], role: str) -> Work:
        """The result is named after the image, and lies over the guide."""
        image, guide = _loader(self.image.layer()), _loader(self.guide.layer())
        options = self.keywords.values()
        origin = replace(origin_of(self.image.layer()), geometry=origin_of(self.guide.layer()).geometry)

        def work() -> Result:
            made = function(source := image(), guide(), **options)
            linear = bool(coded(source)[1].knee)

            def before(_: object) -> np.ndarray:
                values = as_radiance(source).image if linear else in_unit_range(np.asarray(source))
                return resize(values, made.shape[:2], order=0, anti_aliasing=False)

            spec = _spec(made, linear, origin.stem, role, options)
            return Result([f"Made {spec.attributes['name']}."], [spec], origin, before)

        return work


class UpsampleWidget(_GuidedWidget):
    """Takes a small result and a large guide, and gives the result at the guide's size, with its detail.
    Use it after a slow step on a reduced copy (Han, 2019)."""

    def build(self) -> None:
        tip = "A large image of the same field, such as the one that was reduced, or a guidance image."
        self.add_inputs("A small picture, or linear image.", tip, form_for(upsample, method=UPSAMPLERS))
        self.add_buttons("Upsample", "Add the image at the guide's size.", before=True, save=True)

    def prepare(self) -> Work:
        if self.image.layer() is self.guide.layer():
            raise InputError("Choose a small image, and a large one as its guide.")
        return self.guided(upsample, "upsampled")


class GuidedFilterWidget(_GuidedWidget):
    """Takes an image and a guide of its size, and gives the image smoothed except at the guide's edges.
    It suits masks and maps (He, Sun and Tang, 2013)."""

    def build(self) -> None:
        tip = "An image of the same size, whose edges are kept. It may be the image itself."
        keywords = form_for(guided_filter, radius=Hint(span=(1, LARGEST_RADIUS)))
        self.add_inputs("A picture, or a linear image.", tip, keywords)
        self.add_buttons("Filter", "Add a smoothed copy of the image.", before=True, save=True)

    def prepare(self) -> Work:
        return self.guided(guided_filter, "filtered")


def _is_guide(layer: Image) -> bool:
    return role_of(layer) in ("guide", "guide picture")


def _loader(layer: Image) -> Callable[[], Radiance | np.ndarray]:
    """Our own linear layers are known to be so, and 16 bits are more often counts than a picture."""
    data, linear = full_size(layer), role_of(layer) in _LINEAR_ROLES or layer.dtype == np.uint16
    if white := record_in(layer.metadata).get("white"):  # a denoised picture
        return lambda: np.clip(np.asarray(data) / white, 0, 1)
    return lambda: Radiance(np.asarray(data)) if linear else np.asarray(data)


def _spec(image: np.ndarray, linear: bool, stem: str, role: str, parameters: dict[str, Any]) -> LayerSpec:
    if linear:
        return linear_spec(image, f"{stem} {role}", role, {"parameters": parameters})
    return picture_spec(image, stem, parameters, f"{role} picture")
