"""Where results go: on top, lying as their source does, and in place of the result of an earlier run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from scipy.linalg import block_diag

from .geometry import shear_matrix
from .slicing import reveal
from .spec import LayerSpec, record_in, stem_of

_PER_AXIS = ("scale", "translate", "units", "axis_labels")
_MATRICES = ("rotate", "shear", "affine")
_HANDED_ON = ("dyes", "channel", "stage")  # from a layer's record to those of its results
_SIGNED_ROLES = ("difference", "removed noise")  # grey at zero, so they add to nothing


@dataclass(frozen=True)
class Origin:
    """What a result inherits from its source. A copy, since the layer may be gone when the result comes."""

    identity: str
    stem: str  # results are named after it
    geometry: dict[str, Any]
    record: dict[str, Any] = field(default_factory=dict)
    tint: dict[str, Any] = field(default_factory=dict)  # its colormap and blending, if it has its own

    def stacked(self) -> "Origin":
        """For a result with an exposure axis in front."""
        first = dict(zip(_PER_AXIS, (1.0, 0.0, "pixel", "exposure"), strict=True))
        geometry: dict[str, Any] = {name: (value, *self.geometry[name]) for name, value in first.items()}
        geometry.update({name: block_diag(1, self.geometry[name]) for name in _MATRICES})
        return replace(self, geometry=geometry)


@dataclass(frozen=True)
class Result:
    """What a widget's work gives: sentences to say, and layers to show as `show_family` does."""

    sentences: Sequence[str] = ()
    specs: Sequence[LayerSpec] = ()
    origin: Origin | None = None
    # Runs on a worker, with the record of the layer on show, and gives the source in that layer's terms.
    before: Callable[[dict[str, Any]], Any] | None = None
    then: Callable[[], object] = lambda: None  # runs last, on the GUI thread
    others: Sequence["Result"] = ()  # those of further channels: only their layers and `before` count


Work = Callable[[], Result]


def together(works: Sequence[Work]) -> Work:
    """One work for each channel, as one. What not all of them say is said under the channel's name."""
    if len(works) == 1:
        return works[0]

    def work() -> Result:
        first, *others = results = [each() for each in works]
        sentences = [text for text in first.sentences if text and all(text in r.sentences for r in others)]
        own = [[text for text in each.sentences if text and text not in sentences] for each in results]
        for each, texts in zip(results, own, strict=True):
            if texts and each.origin:
                sentences.append(
                    "\n".join([f"{each.origin.stem}:"] * (each.origin.stem not in texts[0]) + texts)
                )
        return replace(first, sentences=sentences, others=others)

    return work


def origin_of(layer: Layer, axes: int = 2) -> Origin:
    """For a result that has the layer's last `axes` axes."""
    geometry: dict[str, Any] = {name: tuple(getattr(layer, name))[-axes:] for name in _PER_AXIS}
    geometry["rotate"] = np.array(layer.rotate)[-axes:, -axes:]
    geometry["shear"] = shear_matrix(layer.shear, layer.ndim)[-axes:, -axes:]
    geometry["affine"] = np.array(layer.affine.affine_matrix)[-axes - 1 :, -axes - 1 :]
    record = record_in(layer.metadata)
    tint: dict[str, Any] = {"blending": "additive", "opacity": layer.opacity} if is_additive(layer) else {}
    if isinstance(layer, Image) and not layer.rgb and layer.colormap.name != "gray":
        tint["colormap"] = layer.colormap
    handed_on = {key: record[key] for key in _HANDED_ON if key in record}
    return Origin(str(layer.unique_id), stem_of(layer.name, record), geometry, handed_on, tint)


def is_additive(layer: Layer) -> bool:
    return isinstance(layer, Image) and layer.blending == "additive"


def show(viewer: ViewerModel, spec: LayerSpec, origin: Origin | None = None) -> Layer:
    """Add a layer; or update the one with the same role and origin, which keeps its name."""
    attributes = dict(spec.attributes)
    record = record_in(attributes["metadata"])
    record["limits"] = attributes.get("contrast_limits")
    if origin is None:
        return viewer.add_layer(Layer.create(spec.data, attributes, spec.kind))
    record.update(origin.record, origin=origin.identity)
    attributes.update(origin.geometry)
    if spec.kind == "image" and record["role"] not in _SIGNED_ROLES:
        attributes = origin.tint | attributes
    if layer := find_result(viewer, origin.identity, record["role"]):
        if stale := find_result(viewer, str(layer.unique_id), "before"):
            viewer.layers.remove(stale)
        if layer.ndim == len(origin.geometry["scale"]) and layer.data.ndim == spec.data.ndim:
            _update(layer, spec.data, attributes, origin)
            bring_forward(viewer, layer)
        else:
            viewer.layers.remove(layer)  # napari cannot turn a mono layer into a colour one
            layer = None
    if layer is None:
        # Hidden at first, or napari would compute its first plane, which nobody looks at.
        layer = viewer.add_layer(Layer.create(spec.data, attributes | {"visible": False}, spec.kind))
    if attributes.get("visible", True):
        put_on_show(viewer, layer)
    return layer


def put_on_show(viewer: ViewerModel, layer: Layer) -> None:
    """Make a layer visible. An additive one covers nothing, so other forms of its channel are hidden."""
    if is_additive(layer):
        roots = _roots(viewer, layer)
        for other in viewer.layers:
            if other is not layer and other.visible and is_additive(other) and roots & _roots(viewer, other):
                other.visible = False
    reveal(viewer, layer)


def show_family(viewer: ViewerModel, specs: Sequence[LayerSpec], origin: Origin | None = None) -> list[Layer]:
    """Show the first layer as a result of `origin`, and the others as results of the first. The one that
    the user then sees is selected."""
    selected = viewer.layers.selection.active
    head = show(viewer, specs[0], origin)
    layers = [head, *(show(viewer, spec, origin_of(head, head.ndim)) for spec in specs[1:])]
    front = next((each for each in reversed(layers) if each.visible and isinstance(each, Image)), selected)
    if front is not viewer.layers.selection.active and front in viewer.layers:
        viewer.layers.selection.active = front
    return layers


def bring_forward(viewer: ViewerModel, layer: Layer) -> None:
    """Move a layer to the top, if an image covers it."""
    place = viewer.layers.index(layer)
    above = [other for other in list(viewer.layers)[place + 1 :] if other.visible]
    if any(isinstance(other, Image) and not is_additive(other) for other in above):
        viewer.layers.move(place, len(viewer.layers))


def lineage(viewer: ViewerModel, layer: Layer | None) -> Iterator[Layer]:
    """A layer, the one that it was made from, and so on."""
    while layer is not None:
        yield layer
        layer = find_layer(viewer, record_in(layer.metadata).get("origin"))


def find_result(viewer: ViewerModel, identity: str, role: str) -> Layer | None:
    for layer in viewer.layers:
        record = record_in(layer.metadata)
        if (record.get("origin"), record.get("role")) == (identity, role):
            return layer
    return None


def find_layer(viewer: ViewerModel, identity: object) -> Layer | None:
    return next((layer for layer in viewer.layers if str(layer.unique_id) == identity), None)


def _roots(viewer: ViewerModel, layer: Layer) -> set[str]:
    """The identities of the layers that it all began with: several, for a merge of several."""
    *_, first = lineage(viewer, layer)
    return set(record_in(first.metadata).get("origin", str(first.unique_id)).split())


def _update(layer: Any, data: Any, attributes: dict[str, Any], origin: Origin) -> None:
    ours = record_in(layer.metadata).get("limits")
    adjusted = ours is not None and not np.allclose(layer.contrast_limits, ours, atol=0)
    layer.metadata = {**layer.metadata, **attributes["metadata"]}
    if isinstance(layer, Image):  # labels cover nothing, and stay as they are for more painting
        layer.visible = False
    layer.data = data
    for name, value in origin.geometry.items():
        setattr(layer, name, value)
    if (limits := attributes.get("contrast_limits")) and not adjusted:
        layer.contrast_limits_range = limits
        layer.contrast_limits = limits
