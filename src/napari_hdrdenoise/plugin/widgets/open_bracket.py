"""Open a folder, or several files, as one layer."""

from functools import partial
from os import PathLike, fspath
from typing import Any

from magicgui.widgets import EmptyWidget

from ... import io
from ...core.types.series import describe_axes
from ..controls.dialogs import ask_files, ask_folder
from ..controls.forms import Form, Hint, control_for, controls_for
from ..controls.panel import Panel
from ..layers.bracket import bracket_spec
from ..layers.results import Result, Work
from ..layers.series import channel_specs, series_specs
from ..readers import series_in


class OpenBracketWidget(Panel):
    """Takes a folder or files of one scene at several exposures, and gives one layer. Start here."""

    def build(self) -> None:
        values = Hint(choices=[("linear", True), ("tone curve", False)], label="Values")
        paths = EmptyWidget(None, name="paths", visible=False)  # for a script, in place of the dialog
        tip = "How a microscope's channels open. auto is a layer for each, but an axis for a script's paths."
        channels = control_for("channels", str, None, tip, choices=["layers", "axis"])
        self.append(Form(paths, controls_for(io.read_bracket, linear=values)["linear"], channels))
        self.files_button = self.action_button("Open files…", "Choose each frame.", self._ask_files)
        tip = "Open all the frames in a folder: camera RAW, JPEG, PNG, TIFF or FITS."
        self.add_buttons("Open folder…", tip, self.files_button)

    def prepare(self) -> Work | None:
        paths, self.paths.value = self.paths.value, None
        if paths:
            return self._reader(paths, "axis")
        return self._reader(ask_folder(self.native, "Open a folder of exposures"))

    def _ask_files(self) -> Work | None:
        suffixes = (*io.FRAME_SUFFIXES, ".nd2", ".czi", ".lif", ".mrc")
        return self._reader(ask_files(self.native, "Open the exposures of one scene", "Frames", suffixes))

    def _reader(self, paths: Any, channels: str = "layers") -> Work | None:
        if not paths:
            return None
        listed = [fspath(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
        return partial(_read, listed, self.linear.value, (self.channels.value or channels) == "layers")


def _read(paths: list[str], linear: bool | None, in_channels: bool) -> Result:
    if series := series_in(paths, guess=in_channels):
        first, *others = channel_specs(series) if in_channels else [series_specs(series)]
        sentences = [f"Opened {describe_axes(series)}.", *series.metadata["warnings"]]
        return Result(sentences, first, others=[Result(specs=specs) for specs in others])
    spec = bracket_spec(bracket := io.read_bracket(paths, linear=linear, lazy=True))
    count, height, width = spec.data.shape[:3]
    summary = f"Opened {count} frame{'s' * (count != 1)} of {width} x {height} pixels."
    return Result([summary, *bracket.source.warnings], [spec])
