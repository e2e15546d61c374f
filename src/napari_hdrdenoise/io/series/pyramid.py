"""Smaller copies of an OME-Zarr image, each half as high and wide as the one before."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...core.compute.lazy import Index, boxes
from ..rounding import rounded

_SMALLEST = 256  # the longer side of the last level is at most this


def add_levels(group: Any, side: int) -> list[Any]:
    """Create them empty, in chunks of this `side`, and list them in the metadata."""
    (pyramid,) = group.attrs["multiscales"]
    datasets, finer, levels = list(pyramid["datasets"]), group["0"], []
    while max(finer.shape[-2:]) > _SMALLEST:
        leading, plane = finer.shape[:-2], tuple(-(-size // 2) for size in finer.shape[-2:])
        coarser = group.create_array(
            str(len(datasets)),
            shape=leading + plane,
            dtype=finer.dtype,
            chunks=(1,) * len(leading) + tuple(min(side, size) for size in plane),
            chunk_key_encoding={"name": "v2", "separator": "/"},
            compressors=finer.compressors,
            fill_value=0,
        )
        levels.append(coarser)
        transforms = _halved_transforms(datasets[-1]["coordinateTransformations"])
        datasets.append({"path": str(len(datasets)), "coordinateTransformations": transforms})
        finer = coarser
    group.attrs["multiscales"] = [{**pyramid, "datasets": datasets, "type": "mean"}]
    return levels


def fill_levels(levels: list[Any], index: Index) -> None:
    """Make one plane of each level from the level before it. The first is stored already."""
    for finer, coarser in pairwise(levels):
        for box in boxes(coarser.shape[-2:], max(coarser.chunks)):
            doubled = (slice(2 * span.start, 2 * span.stop) for span in box)
            coarser[(*index, *box)] = rounded(_halved(finer[(*index, *doubled)]), finer.dtype)[0]


def _halved(values: np.ndarray) -> np.ndarray:
    """The mean of each 2 x 2 block, or of as much of it as has data."""
    padded = np.pad(values.astype(float), [(0, size % 2) for size in values.shape], constant_values=np.nan)
    corners = np.stack([padded[y::2, x::2] for y in (0, 1) for x in (0, 1)])
    with np.errstate(invalid="ignore"):
        return np.nansum(corners, 0) / np.count_nonzero(~np.isnan(corners), 0)


def _halved_transforms(finer: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A pixel's centre lies between those of the pixels that it replaces."""
    steps = np.array(finer[0]["scale"], float)
    starts = np.array(finer[1]["translation"], float) if len(finer) > 1 else np.zeros_like(steps)
    starts[-2:] += steps[-2:] / 2
    steps[-2:] *= 2
    return [
        {"type": "scale", "scale": steps.tolist()},
        {"type": "translation", "translation": starts.tolist()},
    ]
