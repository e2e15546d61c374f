"""Bias, dark and flat frames, chosen among the layers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from napari.components import ViewerModel

from ...core.types.bracket import Bracket
from ..layers.bracket import stack_of
from .choosers import LayerChooser, role_of
from .fields import Form

_KINDS = ("bias", "dark", "flat")


class _OptionalLayer(LayerChooser):
    """Stays on its choice when a layer is added."""

    def _entries(self) -> list[tuple[str, str]]:
        return [("auto", ""), *super()._entries()]

    def _on_layers(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "reordered", "renamed"):
            self.offer(self._entries())


class CalibrationForm(Form):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.layers = {}
        for kind in _KINDS:
            tip = f"A layer of {kind} frames. auto uses those that FITS headers label in the folder."
            self.layers[kind] = _OptionalLayer(viewer, tip, lambda layer: role_of(layer) in (None, "bracket"))
            self.layers[kind].setCurrentIndex(0)
            self.add(kind.capitalize(), self.layers[kind])

    def attacher(self) -> Callable[[Bracket], Bracket]:
        """Reads the controls now. The function that it returns loads the layers, on a worker."""
        stacks = {
            kind: stack_of(chooser.layer()) for kind, chooser in self.layers.items() if chooser.currentData()
        }

        def attach(bracket: Bracket) -> Bracket:
            loaded: dict[str, Any] = {kind: stack.load() for kind, stack in stacks.items()}
            return replace(bracket, **loaded)

        return attach
