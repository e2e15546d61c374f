"""How alike two layers are, and where they differ."""

import numpy as np
from napari.layers import Image

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.imaging.metrics import compare
from ..controls.choosers import LayerChooser
from ..controls.forms import Form, form_for
from ..controls.panel import Panel
from ..layers.results import Result, Work
from ..layers.roles import is_plane, never, unless
from ..layers.spec import contrast_limits, layer_spec, record_in


class CompareWidget(Panel):
    """Takes two images of one shape and gives PSNR, SSIM, correlation and their difference,
    to score a result against a reference."""

    def build(self) -> None:
        self.image = LayerChooser(self.viewer, "image", "The one to judge.", _is_image, unless("difference"))
        self.reference = LayerChooser(self.viewer, "reference", "The one that is right.", _is_image, never)
        self.keywords = form_for(compare)
        self.extend([Form(self.image, self.reference), self.keywords])
        self.add_buttons("Compare", "Measure the likeness, and add the image minus the reference.", save=True)
        self.image.follow_selection()
        if (chosen := self.image.value) is not None:  # start from the layer below it
            layers = self.reference.choices
            self.reference.value = layers[(layers.index(chosen) + 1) % len(layers)]

    def prepare(self) -> Work:
        if self.image.layer() is self.reference.layer():
            raise InputError("Choose two different layers.")
        ours, theirs, options = self.image.planes(), self.reference.planes(), self.keywords.values()
        ours.require_match(theirs)

        def one_plane(index: Index) -> Result:
            found = compare(ours.array(index), theirs.array(index), **options)
            figures = {"psnr": found.psnr, "ssim": found.ssim, "ncc": found.ncc}
            record = {"parameters": {"reference": theirs.name, "peak": options.get("peak")}, **figures}
            reach = contrast_limits(np.abs(found.difference))[1]
            look = {"rgb": found.difference.ndim == 3, "contrast_limits": (-reach, reach)}
            spec = layer_spec(found.difference, f"{ours.name} difference", "difference", record, **look)
            text = f"In the plane {list(index)}:\n" if ours.shape else ""
            text += f"PSNR {found.psnr:.2f} dB, for a peak of {found.peak:.4g}\nSSIM {found.ssim:.4f}\n"
            return Result([f"{text}Normalised cross-correlation {found.ncc:.5f}"], [spec])

        return lambda: ours.spread(one_plane)


def _is_image(layer: Image) -> bool:
    return is_plane(layer) or "bracket" not in record_in(layer.metadata)
