"""Where results go: over their source, and in place of the result of an earlier run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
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


def origin_of(layer: Layer, axes: int = 2) -> Origin:
    """For a result that has the layer's last `axes` axes."""
    geometry: dict[str, Any] = {name: tuple(getattr(layer, name))[-axes:] for name in _PER_AXIS}
    geometry["rotate"] = np.array(layer.rotate)[-axes:, -axes:]
    geometry["affine"] = np.array(layer.affine.affine_matrix)[-axes - 1 :, -axes - 1 :]
    record = record_in(layer.metadata)
    return Origin(str(layer.unique_id), layer.name.removesuffix(f" {record.get('role')}"), geometry)


def show(viewer: ViewerModel, spec: LayerSpec, origin: Origin | None = None) -> Layer:
    """Add a layer; or update the one with the same role and origin, keeping its name and visibility."""
    attributes = dict(spec.attributes)
    if origin is not None:
        record = record_in(attributes["metadata"])
        record["origin"] = origin.identity
        attributes.update(origin.geometry)
        earlier = find_result(viewer, origin.identity, record["role"])
        axes = len(origin.geometry["scale"]), len(spec.data.shape)
        if earlier is not None and (earlier.ndim, len(earlier.data.shape)) == axes:
            _update(earlier, spec.data, attributes, origin)
            return earlier
        if earlier is not None:  # napari cannot turn a mono layer into a colour one
            viewer.layers.remove(earlier)
    return viewer.add_layer(Layer.create(spec.data, attributes, spec.kind))


def show_family(viewer: ViewerModel, specs: Sequence[LayerSpec], origin: Origin | None = None) -> list[Layer]:
    """Show the first layer as a result of `origin`, and the others as results of the first."""
    head = show(viewer, specs[0], origin)
    layers = [head, *(show(viewer, spec, origin_of(head, head.ndim)) for spec in specs[1:])]
    viewer.layers.selection.active = next((layer for layer in reversed(layers) if layer.visible), head)
    return layers


def find_result(viewer: ViewerModel, identity: str, role: str) -> Layer | None:
    for layer in viewer.layers:
        record = record_in(layer.metadata)
        if (record.get("origin"), record.get("role")) == (identity, role):
            return layer
    return None


def find_layer(viewer: ViewerModel, identity: object) -> Layer | None:
    return next((layer for layer in viewer.layers if str(layer.unique_id) == identity), None)


def _update(layer: Any, data: Any, attributes: dict[str, Any], origin: Origin) -> None:
    layer.metadata = {**layer.metadata, **attributes["metadata"]}
    layer.data = data
    for name, value in origin.geometry.items():
        setattr(layer, name, value)
    if limits := attributes.get("contrast_limits"):
        layer.contrast_limits_range = limits
        layer.contrast_limits = limits
