"""Controls that pick a widget's input from the layer list. napari refreshes their choices."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...core.errors import InputError
from ...core.types.bracket import Bracket, frame_name
from ..layers.bracket import Stack
from ..layers.exposures import LAYERS, PAGES, PLANES, Exposures, by_channel, likely_axis
from ..layers.planes import Planes
from ..layers.results import Origin, lineage
from ..layers.roles import Test, is_frames, is_linear_image, is_stack, role_of, unless
from ..layers.series import Brackets, free_axes
from ..layers.spec import record_in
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


class SelectionChooser(LayerChooser):
    """Also one entry for several selected layers, which a script sets with a list of them."""

    picked: tuple[str, ...] = ()  # kept when a result takes the selection

    @property
    def value(self) -> Any:
        return self.get_value()

    @value.setter
    def value(self, chosen: Any) -> None:
        if isinstance(chosen, list | tuple):
            self.picked = tuple(str(layer.unique_id) for layer in chosen)
            if self.value == (chosen := SELECTED):
                self.changed.emit(SELECTED)
        LayerChooser.value.fset(self, chosen)  # type: ignore[attr-defined]

    def layers(self) -> list[Image]:
        """The chosen one, or the selected ones that are left."""
        if isinstance(self.value, Image):
            return [self.value]
        return [layer for layer in self._viewer.layers if str(layer.unique_id) in self.picked]

    def follow_selection(self) -> None:
        selected = (each for each in self._viewer.layers if each in self._viewer.layers.selection)
        sources = (next(filter(self._picks, lineage(self._viewer, each)), None) for each in selected)
        layers: list[Any] = list(dict.fromkeys(filter(None, sources)))
        picked = tuple(str(layer.unique_id) for layer in layers)
        if len(layers) < 2:
            super().follow_selection()
            self.picked = self.picked if self.value == SELECTED else ()
        elif picked != self.picked:
            self.picked = picked
            if self.value == SELECTED or self._belong_together(layers):
                self.value = layers

    def _picks(self, layer: Layer) -> bool:
        return layer in self.choices and self._follows(layer)

    def _belong_together(self, layers: list[Image]) -> bool:
        return True

    def _entries(self, _: object) -> list[tuple[str, Any]]:
        return [*super()._entries(_), (SELECTED, SELECTED)]


class _StackChooser(SelectionChooser):
    """Lists stacks, but a selected layer may be one frame."""

    def _picks(self, layer: Layer) -> bool:
        is_channel = isinstance(layer, Image) and is_stack(layer) and "channel" in record_in(layer.metadata)
        return is_channel or (isinstance(layer, Image) and is_frames(layer))

    def _belong_together(self, layers: list[Image]) -> bool:
        """Whole brackets are joined only if the user says so."""
        return likely_axis(layers) != PLANES


class BracketChooser(Form):
    """Picks a bracket: one of ours, another reader's stack along any axis, or several layers."""

    def __init__(self, viewer: ViewerModel, *, or_image: bool = False) -> None:
        self._viewer = viewer
        tip = "A stack of exposures. Or select one layer for each exposure, or for each channel."
        if or_image:
            tip, takes = f"{tip} Or one linear image.", lambda each: is_stack(each) or is_linear_image(each)
            self._layers = _StackChooser(viewer, "layer", tip, takes)
        else:
            self._layers = _StackChooser(viewer, "bracket", tip, is_stack)
        tip = (
            "The axis along which the exposure changes. Along one of their own, several layers are channels."
        )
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

    def channels(self) -> list[Exposures]:
        """The exposures of each chosen channel."""
        if not self._viewer.layers:
            raise InputError("Open a bracket first, or try File > Open Sample > HDR Denoise.")
        if self._layer is None and len(self._selected) < 2:
            raise InputError("Select two or more image layers in the layer list.")
        return by_channel(self._layers.layers(), self._axis.value or 0, self._viewer.dims.point)

    def stack(self) -> Stack:
        return self._only().stack()

    def brackets(self) -> Brackets | None:
        """The chosen layers, if they hold many brackets. `stack` is then the one on show."""
        return self._only().brackets()

    def outline(self) -> Bracket | None:
        """The first channel's bracket without its pixels; None if there is none, which a run will explain."""
        try:
            return self.channels()[0].stack().outline
        except InputError:
            return None

    def origin(self) -> Origin:
        return self._only().origin()

    def other_axes(self) -> list[str]:
        """The names of the axes that a merge keeps."""
        axis, layers = self._axis.value, self._layers.layers()
        if not layers or axis == PLANES:
            return []
        names = free_axes(layers[0], taken=None if axis == LAYERS else axis)
        return [PAGES if name == "exposure" and axis == LAYERS else name for name in names]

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

    def _only(self) -> Exposures:
        first, *others = self.channels()
        if others:
            raise InputError("This takes one channel at a time: choose one in the list.")
        return first

    def _axes(self, _: object) -> list[tuple[str, int | str]]:
        if not (layers := self._layers.layers()):
            return []
        sizes = enumerate(zip(layers[0].axis_labels[:-2], layers[0].data.shape, strict=False))
        axes: list[Any] = [(f"{axis}: {label} ({size} frames)", axis) for axis, (label, size) in sizes]
        if self._layer is not None:
            return axes
        across: list[Any] = [("one layer each", LAYERS), ("every plane", PLANES)]
        return across + axes if any(map(is_stack, layers)) else across[:1]

    def _frames(self, _: object) -> list[tuple[str, int]]:
        outline = self.outline()
        return [(f"{at}: {frame_name(outline, at)}", at) for at in range(len(outline))] if outline else []

    def _forget_reference(self) -> None:
        self._reference.value = None
        self._reference.reset_choices()

    def _on_layer(self) -> None:
        self._axis.reset_choices()
        if (likely := likely_axis(self._layers.layers())) in self._axis.choices:
            self._axis.value = likely
        self._axis.visible = len(self._axis.choices) > 1
