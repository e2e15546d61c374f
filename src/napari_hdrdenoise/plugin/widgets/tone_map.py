"""Turn a radiance layer into a picture, which follows the controls."""

from inspect import getdoc
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from ...core.errors import InputError
from ...core.tonemap import OPERATORS, default_operator, tonemap
from ..layers.radiance import picture_spec, radiance_of
from ..layers.results import find_result, origin_of, show
from ..layers.spec import LayerSpec, full_size, record_in
from .choosers import LayerChooser, role_of
from .controls import Choice, Form, PlainLabel
from .option_form import OptionForm
from .panel import Panel
from .saving import ask_and_save


class ToneMapWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.source = LayerChooser(
            napari_viewer, "A linear image, such as a merge's radiance.", _is_linear_image
        )
        self.operator = Choice("How the range is compressed.", OPERATORS)
        self.forms = {name: OptionForm(operator) for name, operator in OPERATORS.items()}
        self._about = PlainLabel()
        self._outdated = False  # the controls moved during the present run

        form = Form()
        form.add("Radiance", self.source)
        form.add("Operator", self.operator)
        self.add(form, self._about, *self.forms.values())
        self.save_button = self.action_button("Save…", "Save the picture as PNG, JPEG or TIFF.", self._save)
        tip = "Make the picture. It then follows the controls."
        self.add_run_button("Tone map", tip, self._tone_map, self.save_button)

        self._on_source()
        self.source.changed.connect(self._on_source)
        self.operator.currentIndexChanged.connect(self._show_controls)
        self.operator.activated.connect(self._refresh)
        for options in self.forms.values():
            options.changed.connect(self._refresh)

    def _on_source(self) -> None:
        """Start from the operator of the layer's picture, or else the one that suits it."""
        if self.source.count():
            layer = self.source.layer()
            if picture := find_result(self.viewer, str(layer.unique_id), "picture"):
                self.operator.setCurrentText(record_in(picture.metadata)["parameters"]["operator"])
            elif known := record_in(layer.metadata).get("radiance"):
                self.operator.setCurrentText(default_operator(known))
        self._show_controls()

    def _show_controls(self) -> None:
        chosen = self.operator.currentText()
        self._about.say((getdoc(OPERATORS[chosen]) or "").partition("\n")[0])
        for name, options in self.forms.items():
            options.setVisible(name == chosen)

    def _refresh(self) -> None:
        # Restarting at each step of a drag would show nothing until the drag ended.
        self._outdated = self.jobs.busy
        if not self._outdated:
            self.attempt(self._tone_map)

    def _tone_map(self) -> None:
        layer, operator = self.source.layer(), self.operator.currentText()
        data, metadata, name, origin = full_size(layer), dict(layer.metadata), layer.name, origin_of(layer)
        parameters: dict[str, Any] = {"operator": operator, **self.forms[operator].values()}

        def work() -> tuple[LayerSpec, list[str]]:
            radiance, warnings = radiance_of(data, metadata, name)
            return picture_spec(tonemap(radiance, **parameters), origin.stem, parameters), warnings

        def done(result: tuple[LayerSpec, list[str]]) -> None:
            show(self.viewer, result[0], origin)
            self.message.say(*result[1])
            if self._outdated:
                self._refresh()

        self.run(work, done)

    def _save(self) -> None:
        origin = origin_of(self.source.layer())
        if (picture := find_result(self.viewer, origin.identity, "picture")) is None:
            raise InputError("There is no picture to save: press Tone map first.")
        ask_and_save(self, origin.stem, radiance=None, picture=picture)


def _is_linear_image(layer: Image) -> bool:
    return layer.ndim == 2 and role_of(layer) in (None, "radiance", "denoised")
