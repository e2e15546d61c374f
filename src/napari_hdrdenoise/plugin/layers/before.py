"""What a result was made from, as a layer just above it that shares its contrast."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.experimental import link_layers
from napari.layers import Layer

from ...core.imaging.reduce import grid_sample
from ...core.types.bracket import Bracket
from ...core.types.radiance import Flag, Radiance
from ...pipeline.merge import merge
from .results import bring_forward, find_result, origin_of, put_on_show, show
from .spec import layer_spec, look_of


def before_of(viewer: ViewerModel, result: Layer) -> Layer | None:
    return find_result(viewer, str(result.unique_id), "before")


def flip(viewer: ViewerModel, result: Layer, data: Any = None) -> Layer:
    """Show the other of the two, and give it. The first time, `data` makes the layer."""
    if (before := before_of(viewer, result)) is None:
        spec = layer_spec(data, f"{result.name} (before)", "before", {}, visible=False, **look_of(result))
        before = show(viewer, spec, origin_of(result, result.ndim))
        link_layers([result, before], ("contrast_limits", "gamma", "colormap"))
    front = result if before.visible else before
    before.visible = False
    for layer in (result, front):
        bring_forward(viewer, layer)
    put_on_show(viewer, front)
    viewer.layers.selection.active = result
    return front


def frame_alone(frame: Bracket, merged: Radiance) -> np.ndarray:
    """What one frame of a merge gives by itself, as bright as the merge where it is not clipped."""
    alone = merge(frame, sensor=merged.sensor, denoise="none")
    ours, theirs = grid_sample(alone.image), grid_sample(merged.image)
    usable = np.isfinite(ours) & (theirs >= np.nanmedian(theirs))  # the darker half may sum to nothing
    if alone.flags is not None:
        usable[grid_sample(alone.flags) & Flag.CLIPPED.value > 0] = False
    total = ours[usable].sum(dtype=float)
    return alone.image * np.float32(theirs[usable].sum(dtype=float) / total if total > 0 else 1)
