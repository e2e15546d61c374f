"""The front door: choose a bracket, press Merge."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Layer

from ...core.compute.lazy import Index, inserted, lazy_array, window, without
from ...core.errors import InputError
from ...core.tonemap import choose_tones, tonemap
from ...core.types.bracket import Bracket, take
from ...core.types.radiance import Flag, Radiance
from ...core.types.sensor import Sensor
from ...core.types.series import Series, channel_at, describe_axes, leading_shape, radiance_at
from ...pipeline.look import Look
from ...pipeline.merge import merge
from ...pipeline.options import MERGE_OPTIONS, MergeOptions, applies
from ...pipeline.series import merge_series
from ..controls.along import AlongChoice
from ..controls.choosers import BracketChooser
from ..controls.exposure_table import ExposureTable
from ..controls.fields import described
from ..controls.forms import Form, controls_for
from ..controls.merge_forms import CalibrationForm, SensorForm, SettingsForm
from ..controls.panel import Panel
from ..controls.preview import Previewer
from ..layers.before import frame_alone
from ..layers.exposures import Exposures
from ..layers.radiance import painted_on, picture_spec, radiance_specs
from ..layers.results import Result, Work, find_result, together
from ..layers.series import Brackets
from ..layers.spec import LayerSpec, fourth_channel, record_in, whole_data

_FOURTH = "The fourth channel, which shows as opacity, is not merged. If it is a dye, use Split RGB first."


class MergeWidget(Panel):
    """Takes a bracket and gives a clean linear image, its sigma and a picture: the main step."""

    def build(self) -> None:
        self.source, self.table = BracketChooser(self.viewer), ExposureTable()
        self.sensor, self.calibration = SensorForm(self), CalibrationForm(self)
        self.settings = SettingsForm(self, self._settings, self.sensor, self.calibration)
        self.preview = Previewer(self)
        self._inputs_seen = 0  # tells whether a result still belongs to the table

        controls = controls_for(MergeOptions)
        self._first, self._rest = Form(controls.pop("denoise")), Form(*controls.values())
        reference = Form(self.source.reference_chooser())
        self._folded = Form(self._rest, reference, self.calibration, self.sensor, self.settings, labels=False)
        tip = "Methods, the reference frame, and values to use instead of measuring."
        self.expert = CheckBox(gui_only=True, **described("expert_options", tip))
        self.along = AlongChoice(self.source.other_axes)
        self.extend([self.source, self._first, Form(self.along), self.table])
        tip = "Measure the sensor's noise from the frames, and merge them into one radiance image."
        self.add_buttons("Merge", tip, before=True, save=True)
        self.extend([self.expert, self._folded])
        self.source.changed.connect(self._on_bracket)
        self.method.changed.connect(self._fold)
        self.expert.changed.connect(self._fold)
        self._on_bracket()
        self._fold()

    def prepare(self) -> Work:
        channels = self.source.channels()
        merged = together([self._work_on(channel) for channel in channels])
        data, rgb = whole_data(first := channels[0].layers[0]), first.rgb

        def work() -> Result:
            result, lost = merged(), fourth_channel(data, rgb=rgb) is not None
            return replace(result, sentences=[*result.sentences, *[_FOURTH] * lost])

        return work

    def _work_on(self, channel: Exposures) -> Work:
        stack, origin = channel.stack(), channel.origin()
        typed, options = self.table.typed_exposures(), self._settings() | {"reference": self.reference.value}
        measured = partial(self._show_measured, self._inputs_seen)
        brackets = channel.brackets()
        frames = self.calibration.loader(channel.layers[0], of_series=brackets is not None)
        if brackets:
            options |= {"exposures": typed, "along": self.along.value}
            return lambda: _merge_lazily(brackets, options | frames(), measured)
        picture, flags = (self._earlier(origin.identity, role) for role in ("picture", "flags"))
        look = record_in(picture.metadata)["parameters"] if picture else None
        painted = painted_on(flags) if flags else None
        if painted is not None and options["method"] == "auto":
            options["force_reference"] = painted
        preview = self.preview.request(origin)

        def load() -> Bracket:
            return replace(stack.load(), exposures=typed or stack.outline.exposures, **frames())

        def work() -> Result:
            preview.merge(bracket := load(), Look.of(look), options)
            radiance = merge(bracket, **options)

            def before(record: dict[str, Any]) -> np.ndarray:
                reference = take(load(), [radiance.metadata["parameters"]["reference"]])
                shown, frame = Look.of(record["parameters"]), frame_alone(reference, radiance)
                return choose_tones(radiance, shown.operator, **shown.options).render(frame)

            specs = radiance_specs(radiance, origin.stem, _picture(radiance, origin.stem, look), painted)
            sentences = [_summary(radiance), *radiance.metadata["warnings"]]
            then = partial(measured, radiance.metadata, radiance.sensor)
            return Result(sentences, specs, origin, before, then)

        return work

    def _settings(self) -> dict[str, Any]:
        return self._first.values() | self._rest.values() | {"sensor": self.sensor.overrides()}

    def _earlier(self, identity: str, role: str) -> Layer | None:
        """A layer that this run will replace."""
        radiance = find_result(self.viewer, identity, "radiance")
        return radiance and find_result(self.viewer, str(radiance.unique_id), role)

    def _fold(self) -> None:
        self._folded.visible = self.expert.value
        for name, control in self._rest.controls().items():
            control.visible = used = applies(name, self.method.value)
            if not used and MERGE_OPTIONS[name].choices:  # the merge refuses a choice that it would ignore
                control.value = MERGE_OPTIONS[name].default

    def _on_bracket(self) -> None:
        self._inputs_seen += 1
        self.along.refresh()
        self.table.show_bracket(self.source.outline())
        self.sensor.show_measured(None)

    def _show_measured(self, inputs_seen: int, calibration: dict[str, Any], sensor: Sensor | None) -> None:
        if inputs_seen == self._inputs_seen:
            self.table.show_results(calibration["frames"])
            self.sensor.show_measured(sensor)


class NonLocalMergeWidget(MergeWidget):
    """Takes a bracket and gives what Merge does, by averaging similar patches of all frames. Try it where
    Merge leaves ghosts (Aguerrebere and others, 2013)."""

    def build(self) -> None:
        super().build()
        self.update(method="nonlocal", denoise="none")


def _merge_lazily(brackets: Brackets, options: dict[str, Any], measured: Any) -> Result:
    """Calibrate now, and give layers that merge each plane when it is shown."""
    taken = {name: value for name, value in options.items() if name in signature(merge_series).parameters}
    merged = merge_series(brackets.series, axis=brackets.axis, **taken)
    summary = f"Merged to {describe_axes(merged)}; values are in {merged.unit}."
    summary += " Each plane is computed when it is shown or saved."
    specs, origin = brackets.merged(merged)
    before = partial(_one_frame, brackets, merged, specs[0], options["reference"])
    result = Result([summary, *merged.metadata["warnings"]], specs, origin, before)
    if len(leading_shape(merged)) == len(brackets.shown):  # in cycles, which the table does not show
        return result
    channel = channel_at(merged, without(brackets.shown, brackets.axis))
    calibration = merged.metadata["calibrations"][channel]
    return replace(result, then=partial(measured, calibration, merged.sensors[channel]))


def _one_frame(brackets: Brackets, merged: Series, spec: LayerSpec, reference: int | None, _: object) -> Any:
    """Each bracket's reference frame alone, or else its middle exposure, shaped as the merge's layer."""
    record, axis = record_in(spec.attributes["metadata"]), brackets.axis
    shown: Series = record.get("series", merged)
    frames = merged.metadata["calibrations"][0]["frames"]
    step = frames[len(frames) // 2]["index"] if reference is None else reference
    leading = leading_shape(shown)

    def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
        place = inserted(index, axis, step)
        if len(index) == len(brackets.shown):  # the layer has kept the axis, which may run in cycles
            cycle = min(index[axis] // len(frames), leading[axis] // len(frames) - 1)
            place = inserted(without(index, axis), axis, cycle * len(frames) + step)
        radiance = radiance_at(shown, index)
        linear = radiance.sensor is None or not radiance.sensor.response
        frame = Bracket(window(brackets.series.data, place)[None], linear=linear)
        return frame_alone(frame, radiance)[rows, columns]

    return lazy_array(shown.data.shape, np.float32, len(leading), read)


def _picture(radiance: Radiance, stem: str, look: dict[str, Any] | None) -> LayerSpec:
    if look:
        with suppress(InputError):  # levels typed for the last result may not suit this one
            return picture_spec(tonemap(radiance, **look), stem, look, source=radiance)
    return picture_spec(tonemap(radiance), stem, {"operator": "auto"}, source=radiance)


def _summary(radiance: Radiance) -> str:
    units = {"white": "1 is the shortest frame's white", "DN": "values are DN per shortest exposure"}
    count = len(radiance.metadata["frames"])
    if radiance.metadata["parameters"]["scale"] == "reference":
        units["white"] = "1 is the reference frame's white"
    unit = units.get(radiance.unit, f"values are in {radiance.unit}")
    moved = np.mean(radiance.flags & Flag.MOVED.value > 0) if radiance.flags is not None else 0
    motion = f" {moved:.0%} of it moved: see the flags layer." if moved >= 0.005 else ""
    return f"Merged {count} frame{'s' * (count != 1)}; {unit}.{motion}"
