"""Controls that pick a widget's input from the layer list. napari refreshes their choices."""

from dataclasses import replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...core.errors import InputError
from ...core.types.bracket import Bracket, frame_name
from ...core.types.series import axis_name
from ..layers.bracket import Stack, stack_of, stack_of_several
from ..layers.planes import Planes
from ..layers.results import Origin, lineage, origin_of
from ..layers.roles import Test, is_frames, is_linear_image, is_stack, role_of, unless
from ..layers.series import Brackets, brackets_of
from .fields import Choice, described, follow
from .forms import Form

SELECTED = "(the selected layers)"
_ANY = unless()


class LayerChooser(Choice):
    """The image layers that `accepts` lets through. It goes to the selected layer if `follows` agrees too,
    or else to the one that this was made from."""

    def __init__(
        self, viewer: ViewerModel, name: str, tip: str, accepts: Test, follows: Test = _ANY, **more: Any
    ) -> None:
        self._viewer, self._accepts, self._follows = viewer, accepts, follows
        super().__init__(choices=self._entries, **described(name, tip), **more)
        follow(viewer.layers.events, self._on_layers)

    def layer(self) -> Image:
        if not isinstance(self.value, Image):
            raise InputError("There is no layer to work on: open one first, or try File > Open Sample.")
        return self.value

    def planes(self) -> Planes:
        return Planes(self.layer(), self._viewer.dims.point)

    def follow_selection(self) -> None:
        self.follow(self._viewer.layers.selection.active)

    def follow(self, selected: Layer | None) -> None:
        for layer in lineage(self._viewer, selected):
            if layer in self.choices and self._follows(layer):
                self.value = layer
                return

    def _entries(self, _: object) -> list[tuple[str, Any]]:
        images = (layer for layer in reversed(self._viewer.layers) if isinstance(layer, Image))
        return [(each.name, each) for each in images if role_of(each) != "before" and self._accepts(each)]

    def _on_layers(self, event: Any) -> None:
        if event.type == "data" and event.sources[0] is self.value:
            self.changed.emit(self.value)


class _StackChooser(LayerChooser):
    """Stacks, and one entry for several selected layers."""

    picked: tuple[str, ...] = ()  # kept when a result takes the selection

    def follow_selection(self) -> None:
        selected = [each for each in self._viewer.layers if each in self._viewer.layers.selection]
        frames = [layer for layer in selected if isinstance(layer, Image) and is_frames(layer)]
        picked = tuple(str(layer.unique_id) for layer in frames)
        if len(frames) < 2:
            super().follow_selection()
            self.picked = self.picked if self.value == SELECTED else ()
        elif picked != self.picked:
            self.picked = picked
            if self.value == SELECTED:
                self.changed.emit(SELECTED)
            elif not any(map(is_stack, frames)):
                self.value = SELECTED

    def _entries(self, _: object) -> list[tuple[str, Any]]:
        return [*super()._entries(_), (SELECTED, SELECTED)]


class BracketChooser(Form):
    """Picks a bracket: one of ours, another reader's stack along any axis, or several layers."""

    def __init__(self, viewer: ViewerModel, *, or_image: bool = False) -> None:
        self._viewer = viewer
        tip = "A stack of exposures. Or select one layer for each exposure in the layer list."
        if or_image:
            tip, takes = f"{tip} Or one linear image.", lambda each: is_stack(each) or is_linear_image(each)
            self._layers = _StackChooser(viewer, "layer", tip, takes)
        else:
            self._layers = _StackChooser(viewer, "bracket", tip, is_stack)
        tip = "The axis along which the exposure changes."
        self._axis = Choice(choices=self._axes, **described("exposure_axis", tip))
        self._layers.changed.connect(self._on_layer)  # before anyone else hears of it
        super().__init__(self._layers, self._axis)
        self._on_layer()

    def one_image(self) -> Image | None:
        """The chosen layer, if it is one image. One selected layer that is of no use is refused by name."""
        if self._layer is not None:
            return None if is_stack(self._layer) else self._layer
        if (only := self._viewer.layers.selection.active) is None or len(self._selected) > 1:
            return None
        if isinstance(only, Image) and is_linear_image(only) and not is_stack(only):
            return only
        raise InputError(f"{only.name} is not one linear image: choose a radiance or a bracket in the list.")

    def stack(self) -> Stack:
        if self._layer is not None:
            return stack_of(self._layer, self._axis.value or 0, self._viewer.dims.point)
        if not self._viewer.layers:
            raise InputError("Open a bracket first, or try File > Open Sample > HDR Denoise.")
        return stack_of_several(self._selected)

    def brackets(self) -> Brackets | None:
        """The chosen layer, if it holds many brackets. `stack` is then the one on show."""
        return self._layer and brackets_of(self._layer, self._axis.value or 0, self._viewer.dims.point)

    def outline(self) -> Bracket | None:
        """The bracket without its pixels; None if there is none, which a run will explain."""
        try:
            return self.stack().outline
        except InputError:
            return None

    def origin(self) -> Origin:
        origins = [origin_of(layer) for layer in ([self._layer] if self._layer else self._selected)]
        return replace(origins[0], identity=" ".join(sorted(origin.identity for origin in origins)))

    def reference_chooser(self) -> Choice:
        """A control for one of the chosen bracket's frames, by its index."""
        tip = "The frame whose geometry and moment the result keeps."
        self._reference = Choice(choices=self._frames, nullable=True, **described("reference", tip))
        self.changed.connect(self._forget_reference)
        return self._reference

    @property
    def _layer(self) -> Image | None:
        return self._layers.value if isinstance(self._layers.value, Image) else None

    @property
    def _selected(self) -> list[Image]:
        return [layer for layer in self._viewer.layers if str(layer.unique_id) in self._layers.picked]

    def _axes(self, _: object) -> list[tuple[str, int]]:
        if (layer := self._layer) is None:
            return []
        labels = enumerate(layer.axis_labels[:-2])
        return [(f"{axis}: {label} ({layer.data.shape[axis]} frames)", axis) for axis, label in labels]

    def _frames(self, _: object) -> list[tuple[str, int]]:
        outline = self.outline()
        return [(f"{at}: {frame_name(outline, at)}", at) for at in range(len(outline))] if outline else []

    def _forget_reference(self) -> None:
        self._reference.value = None
        self._reference.reset_choices()

    def _on_layer(self) -> None:
        labels = [axis_name(label) for label in self._layer.axis_labels[:-2]] if self._layer else []
        self._axis.reset_choices()
        if "exposure" in labels:
            self._axis.value = labels.index("exposure")
        self._axis.visible = len(labels) > 1
