"""Save the Merge widget's options for a batch or the command, and load them again."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import InputError
from ...core.types.sensor import Sensor
from ...pipeline.settings import merge_defaults, read_settings, write_settings
from ..layers.bracket import stack_of
from .dialogs import ask_files, ask_new_file
from .fields import side_by_side

if TYPE_CHECKING:
    from ..widgets.merge import MergeWidget


class SettingsButtons:
    def __init__(self, panel: "MergeWidget") -> None:
        self._panel = panel
        self._uncontrolled: dict[str, Any] = {}  # loaded values that have no control here
        self.load_button = panel.action_button("Load…", "Set the options from a saved file.", self._load)
        self.save_button = panel.action_button(
            "Save…", "Save these options, for Batch or the command line.", self._save
        )
        panel.sensor.add("Settings", side_by_side(self.load_button, self.save_button))

    def _shown(self) -> dict[str, Any]:
        panel = self._panel
        choices = {name: choice.currentText() for name, choice in panel.choices.items()}
        return {**choices, **panel.method_options.values(), "sensor": panel.sensor.overrides()}

    def _calibration_files(self) -> dict[str, list[str]]:
        """The files behind the layers chosen as bias, dark and flat frames."""
        files = {}
        for kind, chooser in self._panel.calibration.layers.items():
            if chooser.currentData():
                layer = chooser.layer()
                paths = [shot.file or layer.source.path for shot in stack_of(layer).outline.source.shots]
                files[kind] = list(dict.fromkeys(path for path in paths if path))
                if not all(paths):
                    raise InputError(f"Settings name {kind} frames by file, and {layer.name} came from none.")
        return files

    def _save(self) -> None:
        settings = self._uncontrolled | self._shown() | self._calibration_files()
        if answer := ask_new_file(
            self._panel, "Save the settings", "settings", {"Merge settings": (".json",)}
        ):
            write_settings(answer[0], settings, overwrite=True)
            self._panel.message.say(f"Saved {Path(answer[0]).name}.")

    def _load(self) -> None:
        if not (files := ask_files(self._panel, "Load settings", "Merge settings", [".json"])):
            return
        panel, defaults = self._panel, merge_defaults()
        settings = defaults | read_settings(files[0])
        for name, choice in panel.choices.items():
            choice.setCurrentText(settings[name])
        panel.method_options.cluster_size.setValue(settings["cluster_size"])
        panel.sensor.use(settings["sensor"] or Sensor())
        shown = self._shown()
        self._uncontrolled = {
            name: value
            for name, value in settings.items()
            if name not in shown and value != defaults.get(name)
        }
        notes = [f"Not used here, but kept when you save: {', '.join(self._uncontrolled)}."]
        panel.message.say(f"Loaded {Path(files[0]).name}.", *(notes if self._uncontrolled else ()))
