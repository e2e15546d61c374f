"""How alike two layers are, and where they differ."""

import numpy as np
from napari.components import ViewerModel

from ...core.errors import InputError
from ...core.metrics import Comparison, compare
from ..layers.results import origin_of, show
from ..layers.spec import LayerSpec, contrast_limits, full_size, layer_spec
from .choosers import LayerChooser, is_plane, role_of
from .controls import Form, NumberField
from .panel import Panel


class CompareWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.image = LayerChooser(
            napari_viewer, "The image to judge.", is_plane, lambda layer: role_of(layer) != "difference"
        )
        self.reference = LayerChooser(
            napari_viewer, "The image that counts as right.", is_plane, lambda _: False
        )
        if self.reference.count() > 1:
            self.reference.setCurrentIndex((self.image.currentIndex() + 1) % self.reference.count())
        tip = "Full scale. Empty means a picture's white, or else the reference's largest value."
        self.peak = NumberField("Peak", tip)

        form = Form()
        form.add("Image", self.image)
        form.add("Reference", self.reference)
        form.add("Peak", self.peak)
        self.add(form)
        self.add_run_button(
            "Compare", "Measure the likeness, and add the image minus the reference.", self._compare
        )

    def _compare(self) -> None:
        layer, reference, peak = self.image.layer(), self.reference.layer(), self.peak.value()
        if layer is reference:
            raise InputError("Choose two different layers.")
        pair, origin, name = (full_size(layer), full_size(reference)), origin_of(layer), layer.name
        parameters = {"reference": reference.name, "peak": peak}

        def work() -> tuple[Comparison, LayerSpec]:
            result = compare(np.asarray(pair[0]), np.asarray(pair[1]), peak=peak)
            reach = contrast_limits(np.abs(result.difference))[1]
            spec = layer_spec(
                result.difference,
                f"{name} difference",
                "difference",
                {"parameters": parameters, "psnr": result.psnr, "ssim": result.ssim, "ncc": result.ncc},
                rgb=result.difference.ndim == 3,
                contrast_limits=(-reach, reach),
            )
            return result, spec

        def done(outcome: tuple[Comparison, LayerSpec]) -> None:
            result, spec = outcome
            show(self.viewer, spec, origin)
            psnr = f"PSNR {result.psnr:.2f} dB, for a peak of {result.peak:.4g}"
            self.message.say(f"{psnr}\nSSIM {result.ssim:.4f}\nNormalised cross-correlation {result.ncc:.5f}")

        self.run(work, done)
