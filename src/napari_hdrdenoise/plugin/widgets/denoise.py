"""Denoise any image layer, and show what was removed."""

from dataclasses import replace

import numpy as np

from ...core.compute.lazy import Index
from ...pipeline.denoise import denoise, describe_denoising, is_denoised, removed_noise
from ...pipeline.options import DENOISE_LEVELS, MERGE_OPTIONS
from ..controls.choosers import LayerChooser
from ..controls.forms import Form, control_for, form_for
from ..controls.merge_forms import SensorForm
from ..controls.panel import Panel
from ..layers.results import Result, Work
from ..layers.roles import display_white, unless
from ..layers.series import known_series
from ..layers.spec import layer_spec, look_of, record_in

_UNFIT = ("denoised", "removed noise", "sigma", "estimated sigma")
_SHOWN_SIGMAS = (-3, 3)


class DenoiseWidget(Panel):
    """Takes any one image or stack and gives a copy with less noise, in the same unit.
    Use it before tone mapping. Merge has it built in."""

    def build(self) -> None:
        tip = "Any image. Without a stored sigma, its noise is measured. A stack goes plane by plane."
        # One of our pictures leads to its radiance, which knows the noise.
        self.image = LayerChooser(self.viewer, "image", tip, unless(*_UNFIT), unless("picture"))
        self.keywords = form_for(denoise, level=DENOISE_LEVELS, strength=MERGE_OPTIONS["strength"])
        tip = "As a hidden layer, in units of sigma. Any structure that shows in it was lost."
        removed = control_for("add_removed_noise", bool, False, tip)
        self.sensor = SensorForm(self, "image")
        self.sensor.save_button.visible = False  # a profile needs the black level, which one image hides
        self.extend([Form(self.image), self.keywords, self.sensor, Form(removed)])
        self.add_buttons("Denoise", "Add a denoised copy of the layer.", before=True, save=True)

    def prepare(self) -> Work:
        planes, look, options = self.image.planes(), look_of(self.image.layer()), self.keywords.values()
        sensor = self.sensor.overrides()
        stem, with_removed = planes.origin.stem, self.add_removed_noise.value
        white = display_white(planes.data, planes.metadata)

        def one_plane(index: Index) -> Result:
            noisy, notes = planes.radiance(index)
            clean = denoise(noisy, sensor=sensor, **options)
            notes += clean.metadata.get("warnings", [])[len(noisy.metadata.get("warnings", [])) :]
            if is_denoised(noisy):
                notes.append("It was denoised already. To compare levels, merge with Denoise at none.")
            record = {"parameters": options, "radiance": clean, "white": white}
            with np.errstate(invalid="ignore"):  # an infinite pixel
                removed = removed_noise(noisy, clean)
            helper = {"rgb": look["rgb"], "contrast_limits": _SHOWN_SIGMAS, "visible": False}
            specs = [layer_spec(clean.image, f"{stem} denoised", "denoised", record, **look)]
            if with_removed:
                specs.append(layer_spec(removed, f"{stem} removed noise", "removed noise", {}, **helper))
            rms = np.sqrt(np.mean(np.square(np.nan_to_num(removed))))
            summary = f"Denoised {planes.name}: what was removed has an RMS of {rms:.2f} sigma."
            return Result([summary, describe_denoising(clean), *notes], specs, before=lambda _: planes.data)

        def work() -> Result:
            result = planes.spread(one_plane)
            if (known := known_series(planes.data, planes.metadata)) and known.sigma is not None:
                record = record_in(result.specs[0].attributes["metadata"])
                metadata = {**known.metadata, "parameters": record["radiance"].metadata["parameters"]}
                record["series"] = replace(known, data=result.specs[0].data, metadata=metadata)
            return result

        return work
