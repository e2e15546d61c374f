"""Denoise any image layer, and show what was removed."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from qtpy.QtWidgets import QCheckBox

from ...core.compute.lazy import Index
from ...core.types.radiance import Radiance
from ...pipeline.denoise import denoise, is_denoised, removed_noise
from ...pipeline.options import DENOISE_LEVELS, MERGE_OPTIONS
from ..controls.choosers import LayerChooser, role_of
from ..controls.fields import Choice, Form, NumberField, tooltip
from ..controls.panel import Panel
from ..layers.results import show
from ..layers.series import known_series
from ..layers.spec import LayerSpec, layer_spec, record_in

_SHOWN_SIGMAS = (-3, 3)


class DenoiseWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.source = LayerChooser(
            napari_viewer,
            "Any image. Without a stored sigma, its noise is measured. A stack goes plane by plane.",
            lambda layer: role_of(layer) not in ("denoised", "removed noise", "sigma", "estimated sigma"),
        )
        self.level = Choice(
            "best takes several times as long, and keeps edges a little better.", DENOISE_LEVELS
        )
        self.strength = NumberField("Strength", MERGE_OPTIONS["strength"].help)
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
        planes, with_removed = self.source.planes(), self.removed.isChecked()
        origin = planes.origin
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

        def arrays(noisy: Radiance, clean: Radiance) -> list[np.ndarray]:
            return [clean.image, removed_noise(noisy, clean)] if with_removed else [clean.image]

        def other_plane(index: Index) -> list[np.ndarray]:
            return arrays(noisy := planes.radiance(index)[0], denoise(noisy, **parameters))

        def work() -> tuple[list[LayerSpec], list[str]]:
            noisy, warnings = planes.radiance(planes.shown)
            clean = denoise(noisy, **parameters)
            if is_denoised(noisy):
                warnings.append(
                    f"{planes.name} was denoised already. To compare levels, merge with Denoise at none."
                )
            image, *removed = arrays(noisy, clean)
            record = {"parameters": parameters, "radiance": clean}
            specs = [layer_spec(image, f"{origin.stem} denoised", "denoised", record, **look)]
            if removed:
                title, colour = f"{origin.stem} removed noise", look["rgb"]
                specs.append(
                    layer_spec(
                        removed[0], title, "removed noise", {}, rgb=colour, contrast_limits=_SHOWN_SIGMAS
                    )
                )
            specs = planes.spread(specs, other_plane)
            if (known := known_series(planes.data, planes.metadata)) and known.sigma is not None:
                metadata = {**known.metadata, "parameters": clean.metadata["parameters"]}
                record_in(specs[0].attributes["metadata"])["series"] = replace(
                    known, data=specs[0].data, metadata=metadata
                )
            return specs, warnings

        def done(result: tuple[list[LayerSpec], list[str]]) -> None:
            for spec in result[0]:
                show(self.viewer, spec, origin)
            self.message.say(*result[1])

        self.run(work, done)
