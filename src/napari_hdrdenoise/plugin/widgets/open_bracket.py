"""Open a folder or several files as one layer."""

from napari.components import ViewerModel

from ... import io
from ..layers.bracket import bracket_spec
from ..layers.results import show
from ..layers.spec import LayerSpec, record_in
from .controls import Choice, Form
from .dialogs import ask_files, ask_folder
from .panel import Panel

_LINEAR = {"auto": None, "linear": True, "tone curve": False}


class OpenBracketWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        tip = "Whether the values are proportional to light, or went through a tone curve as in a JPEG."
        self.linear = Choice(f"{tip} With auto, the pixels decide.", _LINEAR)
        form = Form()
        form.add("Values", self.linear)
        self.add(form)
        self.files_button = self.action_button(
            "Open files…", "Choose the frames one by one.", self._ask_files
        )
        tip = "Open all the frames in a folder: camera RAW, JPEG, PNG, TIFF or FITS."
        self.add_run_button("Open folder…", tip, self._ask_folder, self.files_button)

    def _ask_folder(self) -> None:
        if folder := ask_folder(self, "Open a folder of exposures"):
            self._open([folder])

    def _ask_files(self) -> None:
        if files := ask_files(self, "Open the exposures of one scene", "Frames", io.FRAME_SUFFIXES):
            self._open(files)

    def _open(self, paths: list[str]) -> None:
        linear = _LINEAR[self.linear.currentText()]
        self.run(lambda: bracket_spec(io.read_bracket(paths, linear=linear)), self._show)

    def _show(self, spec: LayerSpec) -> None:
        layer = show(self.viewer, spec)
        bracket = record_in(layer.metadata)["bracket"]
        count, height, width = spec.data.shape[:3]
        summary = f"Opened {count} frame{'s' * (count != 1)} of {width} x {height} pixels."
        self.message.say(summary, *bracket.source.warnings)
