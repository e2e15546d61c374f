"""Denoise any image layer, or each selected channel, and show what was removed."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.compute.lazy import Index, window
from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.types.radiance import Radiance
from ...core.types.series import Series, axis_name, radiance_at
from ...pipeline.denoise import denoise, describe_denoising, is_denoised, removed_noise
from ...pipeline.options import DENOISE_LEVELS, MERGE_OPTIONS
from ..controls.along import AlongChoice
from ..controls.choosers import SelectionChooser
from ..controls.forms import Form, control_for, form_for
from ..controls.merge_forms import CalibrationForm, SensorForm
from ..controls.panel import Panel
from ..layers.neighbours import likely_along, may_help, named_for_files
from ..layers.planes import Planes
from ..layers.results import Result, Work, together
from ..layers.roles import display_white, unless
from ..layers.series import attributes_of, free_axes, known_series, series_of
from ..layers.spec import layer_spec, look_of, record_in, whole_data

_UNFIT = ("denoised", "removed noise", "sigma", "estimated sigma")
_SHOWN_SIGMAS = (-3, 3)
_UNUSED = "Each plane was denoised alone. If they are steps of depth or time, choose their axis under Along."
_FOURTH = (
    "Its fourth channel, which shows as opacity, is kept as it is. If that is a dye, use Split RGB first."
)


class DenoiseWidget(Panel):
    """Takes an image, a stack or the selected channels and gives a copy with less noise, in the same unit.
    Use it before tone mapping. Merge has it built in."""

    def build(self) -> None:
        tip = "Any image or stack, or select several channels. Without a stored sigma, the noise is measured."
        # One of our pictures leads to its radiance, which knows the noise.
        self.image = SelectionChooser(self.viewer, "image", tip, unless(*_UNFIT), unless("picture"))
        self.keywords = form_for(denoise, level=DENOISE_LEVELS, strength=MERGE_OPTIONS["strength"])
        self.along = AlongChoice(lambda: next(map(free_axes, self.image.layers()), []))
        tip = "As a hidden layer, in units of sigma. Any structure that shows in it was lost."
        removed = control_for("add_removed_noise", bool, False, tip)
        self.sensor, self.calibration = SensorForm(self, "image"), CalibrationForm(self, automatic=False)
        self.sensor.save_button.visible = False  # a profile needs the black level, which one image hides
        forms = Form(self.along), self.sensor, self.calibration, Form(removed)
        self.extend([Form(self.image), self.keywords, *forms])
        self.add_buttons("Denoise", "Add a denoised copy of the layer.", before=True, save=True)
        self.image.changed.connect(self.along.refresh)
        self.along.refresh()

    def prepare(self) -> Work:
        return together([self._work_on(layer) for layer in self.image.layers() or [self.image.layer()]])

    def _work_on(self, layer: Image) -> Work:
        if not all(may_help(axis_name(label)) for label in layer.axis_labels[-2:]):
            raise InputError(
                f"{layer.name}: its channels and positions must come before y and x, or they mix."
            )
        source = _Source(layer, self.viewer.dims.point, self.keywords.values(), self.add_removed_noise.value)
        chosen, sensor = self.along.value, self.sensor.overrides()
        frames = self.calibration.loader(layer, of_series=True)
        planes, series, free = (
            source.planes,
            series_of(source.planes.data, attributes_of(layer)),
            free_axes(layer),
        )
        # Frames that nothing says belong together each have their own noise.
        related = known_series(planes.data, planes.metadata) or {"z", "t"} & set(free)

        def work() -> Result:
            along, given = likely_along(series) if chosen is None else chosen, frames()
            if along or given or (related and planes.shape):
                result = source.as_series(series, along, sensor=sensor, **given)
            else:
                result = planes.spread(partial(source.one_plane, series if related else None, sensor=sensor))
            unused = [name for name in free if may_help(name) and name != "exposure"]
            hints = [_UNUSED] * bool(unused and not along and chosen is None)
            return source.whole(replace(result, sentences=[*result.sentences, *hints]))

        return work


class _Source:
    """A layer as it was when the button was pressed. Its methods run on a worker."""

    def __init__(self, layer: Image, point: Any, options: dict[str, Any], with_removed: bool) -> None:
        self.planes, self._look = Planes(layer, point), look_of(layer)
        self._options, self._with_removed = options, with_removed
        self._data = whole_data(layer)

    def one_plane(self, known: Series | None, index: Index, **more: Any) -> Result:
        noisy, notes = (radiance_at(known, index), []) if known else self.planes.radiance(index)
        return self._result(noisy, denoise(noisy, **self._options, **more), notes)

    def as_series(self, series: Series, along: tuple[str, ...], **more: Any) -> Result:
        """The plane on show now, and each other when it is shown or saved."""
        planes, clean = self.planes, denoise(series, along=along, **self._options, **more)
        stage("Denoising the plane on show")
        result = self._result(radiance_at(series, planes.shown), radiance_at(clean, planes.shown), [])
        if not planes.shape:
            return result
        head, *helpers = result.specs
        record_in(head.attributes["metadata"])["series"] = named_for_files(clean, along)

        def removed(index: Index) -> np.ndarray:
            return _removed(radiance_at(series, index), radiance_at(clean, index))

        helpers = [spec._replace(data=planes.lazily(removed)) for spec in helpers]
        return replace(result, specs=[head._replace(data=clean.data), *helpers])

    def whole(self, result: Result) -> Result:
        """With its place among the layers, and any fourth channel."""
        result = replace(result, origin=self.planes.origin, before=lambda _: self._data)
        if self._data.shape == self.planes.data.shape:
            return result
        head, *helpers = result.specs

        def with_fourth(index: Index) -> np.ndarray:
            return np.dstack([window(head.data, index), window(self._data, index)[..., 3].astype(np.float32)])

        specs = [head._replace(data=self.planes.lazily(with_fourth)), *helpers]
        return replace(result, specs=specs, sentences=[*result.sentences, _FOURTH])

    def _result(self, noisy: Radiance, clean: Radiance, notes: list[str]) -> Result:
        planes, stem, removed = self.planes, self.planes.origin.stem, _removed(noisy, clean)
        notes += clean.metadata.get("warnings", [])[len(noisy.metadata.get("warnings", [])) :]
        if is_denoised(noisy):
            notes.append("It was denoised already. To compare levels, merge with Denoise at none.")
        white = display_white(planes.data, planes.metadata)
        clean = replace(clean, metadata={"stored_type": np.dtype(planes.data.dtype).name, **clean.metadata})
        record = {"parameters": self._options, "radiance": clean, "white": white}
        specs = [layer_spec(clean.image, f"{stem} denoised", "denoised", record, **self._look)]
        if self._with_removed:
            helper = {"rgb": self._look["rgb"], "contrast_limits": _SHOWN_SIGMAS, "visible": False}
            specs.append(layer_spec(removed, f"{stem} removed noise", "removed noise", {}, **helper))
        rms = np.sqrt(np.mean(np.square(np.nan_to_num(removed))))
        summary = f"Denoised {planes.name}: what was removed has an RMS of {rms:.2f} sigma."
        return Result([summary, describe_denoising(clean), *notes], specs)


def _removed(noisy: Radiance, clean: Radiance) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # an infinite pixel
        return removed_noise(noisy, clean)
