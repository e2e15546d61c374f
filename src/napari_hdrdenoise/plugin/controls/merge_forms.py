"""The Merge widget's expert options: calibration frames, the sensor, and files of settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer

from ... import io
from ...core.errors import InputError
from ...core.types.sensor import Sensor
from ...pipeline.settings import CALIBRATION_KEYS, merge_defaults, read_settings, write_settings
from ..layers.bracket import stack_of
from ..layers.roles import is_frames, never
from ..layers.series import attributes_of, series_of
from ..layers.spec import full_size, record_in
from .choosers import LayerChooser
from .dialogs import ask_files, ask_new_file
from .fields import Number, described, side_by_side
from .forms import Form
from .panel import Panel

_SENSOR_TIPS = {
    "gain": "DN per electron.",
    "read_noise": "The noise with no light, in DN.",
    "black": "The stored value with no light.",
    "white": "The stored value at which frames clip.",
}


class CalibrationForm(Form):
    """Bias, dark and flat frames, chosen among the layers."""

    def __init__(self, panel: Panel, *, automatic: bool = True) -> None:
        self._viewer = panel.viewer
        tip = "A layer of {} frames. Of a file with channels, each channel gets its own."
        tip += " auto uses those that FITS headers label in the folder." * automatic
        chooser = partial(LayerChooser, panel.viewer, accepts=is_frames, follows=never, nullable=True)
        super().__init__(*(chooser(kind, tip.format(kind)) for kind in CALIBRATION_KEYS))
        for control in () if automatic else self.controls().values():
            control.null_string = "none"
            control.reset_choices()

    def loader(self, target: Layer, *, of_series: bool) -> Callable[[], dict[str, Any]]:
        """Reads the controls now. The function that it returns gives the frames for a layer, on a worker."""
        series, stacks = {}, {}
        for kind, chosen in self.values().items():
            layer = self._channel_for(target, chosen)
            if of_series and "bracket" not in record_in(layer.metadata):  # with all its axes and channels
                series[kind] = series_of(full_size(layer), attributes_of(layer))
            else:
                stacks[kind] = stack_of(layer)
        return lambda: series | {kind: stack.load() for kind, stack in stacks.items()}

    def _channel_for(self, target: Layer, chosen: Image) -> Image:
        """Among the channels of the chosen layer's file, the one that is named as the target's."""

        def key(layer: Layer, channel_of: Layer) -> tuple[Any, ...]:
            series = record_in(layer.metadata).get("series")
            return series and series.metadata.get("files"), record_in(channel_of.metadata).get("channel")

        if not all(wanted := key(chosen, target)) or "channel" not in record_in(chosen.metadata):
            return chosen
        frames = (each for each in self._viewer.layers if isinstance(each, Image) and is_frames(each))
        return next((each for each in frames if key(each, each) == wanted), chosen)

    def files(self) -> dict[str, list[str]]:
        """The files behind the chosen layers."""
        files = {}
        for kind, layer in self.values().items():
            paths = [shot.file or layer.source.path for shot in stack_of(layer).outline.source.shots]
            if not all(paths):
                raise InputError(f"Settings name {kind} frames by file, and {layer.name} came from none.")
            files[kind] = list(dict.fromkeys(paths))
        return files


class SensorForm(Form):
    """The user's overrides of the calibration, and sensor profiles."""

    def __init__(self, panel: Panel, subject: str = "bracket") -> None:
        self._say = panel.message.say
        self._profile = Sensor()  # also holds what has no field: the response, and other ISOs
        self._measured: Sensor | None = None
        self.load_button = panel.action_button("Load…", "Use a saved sensor profile.", self._open)
        self.save_button = panel.action_button("Save…", "Save the last merge's sensor.", self._save)
        self.clear_button = panel.action_button("Clear", f"Measure everything from the {subject}.", self.use)
        empty = f"Leave it empty to measure it from the {subject}."
        super().__init__(
            *(Number(None, **described(name, f"{tip} {empty}")) for name, tip in _SENSOR_TIPS.items()),
            side_by_side(self.load_button, self.save_button, self.clear_button, label="Profile"),
        )

    def overrides(self) -> Sensor | None:
        typed: dict[str, Any] = dict.fromkeys(_SENSOR_TIPS) | self.values()
        sensor = replace(self._profile, **typed)
        return None if sensor == Sensor() else sensor

    def show_measured(self, sensor: Sensor | None) -> None:
        self._measured = sensor
        self.show_automatic({name: getattr(sensor, name, None) for name in _SENSOR_TIPS})

    def use(self, profile: Sensor | None = None) -> None:
        self._profile = profile or Sensor()
        self.update({name: getattr(self._profile, name) for name in _SENSOR_TIPS})

    def _open(self) -> None:
        if files := ask_files(self.native, "Load a sensor profile", "Sensor profile", [".json"]):
            self.use(io.read_sensor(files[0]))
            self._say(f"Using {Path(files[0]).name} until you press Clear.")

    def _save(self) -> None:
        if self._measured is None:
            raise InputError("Merge first: the profile holds the sensor that the merge measured.")
        if answer := ask_new_file(self.native, "Save the profile", "sensor", {"Sensor profile": (".json",)}):
            io.write(answer[0], self._measured, overwrite=True)
            self._say(f"Saved {Path(answer[0]).name}.")


class SettingsForm(Form):
    """Saves a panel's merge options for a batch or the command, and loads them again."""

    def __init__(
        self, panel: Panel, options: Callable[[], dict[str, Any]], sensor: SensorForm, frames: CalibrationForm
    ) -> None:
        self._panel, self._options, self._sensor, self._frames = panel, options, sensor, frames
        self._unused: dict[str, Any] = {}  # loaded values that have no control here
        self.load_button = panel.action_button("Load…", "Set the options from a saved file.", self._open)
        tip = "Save these options, for Batch or the command line."
        self.save_button = panel.action_button("Save…", tip, self._save)
        super().__init__(side_by_side(self.load_button, self.save_button, label="Settings"))

    def _save(self) -> None:
        settings = self._unused | self._options() | self._frames.files()
        if answer := ask_new_file(self.native, "Save settings", "settings", {"Merge settings": (".json",)}):
            write_settings(answer[0], settings, overwrite=True)
            self._panel.message.say(f"Saved {Path(answer[0]).name}.")

    def _open(self) -> None:
        if not (files := ask_files(self.native, "Load settings", "Merge settings", [".json"])):
            return
        settings = merge_defaults() | read_settings(files[0])
        self._unused = {name: settings.pop(name) for name in CALIBRATION_KEYS if name in settings}
        self._sensor.use(settings.pop("sensor"))
        self._panel.update(settings)
        notes = [f"Not used here, but kept when you save: {', '.join(self._unused)}."] if self._unused else []
        self._panel.message.say(f"Loaded {Path(files[0]).name}.", *notes)
