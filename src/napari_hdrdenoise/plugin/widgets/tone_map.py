"""Turn a radiance layer into a picture, which follows the controls."""

from contextlib import suppress
from functools import partial

import numpy as np
from napari.layers import Layer

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.tonemap import OPERATORS, choose_tones, picture_of, summary_of, tonemap
from ..controls.choosers import LayerChooser
from ..controls.fields import Message
from ..controls.forms import Form, OperatorForm, controls_for
from ..controls.panel import Panel
from ..controls.preview import Previewer
from ..layers.radiance import picture_spec, radiance_of
from ..layers.results import Result, Work, find_result, origin_of
from ..layers.roles import is_linear_image
from ..layers.spec import full_size, record_in


class ToneMapWidget(Panel):
    """Takes a linear image and gives a picture to look at or share, which then follows the controls."""

    def build(self) -> None:
        tip = "A linear image, such as a merge's radiance."
        self.radiance = LayerChooser(self.viewer, "radiance", tip, is_linear_image)
        inputs = Form(self.radiance, *controls_for(tonemap, operator=OPERATORS).values())
        self._summary, self.tones = Message(), OperatorForm(inputs.operator)
        self.extend([inputs, self._summary, self.tones])
        self.add_buttons("Tone map", "Make the picture.", save=True)
        self.preview = Previewer(self)
        self._outdated = False  # the controls moved during the present run

        self._on_radiance()
        self.radiance.changed.connect(self._on_radiance)
        self.operator.changed.connect(self._describe)
        self.operator.native.activated.connect(self._refresh)  # by the user, not by a new layer
        self.wrap.changed.connect(self._refresh)
        self.tones.changed.connect(self._refresh)
        self.preview.appeared.connect(self._catch_up)

    @property
    def result(self) -> Layer | None:
        """The chosen layer's picture, which Merge may have made."""
        layer = self.radiance.value
        return layer and find_result(self.viewer, str(layer.unique_id), "picture")

    def prepare(self, live: bool = False) -> Work:
        planes, operator, options = self.radiance.planes(), self.operator.value, self.tones.values()
        wrap, steady = self.wrap.value, planes.steady_tones(operator, options)
        parameters = {"operator": operator, **options} | ({"wrap": True} if wrap else {})
        preview = self.preview.request(origin_of(layer := self.radiance.layer()), layer)
        self._outdated = False

        def one_plane(index: Index) -> Result:
            (radiance, warnings), tones = planes.radiance(index), steady(index)
            if index == planes.shown:
                preview.tone_map(radiance.image, tones, linger=live)
            spec = picture_spec(
                picture_of(radiance, tones, wrap=wrap), planes.origin.stem, parameters, source=radiance
            )
            return Result(warnings, [spec], then=partial(self._on_picture, operator, tones.chosen))

        return lambda: planes.spread(one_plane)

    def _on_radiance(self) -> None:
        """Start from the operator of the layer's picture."""
        if picture := self.result:
            self.operator.value = record_in(picture.metadata)["parameters"]["operator"]
        self._describe()

    def _describe(self) -> None:
        self._summary.say(summary_of(self.operator.value))
        self.tones.show_automatic({})
        with suppress(InputError):  # said when the picture is made
            data = full_size(layer := self.radiance.layer())
            # Data that has yet to be loaded waits for the run.
            if isinstance(data, np.ndarray) and data.dtype.kind in "buif" and layer.ndim == 2:
                radiance, _ = radiance_of(data, layer.metadata, layer.name)
                tones = choose_tones(radiance, self.operator.value, **self.tones.values())
                self.tones.show_automatic(tones.chosen)

    def _on_picture(self, operator: str, chosen: dict[str, float]) -> None:
        if operator == self.operator.value:
            self.tones.show_automatic(chosen)
        self._catch_up()

    def _refresh(self) -> None:
        # Restarting at each step of a drag would show nothing until the drag ended.
        self._outdated = self.jobs.busy and not self.preview.is_current
        if not self._outdated:
            self.attempt(partial(self.prepare, live=True))

    def _catch_up(self) -> None:
        if self._outdated:
            self._refresh()
