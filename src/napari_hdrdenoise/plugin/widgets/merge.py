"""The front door: choose a bracket, press Merge."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from superqt import QCollapsible

from ...core.errors import InputError
from ...core.tonemap import default_operator, tonemap
from ...core.types.radiance import Flag, Radiance
from ...pipeline.merge import merge
from ...pipeline.options import MERGE_OPTIONS
from ..controls.calibration_form import CalibrationForm
from ..controls.choosers import BracketChooser, ReferenceChooser
from ..controls.exposure_table import ExposureTable
from ..controls.fields import Choice, Form, tooltip
from ..controls.method_options import MethodOptions
from ..controls.panel import Panel
from ..controls.preview import Previewer
from ..controls.saving import ask_and_save
from ..controls.sensor_form import SensorForm
from ..controls.settings_buttons import SettingsButtons
from ..layers.radiance import painted_on, picture_spec, radiance_specs
from ..layers.results import find_layer, find_result, show_family
from ..layers.spec import LayerSpec, record_in
from .merge_series import merge_brackets


class MergeWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        self.table = ExposureTable()
        self.reference = ReferenceChooser(self.bracket)
        self.sensor = SensorForm(self)
        self.calibration = CalibrationForm(napari_viewer)
        self.preview = Previewer(self)
        self.choices: dict[str, Choice] = {}
        self._inputs_seen = 0  # tells whether a result still belongs to the table
        self._last_result: tuple[str, str] | None = None  # its radiance layer's identity, and its stem

        methods = Form()
        for name, option in MERGE_OPTIONS.items():
            if option.choices:
                self.choices[name] = Choice(option.help, option.choices, option.default)
                (self.bracket if name == "denoise" else methods).add(name.capitalize(), self.choices[name])
        self.method_options = MethodOptions(methods, self.choices["method"], self.choices["weighting"])
        methods.add("Reference", self.reference)
        self.expert = QCollapsible("Expert options", collapsedIcon="▶")
        if (layout := self.expert.layout()) is not None:
            layout.setContentsMargins(0, 0, 0, 0)
        tip = "Methods, the reference frame, and values to use instead of measuring."
        self.expert.toggleButton().setToolTip(tooltip(tip))
        self.expert.addWidget(methods)
        self.expert.addWidget(self.calibration)
        self.expert.addWidget(self.sensor)
        self.settings = SettingsButtons(self)

        self.save_button = self.action_button("Save…", "Save the radiance, or its picture.", self._save)
        self.add(self.bracket, self.table)
        tip = "Measure the sensor's noise from the frames, and merge them into one radiance image."
        self.add_run_button("Merge", tip, self._merge, self.save_button)
        self.add(self.expert)
        self.bracket.changed.connect(self._on_bracket)
        self._on_bracket()

    def _on_bracket(self) -> None:
        self._inputs_seen += 1
        self.table.show_bracket(self.bracket.outline())
        self.sensor.show_measured(None)

    def _merge(self) -> None:
        stack, origin, seen = self.bracket.stack(), self.bracket.origin(), self._inputs_seen
        exposures = self.table.typed_exposures() or stack.outline.exposures
        options: dict[str, Any] = {name: choice.currentText() for name, choice in self.choices.items()}
        options.update(reference=self.reference.currentData(), sensor=self.sensor.overrides())
        options.update(self.method_options.values())
        attach = self.calibration.attacher()
        if brackets := self.bracket.brackets():
            merge_brackets(self, brackets, options)
            return
        look, painted = self._earlier_look(origin.identity), self._painted(origin.identity)
        if painted is not None and options["method"] == "auto":
            options["force_reference"] = painted
        preview = self.preview.request(origin)

        def work() -> tuple[Radiance, list[LayerSpec]]:
            bracket = attach(replace(stack.load(), exposures=exposures))
            preview.merge(bracket, look, options)
            radiance = merge(bracket, **options)
            return radiance, radiance_specs(
                radiance, origin.stem, _picture(radiance, origin.stem, look), painted
            )

        def done(result: tuple[Radiance, list[LayerSpec]]) -> None:
            radiance, specs = result
            layers = show_family(self.viewer, specs, origin)
            self._last_result = str(layers[0].unique_id), origin.stem
            if seen == self._inputs_seen:
                self.table.show_results(radiance.metadata["frames"])
                self.sensor.show_measured(radiance.sensor)
            self.message.say(_summary(radiance), *radiance.metadata["warnings"])

        self.run(work, done)

    def _earlier_look(self, identity: str) -> dict[str, Any] | None:
        """The tone mapping of the picture that this run will replace."""
        radiance = find_result(self.viewer, identity, "radiance")
        picture = radiance and find_result(self.viewer, str(radiance.unique_id), "picture")
        return record_in(picture.metadata)["parameters"] if picture else None

    def _painted(self, identity: str) -> np.ndarray | None:
        radiance = find_result(self.viewer, identity, "radiance")
        flags = radiance and find_result(self.viewer, str(radiance.unique_id), "flags")
        return painted_on(flags) if flags else None

    def _save(self) -> None:
        identity, stem = self._last_result or ("", "")
        if (radiance := find_layer(self.viewer, identity)) is None:
            raise InputError("There is no result to save: press Merge first.")
        ask_and_save(self, stem, radiance=radiance, picture=find_result(self.viewer, identity, "picture"))


class NonLocalMergeWidget(MergeWidget):
    """Merge, set to the non-local method, which denoises as it merges."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.choices["method"].setCurrentText("nonlocal")
        self.choices["denoise"].setCurrentText("none")


def _picture(radiance: Radiance, stem: str, look: dict[str, Any] | None) -> LayerSpec:
    if look:
        with suppress(InputError):  # levels typed for the last result may not suit this one
            return picture_spec(tonemap(radiance, **look), stem, look)
    operator = default_operator(radiance)
    return picture_spec(tonemap(radiance, operator), stem, {"operator": operator})


def _summary(radiance: Radiance) -> str:
    units = {"white": "1 is the shortest frame's white", "DN": "values are DN per shortest exposure"}
    count = len(radiance.metadata["frames"])
    unit = units.get(radiance.unit, f"values are in {radiance.unit}")
    moved = np.mean(radiance.flags & Flag.MOVED.value > 0) if radiance.flags is not None else 0
    motion = f" {moved:.0%} of it moved: see the flags layer." if moved >= 0.005 else ""
    return f"Merged {count} frame{'s' * (count != 1)}; {unit}.{motion}"
