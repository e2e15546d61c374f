"""A bracket as one layer, and layers as a bracket."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import delayed
from napari.layers import Image

from ...core.colour.preview import colour_preview
from ...core.compute.lazy import lazy_array
from ...core.errors import InputError
from ...core.types.bracket import Bracket, exposure_order, is_lazy, take
from ...core.types.frame_source import LazyFrames
from ...core.types.source import Shot, Source, upright
from ...pipeline.series.axis import DYES
from .series import known_series, shots_of
from .spec import (
    LINEAR_GAMMA,
    LayerSpec,
    contrast_limits,
    full_size,
    layer_spec,
    place_on_show,
    record_in,
    stated_geometry,
)


def bracket_spec(bracket: Bracket) -> LayerSpec:
    """The frames from short to long. RAW shows in colour, and keeps its mosaic in the record."""
    bracket = take(bracket, exposure_order(bracket))
    record: dict[str, Any] = {"bracket": bracket}
    middle = len(bracket) // 2
    data: Any = bracket.frames
    if _is_raw(bracket):
        data = _colour_frames(bracket)
        record["preview"] = data.name
    elif is_lazy(bracket):
        frames = bracket.frames
        data = lazy_array(frames.shape, frames.dtype, 1, lambda index, *part: frames[index[0]][part])
        record["preview"] = data.name
    shown = np.asarray(data[middle])
    encoded = not _is_raw(bracket) and (shown.ndim == 3 or shown.dtype == np.uint8) and not bracket.linear
    full_range = encoded and shown.dtype == np.uint8
    return layer_spec(
        data,
        bracket.source.name,
        "bracket",
        record,
        rgb=shown.ndim == 3,
        contrast_limits=(0, 255) if full_range else contrast_limits(shown),
        gamma=1.0 if encoded else LINEAR_GAMMA,
        **stated_geometry(bracket.source.metadata, stacked=True),
    )


def _is_raw(bracket: Bracket) -> bool:
    return bracket.mosaic is not None or bracket.source.camera is not None


def _colour_frames(bracket: Bracket) -> da.Array:
    """Each frame is developed when it is first shown."""
    orientation = bracket.source.camera.orientation if bracket.source.camera else 1
    shape = (*upright(bracket.frames[0], orientation).shape[:2], 3)
    # A closure, because dask would take a dataclass argument apart and hash its pixels.
    develop = delayed(lambda index: colour_preview(bracket, index), name=f"preview-{uuid4()}")
    return da.stack([da.from_delayed(develop(index), shape, np.float32) for index in range(len(bracket))])


@dataclass(frozen=True, eq=False)
class Stack:
    """A bracket as layers hold it now. Cheap to make on the GUI thread; `load` belongs on a worker."""

    parts: tuple[Any, ...]  # arrays of frames, perhaps lazy
    outline: Bracket  # all but the pixels: its frames are placeholders

    def load(self) -> Bracket:
        if len(self.parts) == 1 and isinstance(self.parts[0], LazyFrames):
            return replace(self.outline, frames=self.parts[0])  # type: ignore[arg-type]
        parts = [np.asarray(part) for part in self.parts]
        return replace(self.outline, frames=parts[0] if len(parts) == 1 else np.concatenate(parts))


def stack_of(layer: Image, axis: int = 0, point: Sequence[float] | None = None) -> Stack:
    """A layer's frames along `axis`. Any further axes are taken at the viewer's `point`."""
    record, data = record_in(layer.metadata), full_size(layer)
    known: Bracket | None = record.get("bracket")
    if known is not None:
        if isinstance(data, da.Array) and data.name == record.get("preview"):
            return Stack((known.frames,), _outline(known, name=layer.name))
        if not _is_raw(known) and (data.shape, data.dtype) == (known.frames.shape, known.frames.dtype):
            return Stack((data,), _outline(known, name=layer.name))

    warnings, index, series = [], place_on_show(layer, point), known_series(data, layer.metadata)
    if layer.ndim == 2:
        data = data[None] if hasattr(data, "reshape") else np.asarray(data)[None]
    elif layer.ndim > 3:
        data = data[tuple(slice(None) if a == axis else i for a, i in enumerate(index))]
        plane = ", ".join(":" if a == axis else str(i) for a, i in enumerate(index))
        warnings.append(f"{layer.name}: only the plane on show, [{plane}], was used.")

    count = data.shape[0]
    outline = Bracket(np.zeros((count, 1, 1)), source=Source(layer.name))
    if series is not None:
        shots = shots_of(series, axis, index) if index else ()
        outline = replace(outline, source=Source(layer.name, shots))
        warnings += [*series.metadata.get("warnings", ()), *[DYES] * (series.axes[axis] == "c")]
    if known is not None and len(known) == count:
        shots = tuple(replace(shot, black=None, white=None, header=()) for shot in known.source.shots)
        outline = replace(outline, exposures=known.exposures, source=Source(layer.name, shots))
        warnings.append(f"{layer.name}: the data has changed, so only the files' exposures were kept.")
    elif known is not None:
        warnings.append(f"{layer.name}: the data has changed, so the files' metadata was dropped.")
    return Stack((data,), _outline(outline, warnings=tuple(warnings)))


def stack_of_several(layers: Sequence[Image]) -> Stack:
    """The frames of several layers, as dropping files one by one makes them."""
    if len(layers) < 2:
        raise InputError("Select two or more image layers in the layer list.")
    stacks = [stack_of(layer) for layer in layers]
    first = stacks[0]
    for layer, stack in zip(layers, stacks, strict=True):
        if _kind(stack) != _kind(first):
            raise InputError(f"{layer.name} differs from {layers[0].name} in size, type or colour filter.")
    outlines = [stack.outline for stack in stacks]
    shots: list[Shot] = []
    for layer, outline in zip(layers, outlines, strict=True):
        shots += [replace(shot, file=shot.file or layer.name) for shot in outline.source.shots]
    typed = [seconds for outline in outlines for seconds in outline.exposures or ()]
    warnings = tuple(warning for outline in outlines for warning in outline.source.warnings)
    joined = replace(
        first.outline,
        frames=np.concatenate([outline.frames for outline in outlines]),
        exposures=tuple(typed) if len(typed) == len(shots) else None,
        source=replace(first.outline.source, shots=tuple(shots), warnings=warnings),
    )
    return Stack(tuple(stack.parts[0] for stack in stacks), joined)


def _kind(stack: Stack) -> tuple[object, ...]:
    frames, mosaic = stack.parts[0], stack.outline.mosaic
    return frames.shape[1:], np.dtype(frames.dtype).name, None if mosaic is None else mosaic.tolist()


def _outline(bracket: Bracket, **source: Any) -> Bracket:
    shape = (1, 1) if bracket.mosaic is None else bracket.mosaic.shape
    return replace(bracket, frames=np.zeros((len(bracket), *shape)), source=replace(bracket.source, **source))
