"""Where results go: on top, lying as their source does, and in place of the result of an earlier run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from scipy.linalg import block_diag

from .spec import LayerSpec, record_in

_PER_AXIS = ("scale", "translate", "units", "axis_labels")


@dataclass(frozen=True)
class Origin:
    """What a result inherits from its source. A copy, since the layer may be gone when the result comes."""

    identity: str
    stem: str  # results are named after it
    geometry: dict[str, Any]

    def stacked(self) -> "Origin":
        """For a result with an exposure axis in front."""
        first = dict(zip(_PER_AXIS, (1.0, 0.0, "pixel", "exposure"), strict=True))
        geometry: dict[str, Any] = {name: (value, *self.geometry[name]) for name, value in first.items()}
        geometry.update({name: block_diag(1, self.geometry[name]) for name in ("rotate", "affine")})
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


Work = Callable[[], Result]


def origin_of(layer: Layer, axes: int = 2) -> Origin:
    """For a result that has the layer's last `axes` axes."""
    geometry: dict[str, Any] = {name: tuple(getattr(layer, name))[-axes:] for name in _PER_AXIS}
    geometry["rotate"] = np.array(layer.rotate)[-axes:, -axes:]
    geometry["affine"] = np.array(layer.affine.affine_matrix)[-axes - 1 :, -axes - 1 :]
    record = record_in(layer.metadata)
    return Origin(str(layer.unique_id), layer.name.removesuffix(f" {record.get('role')}"), geometry)


def show(viewer: ViewerModel, spec: LayerSpec, origin: Origin | None = None) -> Layer:
    """Add a layer; or update the one with the same role and origin, which keeps its name."""
    attributes = dict(spec.attributes)
    record = record_in(attributes["metadata"])
    record["limits"] = attributes.get("contrast_limits")
    if origin is not None:
        record["origin"] = origin.identity
        attributes.update(origin.geometry)
        if earlier := find_result(viewer, origin.identity, record["role"]):
            if stale := find_result(viewer, str(earlier.unique_id), "before"):
                viewer.layers.remove(stale)
            if earlier.ndim == len(origin.geometry["scale"]) and earlier.data.ndim == spec.data.ndim:
                _update(earlier, spec.data, attributes, origin)
                bring_forward(viewer, earlier)
                return earlier
            viewer.layers.remove(earlier)  # napari cannot turn a mono layer into a colour one
    return viewer.add_layer(Layer.create(spec.data, attributes, spec.kind))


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
    if any(other.visible and isinstance(other, Image) for other in list(viewer.layers)[place + 1 :]):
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


def _update(layer: Any, data: Any, attributes: dict[str, Any], origin: Origin) -> None:
    ours = record_in(layer.metadata).get("limits")
    adjusted = ours is not None and not np.allclose(layer.contrast_limits, ours, atol=0)
    layer.metadata = {**layer.metadata, **attributes["metadata"]}
    layer.data = data
    for name, value in origin.geometry.items():
        setattr(layer, name, value)
    if isinstance(layer, Image):  # labels cover nothing, and stay as they are for more painting
        layer.visible = attributes.get("visible", True)
    if (limits := attributes.get("contrast_limits")) and not adjusted:
        layer.contrast_limits_range = limits
        layer.contrast_limits = limits
