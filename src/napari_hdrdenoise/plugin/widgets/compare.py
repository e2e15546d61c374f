"""How alike two layers are, and where they differ."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.imaging.metrics import Comparison, compare
from ..controls.choosers import LayerChooser, is_plane, role_of
from ..controls.fields import Form, NumberField
from ..controls.panel import Panel
from ..layers.results import show
from ..layers.spec import LayerSpec, contrast_limits, layer_spec, record_in


def _is_image(layer: Image) -> bool:
    return is_plane(layer) or "bracket" not in record_in(layer.metadata)


class CompareWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.image = LayerChooser(
            napari_viewer, "The image to judge.", _is_image, lambda layer: role_of(layer) != "difference"
        )
        self.reference = LayerChooser(
            napari_viewer, "The image that counts as right.", _is_image, lambda _: False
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
        ours, theirs, name = self.image.planes(), self.reference.planes(), layer.name
        ours.require_match(theirs)
        parameters = {"reference": reference.name, "peak": peak}

        def one_plane(index: Index) -> Comparison:
            return compare(ours.array(index), theirs.array(index), peak=peak)

        def work() -> tuple[Comparison, LayerSpec]:
            result = one_plane(ours.shown)
            reach = contrast_limits(np.abs(result.difference))[1]
            spec = layer_spec(
                result.difference,
                f"{name} difference",
                "difference",
                {"parameters": parameters, "psnr": result.psnr, "ssim": result.ssim, "ncc": result.ncc},
                rgb=result.difference.ndim == 3,
                contrast_limits=(-reach, reach),
            )
            return result, ours.spread([spec], lambda index: [one_plane(index).difference])[0]

        def done(outcome: tuple[Comparison, LayerSpec]) -> None:
            result, spec = outcome
            show(self.viewer, spec, ours.origin)
            where = f"In the plane {list(ours.shown)}:\n" if ours.shape else ""
            psnr = f"{where}PSNR {result.psnr:.2f} dB, for a peak of {result.peak:.4g}"
            self.message.say(f"{psnr}\nSSIM {result.ssim:.4f}\nNormalised cross-correlation {result.ncc:.5f}")

        self.run(work, done)
