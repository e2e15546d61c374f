"""The user's overrides of the calibration, and sensor profiles."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import io
from ...core.errors import InputError
from ...core.types.sensor import Sensor
from .dialogs import ask_files, ask_new_file
from .fields import Form, NumberField, side_by_side
from .panel import Panel

_FIELDS = {
    "gain": ("Gain", "DN per electron."),
    "read_noise": ("Read noise", "The noise with no light, in DN."),
    "black": ("Black level", "The stored value with no light."),
    "white": ("White level", "The stored value at which frames clip."),
}


class SensorForm(Form):
    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel = panel
        self._profile = Sensor()  # also holds what has no field: the response, and other ISOs
        self._measured: Sensor | None = None
        self.fields = {}
        for name, (label, tip) in _FIELDS.items():
            self.fields[name] = NumberField(label, f"{tip} Leave it empty to measure it from the bracket.")
            self.add(label, self.fields[name])
        self.load_button = panel.action_button("Load…", "Use a saved sensor profile.", self._load)
        self.save_button = panel.action_button(
            "Save…", "Save the last merge's sensor as a profile.", self._save
        )
        self.clear_button = panel.action_button("Clear", "Measure everything from the bracket.", self._clear)
        self.add("Profile", side_by_side(self.load_button, self.save_button, self.clear_button))

    def overrides(self) -> Sensor | None:
        typed: dict[str, Any] = {name: field.value() for name, field in self.fields.items()}
        sensor = replace(self._profile, **typed)
        return None if sensor == Sensor() else sensor

    def show_measured(self, sensor: Sensor | None) -> None:
        self._measured = sensor
        for name, field in self.fields.items():
            value = getattr(sensor, name, None)
            field.setPlaceholderText("auto" if value is None else f"auto: {value:.5g}")

    def use(self, profile: Sensor) -> None:
        self._profile = profile
        for name, field in self.fields.items():
            field.set_value(getattr(profile, name))

    def _clear(self) -> None:
        self.use(Sensor())

    def _load(self) -> None:
        if files := ask_files(self, "Load a sensor profile", "Sensor profile", [".json"]):
            self.use(io.read_sensor(files[0]))
            self._panel.message.say(f"Merges will use {Path(files[0]).name} until you press Clear.")

    def _save(self) -> None:
        if self._measured is None:
            raise InputError("Merge first: the profile holds the sensor that the merge measured.")
        if answer := ask_new_file(self, "Save the sensor profile", "sensor", {"Sensor profile": (".json",)}):
            io.write(answer[0], self._measured, overwrite=True)
            self._panel.message.say(f"Saved {Path(answer[0]).name}.")
