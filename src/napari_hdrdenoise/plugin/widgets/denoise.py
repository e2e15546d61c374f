"""Denoise any image layer, and show what was removed."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from qtpy.QtWidgets import QCheckBox

from ...core.radiance import Radiance
from ...pipeline.denoise import denoise, removed_noise
from ...pipeline.options import DENOISE_LEVELS, HELP
from ..layers.radiance import radiance_of
from ..layers.results import origin_of, show
from ..layers.spec import LayerSpec, full_size, layer_spec
from .choosers import LayerChooser, role_of
from .controls import Choice, Form, NumberField, tooltip
from .panel import Panel

_SHOWN_SIGMAS = (-3, 3)


class DenoiseWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.source = LayerChooser(
            napari_viewer,
            "Any image. Without a stored sigma, its noise is measured. A stack goes plane by plane.",
            lambda layer: role_of(layer) not in ("denoised", "removed noise", "sigma"),
        )
        self.level = Choice(
            "best takes several times as long, and keeps edges a little better.", DENOISE_LEVELS
        )
        self.strength = NumberField("Strength", HELP["strength"])
        self.strength.setPlaceholderText("1")
        self.removed = QCheckBox("Add the removed noise")
        self.removed.setToolTip(tooltip("In units of sigma. Any structure that shows in it was lost."))

        form = Form()
        form.add("Image", self.source)
        form.add("Level", self.level)
        form.add("Strength", self.strength)
        self.add(form, self.removed)
        self.add_run_button("Denoise", "Add a denoised copy of the layer.", self._denoise)

    def _denoise(self) -> None:
        layer, strength = self.source.layer(), self.strength.value()
        data, metadata, name = full_size(layer), dict(layer.metadata), layer.name
        origin, stack, with_removed = (
            origin_of(layer, layer.ndim),
            data.shape[: layer.ndim - 2],
            self.removed.isChecked(),
        )
        parameters: dict[str, Any] = {
            "level": self.level.currentText(),
            "strength": 1.0 if strength is None else strength,
        }
        look = {
            "rgb": layer.rgb,
            "contrast_limits": layer.contrast_limits,
            "gamma": layer.gamma,
            "colormap": layer.colormap,
        }

        def work() -> tuple[list[LayerSpec], list[str]]:
            record: dict[str, Any] = {"parameters": parameters}
            if stack:
                warnings: list[str] = []
                image, removed = np.empty((2, *data.shape), np.float32)
                for index in np.ndindex(stack):
                    noisy = Radiance(np.asarray(data[index]))
                    clean = denoise(noisy, **parameters)
                    image[index], removed[index] = clean.image, removed_noise(noisy, clean)
            else:
                noisy, warnings = radiance_of(data, metadata, name)
                clean = record["radiance"] = denoise(noisy, **parameters)
                image, removed = clean.image, removed_noise(noisy, clean)
                if noisy.metadata.get("parameters", {}).get("denoise", "none") != "none":
                    warnings.append(
                        f"{name} was denoised already. To compare levels, merge with Denoise at none."
                    )
            specs = [layer_spec(image, f"{origin.stem} denoised", "denoised", record, **look)]
            if with_removed:
                title, colour = f"{origin.stem} removed noise", look["rgb"]
                specs.append(
                    layer_spec(removed, title, "removed noise", {}, rgb=colour, contrast_limits=_SHOWN_SIGMAS)
                )
            return specs, warnings

        def done(result: tuple[list[LayerSpec], list[str]]) -> None:
            for spec in result[0]:
                show(self.viewer, spec, origin)
            self.message.say(*result[1])

        self.run(work, done)
