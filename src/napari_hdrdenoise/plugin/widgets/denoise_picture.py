"""Denoise a tone-mapped picture, guided by its radiance."""

from typing import Any

import numpy as np
from napari.components import ViewerModel

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.picture_noise.guided import FILTERS, denoise_picture
from ...core.picture_noise.kernels import RULES
from ...pipeline.denoise import is_denoised
from ..controls.choosers import LayerChooser, is_linear_image, is_picture, role_of
from ..controls.fields import Choice, Form
from ..controls.option_form import OptionForm
from ..controls.panel import Panel
from ..layers.radiance import picture_spec
from ..layers.results import show
from ..layers.spec import LayerSpec, record_in


class DenoisePictureWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        tip = "A tone-mapped picture, from any program."
        self.picture = LayerChooser(napari_viewer, tip, is_picture, lambda layer: role_of(layer) != "cleaned")
        tip = (
            "The linear image that the picture was made from. Without a stored sigma, its noise is estimated."
        )
        self.radiance = LayerChooser(
            napari_viewer, tip, is_linear_image, lambda layer: layer.dtype.kind == "f"
        )
        defaults = denoise_picture.__kwdefaults__ or {}
        tip = "bilateral compares pixels. nonlocal compares the patches around them too, and is slower."
        self.method = Choice(tip, FILTERS, defaults["method"])
        tip = "Which of the colours' differences counts. min, the paper's rule, lets colours bleed."
        self.channels = Choice(tip, RULES, defaults["channels"])
        self.options = OptionForm(denoise_picture)

        form = Form()
        form.add("Picture", self.picture)
        form.add("Radiance", self.radiance)
        form.add("Method", self.method)
        form.add("Channels", self.channels)
        self.add(form, self.options)
        self.add_run_button("Denoise", "Add a cleaned copy of the picture.", self._denoise)
        self._on_picture()
        self.picture.changed.connect(self._on_picture)

    def _on_picture(self) -> None:
        """Our own pictures know their radiance."""
        source = record_in(self.picture.layer().metadata).get("origin") if self.picture.count() else None
        if (index := self.radiance.findData(source)) >= 0:
            self.radiance.setCurrentIndex(index)

    def _denoise(self) -> None:
        layer, guide = self.picture.layer(), self.radiance.layer()
        if layer is guide:
            raise InputError("Choose a picture, and the radiance that it was made from.")
        pictures, guides, name = self.picture.planes(), self.radiance.planes(), guide.name
        pictures.require_match(guides)
        origin = pictures.origin
        parameters: dict[str, Any] = {
            "method": self.method.currentText(),
            "channels": self.channels.currentText(),
        }
        parameters.update(self.options.values())

        def other_plane(index: Index) -> list[np.ndarray]:
            return [denoise_picture(pictures.array(index), guides.radiance(index)[0], **parameters)]

        def work() -> tuple[LayerSpec, list[str]]:
            radiance, notes = guides.radiance(pictures.shown)
            if radiance.sigma is None:
                notes.append(f"{name} has no sigma, so its noise was estimated.")
            elif is_denoised(radiance):
                notes.append(f"{name} is denoised already, so its picture may come out too smooth.")
            cleaned = denoise_picture(pictures.array(pictures.shown), radiance, **parameters)
            spec = picture_spec(cleaned, origin.stem, parameters, "cleaned")
            return pictures.spread([spec], other_plane)[0], notes

        def done(result: tuple[LayerSpec, list[str]]) -> None:
            show(self.viewer, result[0], origin)
            self.message.say(*result[1])

        self.run(work, done)
