"""The layers that hold one channel's exposures, in each of the ways that they can."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Image

from ...core.errors import InputError
from ...core.types.bracket import Bracket, stated_exposures
from ...core.types.series import Series, axis_name, flat_places, rearranged, stacked
from ...core.types.source import Source
from ...pipeline.series.axis import DYES
from .bracket import Stack, stack_of, stack_of_several
from .results import Origin, origin_of
from .roles import is_stack
from .series import Brackets, attributes_of, brackets_of, series_of, shots_of
from .spec import full_size, place_on_show, record_in

LAYERS = "layers"  # each layer is one exposure, and keeps its axes
PLANES = "planes"  # each plane of each layer is a frame of one bracket
PAGES = "axis0"  # what a layer's axis "exposure" is, if the layer is one exposure


@dataclass(frozen=True, eq=False)
class Exposures:
    """One layer with its exposures along `axis`, or several. For the GUI thread."""

    layers: Sequence[Image]
    axis: int | str
    point: Sequence[float]

    def stack(self) -> Stack:
        """The bracket on show."""
        if isinstance(self.axis, int):
            return stack_of(self.layers[0], self.axis, self.point)
        if (brackets := self.brackets()) is None:
            return stack_of_several(self.layers)
        series, shown = brackets.series, brackets.shown
        shots = zip(shots_of(series, 0, shown), self.layers, strict=True)
        named = tuple(replace(shot, file=layer.name) for shot, layer in shots)
        notes = (f"Only the plane on show, {list(shown[1:])}, was used.",) if shown[1:] else ()
        outline = Bracket(
            np.zeros((len(named), 1, 1)), source=Source(self.origin().stem, named, warnings=notes)
        )
        return Stack((series.data[(slice(None), *shown[1:])],), outline)

    def brackets(self) -> Brackets | None:
        """None if `stack` is all that there is."""
        first = self.layers[0]
        if isinstance(self.axis, int):
            return brackets_of(first, self.axis, self.point)
        if self.axis == PLANES or len(self.layers) < 2:
            return None
        if not any(is_stack(layer) or _channel_of(layer) for layer in self.layers):
            return None
        parts = list(map(_one_exposure, self.layers))
        for layer, part in zip(self.layers, parts, strict=True):
            if (part.data.shape, part.data.dtype) != (parts[0].data.shape, parts[0].data.dtype):
                raise InputError(f"{layer.name} differs from {first.name} in size or type.")
        series = stacked(parts, "exposure")
        metadata = series.metadata | {
            "files": [file for part in parts for file in part.metadata.get("files", ())]
        }
        if len(set(map(_channel_of, self.layers))) > 1:
            metadata["warnings"] = [*metadata.get("warnings", ()), DYES]
        origin = self.origin(first.ndim)
        labels = origin.geometry["axis_labels"]
        if "exposure" in map(axis_name, labels):
            origin = replace(origin, geometry=origin.geometry | {"axis_labels": parts[0].axes[: first.ndim]})
        shown = (0, *place_on_show(first, self.point))
        return Brackets(replace(series, metadata=metadata), 0, shown, origin.stacked(), origin)

    def origin(self, axes: int = 2) -> Origin:
        identity = " ".join(sorted(str(layer.unique_id) for layer in self.layers))
        return replace(origin_of(self.layers[0], axes), identity=identity)


def likely_axis(layers: Sequence[Image]) -> int | str:
    """Where one layer, or several, most likely have their exposures."""
    if not layers:
        return PLANES
    labels = [axis_name(label) for label in layers[0].axis_labels[:-2]]
    along = labels.index("exposure") if "exposure" in labels else 0
    if len(layers) == 1:
        return along
    if not any(map(is_stack, layers)):
        return LAYERS
    channels = list(map(_channel_of, layers))
    if all(channels) and ("exposure" in labels or len(set(channels)) == len(channels)):
        return along
    return PLANES if any(map(_is_bracket, layers)) else LAYERS


def by_channel(layers: Sequence[Image], axis: int | str, point: Sequence[float]) -> list[Exposures]:
    """Channels never mix, unless the user makes each the only exposure of its name."""
    if isinstance(axis, int):
        for layer in layers:
            if axis >= max(layer.ndim - 2, 1):
                raise InputError(f"{layer.name} has no axis {axis} of exposures.")
        return [Exposures([layer], axis, point) for layer in layers]
    groups: dict[str | None, list[Image]] = {}
    for layer in layers:
        groups.setdefault(_channel_of(layer), []).append(layer)
    if len(groups) == len(layers):
        return [Exposures(layers, axis, point)]
    if lone := [group[0].name for group in groups.values() if len(group) < 2]:
        raise InputError(f"{lone[0]} is the only exposure of its channel: select the others too.")
    return [Exposures(group, axis, point) for group in groups.values()]


def _channel_of(layer: Image) -> str | None:
    return record_in(layer.metadata).get("channel")


def _is_bracket(layer: Image) -> bool:
    """And no stack of one exposure, which a file with unnamed pages also opens as."""
    if (bracket := record_in(layer.metadata).get("bracket")) is None:
        return "exposure" in map(axis_name, layer.axis_labels)
    stated = stated_exposures(bracket)
    one_file = len({shot.file for shot in bracket.source.shots}) == 1 and bracket.source.shots[0].file
    return not one_file or (stated is not None and np.nanmax(stated) > np.nanmin(stated))


def _one_exposure(layer: Image) -> Series:
    series = series_of(full_size(layer), attributes_of(layer))
    bracket = record_in(layer.metadata).get("bracket")
    if bracket is not None and layer.ndim == 3 and len(bracket) == layer.data.shape[0]:
        # Its pages were sorted by brightness, which is another order in each exposure.
        pages = np.argsort([shot.page or 0 for shot in bracket.source.shots], kind="stable")
        series = replace(series, exposures=stated_exposures(bracket))
        series = rearranged(series, series.axes[:1], flat_places(series)[pages])
    return replace(series, axes=[PAGES if name == "exposure" else name for name in series.axes])
