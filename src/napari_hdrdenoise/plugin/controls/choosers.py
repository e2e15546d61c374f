"""Controls that pick a widget's input from the layer list."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Signal  # type: ignore[attr-defined]

from ...core.errors import InputError
from ...core.types.bracket import Bracket, frame_name
from ...core.types.series import axis_name
from ..layers.bracket import Stack, stack_axes, stack_of, stack_of_several
from ..layers.planes import Planes
from ..layers.results import Origin, find_layer, origin_of
from ..layers.series import Brackets, brackets_of
from ..layers.spec import PICTURE_ROLES, record_in
from .fields import Choice, Form, follow

_SELECTED = "selected"
_LINEAR_ROLES = (None, "radiance", "denoised", "guide", "upsampled", "filtered")

Test = Callable[[Image], bool]


def role_of(layer: Image) -> str | None:
    """What one of our layers is; None for any other."""
    return record_in(layer.metadata).get("role")


def is_plane(layer: Image) -> bool:
    return layer.ndim == 2


def is_linear_image(layer: Image) -> bool:
    return role_of(layer) in _LINEAR_ROLES or (is_plane(layer) and "series" in record_in(layer.metadata))


def is_picture(layer: Image) -> bool:
    return role_of(layer) in (None, *PICTURE_ROLES)


def is_opened(layer: Image) -> bool:
    """Not a result of one of our widgets."""
    return "origin" not in record_in(layer.metadata)


class LayerChooser(Choice):
    """The image layers that `accepts` lets through. It moves to each new one that `moves_to` does."""

    changed = Signal()  # another layer was chosen, or the chosen one got new data

    def __init__(
        self, viewer: ViewerModel, tip: str, accepts: Test, moves_to: Test = lambda layer: True
    ) -> None:
        super().__init__(tip)
        self._viewer, self._accepts, self._moves_to = viewer, accepts, moves_to
        self.offer(self._entries())
        if (active := viewer.layers.selection.active) is not None:
            self.setCurrentIndex(max(self.findData(str(active.unique_id)), 0))
        self.currentIndexChanged.connect(self.changed)
        follow(viewer.layers.events, self._on_layers)

    def layer(self) -> Image:
        layer = find_layer(self._viewer, self.currentData())
        if not isinstance(layer, Image):
            raise InputError("There is no layer to work on: open one first, or try File > Open Sample.")
        return layer

    def planes(self) -> Planes:
        return Planes(self.layer(), self._viewer.dims.point)

    def _entries(self) -> list[tuple[str, str]]:
        images = [layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image)]
        return [(layer.name, str(layer.unique_id)) for layer in images if self._accepts(layer)]

    def _on_layers(self, event: Any) -> None:
        if event.type not in ("inserted", "removed", "reordered", "renamed", "data"):
            return
        before = self.currentData()
        self.offer(self._entries())
        index = self.findData(str(event.value.unique_id)) if event.type == "inserted" else -1
        if index >= 0 and self._moves_to(event.value):
            self.setCurrentIndex(index)
        new_data = event.type == "data" and str(event.sources[0].unique_id) == before
        if new_data or self.currentData() != before:
            self.changed.emit()


class _StackChooser(LayerChooser):
    """Stacks, and one entry for all the selected layers."""

    def _entries(self) -> list[tuple[str, str]]:
        return [*super()._entries(), ("(the selected layers)", _SELECTED)]


class BracketChooser(Form):
    """Picks a bracket: one of ours, another reader's stack along any axis, or several layers."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel, *, or_image: bool = False) -> None:
        super().__init__()
        self._viewer = viewer
        tip = "A stack of exposures. Or select one layer for each exposure in the layer list."
        if or_image:
            self.layers = _StackChooser(viewer, f"{tip} Or one linear image.", _is_stack_or_image, is_opened)
        else:
            self.layers = _StackChooser(viewer, tip, _is_stack)
        self.axis = Choice("The axis along which the exposure changes.")
        self.add("Layer" if or_image else "Bracket", self.layers)
        self.add("Exposure axis", self.axis)
        self._on_layer()
        self.layers.changed.connect(self._on_layer)
        self.axis.currentIndexChanged.connect(self.changed)
        follow(viewer.layers.selection.events.changed, self._on_selection)

    def image(self) -> Image | None:
        """The chosen layer, if it is one image. One selected layer that is of no use is refused by name."""
        selection = self._viewer.layers.selection
        if self.layers.currentData() != _SELECTED:
            return None if _is_stack(layer := self.layers.layer()) else layer
        if (only := selection.active) is None or len(self._selected) > 1:
            return None
        if isinstance(only, Image) and is_linear_image(only) and not _is_stack(only):
            return only
        raise InputError(f"{only.name} is not one linear image: choose a radiance or a bracket in the list.")

    def stack(self) -> Stack:
        if self.layers.currentData() != _SELECTED:
            return stack_of(self.layers.layer(), self.axis.currentData() or 0, self._viewer.dims.point)
        if not self._viewer.layers:
            raise InputError("Open a bracket first, or try File > Open Sample > HDR Denoise.")
        return stack_of_several(self._selected)

    def brackets(self) -> Brackets | None:
        """The chosen layer, if it holds many brackets. `stack` is then the one on show."""
        if self.layers.currentData() == _SELECTED:
            return None
        return brackets_of(self.layers.layer(), self.axis.currentData() or 0, self._viewer.dims.point)

    def outline(self) -> Bracket | None:
        """The bracket without its pixels; None if there is none, which a run will explain."""
        try:
            return self.stack().outline
        except InputError:
            return None

    def origin(self) -> Origin:
        if self.layers.currentData() != _SELECTED:
            return origin_of(self.layers.layer())
        origins = [origin_of(layer) for layer in self._selected]
        return replace(origins[0], identity=" ".join(sorted(origin.identity for origin in origins)))

    @property
    def _selected(self) -> list[Image]:
        layers = (find_layer(self._viewer, identity) for identity in self._picked)
        return [layer for layer in layers if isinstance(layer, Image)]

    def _selection(self) -> list[str]:
        selected = {layer.unique_id for layer in self._viewer.layers.selection}
        frames = (layer for layer in self._viewer.layers if role_of(layer) in (None, "bracket"))
        return [str(layer.unique_id) for layer in frames if layer.unique_id in selected]

    def _on_layer(self) -> None:
        self._picked = self._selection()
        axes, labels = [], []
        if self.layers.currentData() != _SELECTED:
            layer = self.layers.layer()
            axes = [(f"{layer.axis_labels[a]} ({layer.data.shape[a]} frames)", a) for a in stack_axes(layer)]
            labels = [axis_name(label) for label in layer.axis_labels[:-2]]
        self.axis.offer(axes)
        if "exposure" in labels:
            self.axis.setCurrentIndex(labels.index("exposure"))
        self.show_row(self.axis, len(axes) > 1)
        self.changed.emit()

    def _on_selection(self, _: object) -> None:
        # A result takes the selection when it is added: that must not lose the frames or their exposures.
        picked = self._selection()
        if self.layers.currentData() == _SELECTED and len(picked) > 1 and picked != self._picked:
            self._on_layer()


class ReferenceChooser(Choice):
    """One of the chosen bracket's frames, or None for automatic."""

    def __init__(self, bracket: BracketChooser) -> None:
        super().__init__("The frame whose geometry and moment the result keeps.")
        self._bracket = bracket
        bracket.changed.connect(self._on_bracket)
        self._on_bracket()

    def _on_bracket(self) -> None:
        outline = self._bracket.outline()
        names = [frame_name(outline, index) for index in range(len(outline))] if outline else []
        self.clear()
        self.offer([("auto", None), *((name, index) for index, name in enumerate(names))])


def _is_stack(layer: Image) -> bool:
    """Of exposures: a merged series has many planes too."""
    frames = role_of(layer) in (None, "bracket", "aligned") or (
        role_of(layer) == "denoised" and "series" not in record_in(layer.metadata)
    )
    return frames and any(layer.data.shape[axis] > 1 for axis in stack_axes(layer))


def _is_stack_or_image(layer: Image) -> bool:
    return _is_stack(layer) or is_linear_image(layer)
