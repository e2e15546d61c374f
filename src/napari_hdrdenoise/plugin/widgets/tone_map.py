"""Turn a radiance layer into a picture, which follows the controls."""

from contextlib import suppress
from typing import Any

import numpy as np
from napari.components import ViewerModel

from ...core.errors import InputError
from ...core.tonemap import OPERATORS, choose_tones, default_operator, summary_of, tonemap
from ..controls.choosers import LayerChooser, is_linear_image
from ..controls.fields import Choice, Form, PlainLabel
from ..controls.option_form import OptionForm
from ..controls.panel import Panel
from ..controls.preview import Previewer
from ..controls.saving import ask_and_save
from ..layers.radiance import picture_spec
from ..layers.results import find_result, origin_of, show
from ..layers.spec import LayerSpec, full_size, record_in


class ToneMapWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.source = LayerChooser(
            napari_viewer, "A linear image, such as a merge's radiance.", is_linear_image
        )
        self.operator = Choice("How the range is compressed.", OPERATORS)
        self.forms = {name: OptionForm(operator) for name, operator in OPERATORS.items()}
        self._about = PlainLabel()
        self._outdated = False  # the controls moved during the present run
        self.preview = Previewer(self)
        self.preview.appeared.connect(self._catch_up)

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
        self._about.say(summary_of(chosen))
        for name, options in self.forms.items():
            options.setVisible(name == chosen)
        form = self.forms[chosen]
        form.show_automatic({})
        with suppress(InputError):  # said when the picture is made
            # Data that has yet to be loaded waits for the run.
            layer = self.source.layer()
            if (
                isinstance(data := full_size(layer), np.ndarray)
                and data.dtype.kind in "buif"
                and layer.ndim == 2
            ):
                form.show_automatic(choose_tones(data, chosen, **form.values()).chosen)

    def _refresh(self) -> None:
        # Restarting at each step of a drag would show nothing until the drag ended.
        self._outdated = self.jobs.busy and not self.preview.is_current
        if not self._outdated:
            self.attempt(lambda: self._tone_map(live=True))

    def _catch_up(self) -> None:
        if self._outdated:
            self._refresh()

    def _tone_map(self, *, live: bool = False) -> None:
        planes, operator = self.source.planes(), self.operator.currentText()
        origin = planes.origin
        options = self.forms[operator].values()
        parameters: dict[str, Any] = {"operator": operator, **options}
        preview = self.preview.request(origin_of(layer := self.source.layer()), layer)

        def work() -> tuple[LayerSpec, list[str], dict[str, float]]:
            radiance, warnings = planes.radiance(planes.shown)
            preview.tone_map(radiance.image, parameters, linger=live)
            spec = picture_spec(tonemap(radiance, **parameters), origin.stem, parameters)
            steady = planes.steady_tones(operator, options)
            (spec,) = planes.spread(
                [spec], lambda at: [tonemap(planes.radiance(at)[0], operator, **steady(at))]
            )
            return spec, warnings, choose_tones(radiance.image, operator, **options).chosen

        def done(result: tuple[LayerSpec, list[str], dict[str, float]]) -> None:
            show(self.viewer, result[0], origin)
            self.message.say(*result[1])
            self.forms[operator].show_automatic(result[2])
            self._catch_up()

        self.run(work, done)

    def _save(self) -> None:
        origin = origin_of(self.source.layer())
        if (picture := find_result(self.viewer, origin.identity, "picture")) is None:
            raise InputError("There is no picture to save: press Tone map first.")
        ask_and_save(self, origin.stem, radiance=None, picture=picture)
