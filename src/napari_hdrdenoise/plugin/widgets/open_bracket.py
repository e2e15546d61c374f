"""Open a folder or several files as one layer."""

from napari.components import ViewerModel

from ... import io
from ...core.types.series import Series, describe_axes
from ..controls.dialogs import ask_files, ask_folder
from ..controls.fields import Choice, Form
from ..controls.panel import Panel
from ..layers.bracket import bracket_spec
from ..layers.results import show_family
from ..layers.series import series_specs
from ..layers.spec import LayerSpec, record_in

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
        if files := ask_files(
            self, "Open the exposures of one scene", "Frames", (*io.FRAME_SUFFIXES, ".nd2", ".czi")
        ):
            self._open(files)

    def _open(self, paths: list[str]) -> None:
        linear = _LINEAR[self.linear.currentText()]

        def work() -> tuple[list[LayerSpec], Series | None]:
            if io.is_series(paths):
                return series_specs(series := io.read_series(paths)), series
            return [bracket_spec(io.read_bracket(paths, linear=linear))], None

        self.run(work, lambda result: self._show(*result))

    def _show(self, specs: list[LayerSpec], series: Series | None) -> None:
        layer, spec = show_family(self.viewer, specs)[0], specs[0]
        if series is not None:
            self.message.say(f"Opened {describe_axes(series)}.", *series.metadata["warnings"])
            return
        bracket = record_in(layer.metadata)["bracket"]
        count, height, width = spec.data.shape[:3]
        summary = f"Opened {count} frame{'s' * (count != 1)} of {width} x {height} pixels."
        self.message.say(summary, *bracket.source.warnings)
