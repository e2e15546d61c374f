"""What all our layers have in common."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pint

from ...core.compute.lazy import window
from ...core.imaging.reduce import grid_sample

KEY = "hdrdenoise"  # our entry in a layer's metadata

PICTURE_ROLES = (
    "picture",
    "cleaned",
    "compensated",
    "guide picture",
    "upsampled picture",
    "filtered picture",
)  # sRGB values from 0 to 1

LINEAR_GAMMA = 0.45  # shows linear data much as sRGB would, and leaves its values alone


class LayerSpec(NamedTuple):
    """napari's layer data tuple."""

    data: Any
    attributes: dict[str, Any]
    kind: str = "image"


def layer_spec(data: Any, name: str, role: str, record: dict[str, Any], **attributes: Any) -> LayerSpec:
    """An image layer. `role` says what it is, such as "sigma"; `record` is what it remembers."""
    metadata = {KEY: {"role": role, **record}}
    return LayerSpec(data, {"name": name, "metadata": metadata, **attributes})


def record_in(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """What we left in a layer's metadata: nothing, if the layer is not ours."""
    record = metadata.get(KEY)
    return record if isinstance(record, dict) else {}


def stem_of(name: str, record: Mapping[str, Any]) -> str:
    """A layer's name less its role: results are named after it."""
    return name.removesuffix(f" {record.get('role')}")


def whole_data(layer: Any) -> Any:
    """A layer's data at its finest scale, not yet loaded."""
    return layer.data[0] if layer.multiscale else layer.data


def full_size(layer: Any) -> Any:
    """The same, without alpha."""
    data = whole_data(layer)
    return data[..., :3] if layer.rgb and data.shape[-1] == 4 else data


def fourth_channel(data: Any, *, rgb: bool) -> Any:
    """What napari shows as a colour layer's opacity, which may be a dye. None if it is evenly opaque."""
    if not rgb or data.shape[-1] != 4:
        return None
    first = window(data, (0,) * (len(data.shape) - 3))[..., 3]
    return None if first.min() == first.max() > 0 else data[..., 3]


def look_of(layer: Any) -> dict[str, Any]:
    """The attributes that make another layer show its values alike."""
    return {name: getattr(layer, name) for name in ("rgb", "contrast_limits", "gamma", "colormap")}


def place_on_show(layer: Any, point: Sequence[float] | None) -> tuple[int, ...]:
    """The plane at the viewer's `point`, along the layer's axes before y."""
    shape = full_size(layer).shape[: layer.ndim - 2]
    at = np.zeros(layer.ndim) if point is None or not shape else layer.world_to_data(point)
    return tuple(int(np.clip(round(at[axis]), 0, size - 1)) for axis, size in enumerate(shape))


def contrast_limits(image: np.ndarray) -> tuple[float, float]:
    """Limits that one hot pixel does not decide, as it does napari's own."""
    sample = grid_sample(image)
    sample = sample[np.isfinite(sample)]
    if sample.size == 0:
        return 0.0, 1.0
    if image.ndim == 3:  # a raised black would shift the colours, and one lamp would darken the rest
        low, high = 0.0, float(np.percentile(sample.astype(float), 96))
    else:
        low, high = np.percentile(sample.astype(float), [0.5, 99.5]).tolist()
    return (low, high) if high > low else (min(low, 0.0), max(float(sample.max()), 0.0) or 1.0)


def stated_geometry(metadata: Mapping[str, Any], *, stacked: bool = False) -> dict[str, Any]:
    """Axis labels, and the pixel size if the files gave one that napari understands."""
    geometry: dict[str, Any] = {"axis_labels": ("exposure",) * stacked + ("y", "x")}
    try:
        height, width = (float(size) for size in metadata["pixel_size"])
        unit = pint.get_application_registry().Unit(metadata.get("pixel_unit") or "pixel")
    except Exception:  # pint raises a dozen kinds of error on free text
        return geometry
    if 0 < height < np.inf and 0 < width < np.inf:
        geometry["scale"] = (1.0,) * stacked + (height, width)
        geometry["units"] = ("pixel",) * stacked + (str(unit),) * 2
    return geometry
