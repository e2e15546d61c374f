"""What a layer is, and so which widgets take it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from .spec import PICTURE_ROLES, record_in

Test = Callable[[Image], bool]

_LINEAR_ROLES = (None, "radiance", "denoised", "guide", "upsampled", "filtered")


def role_of(layer: Layer) -> str | None:
    """What one of our layers is; None for any other."""
    return record_in(layer.metadata).get("role")


def unless(*roles: str) -> Test:
    return lambda layer: role_of(layer) not in roles


def never(layer: Image) -> bool:
    return False


def is_plane(layer: Image) -> bool:
    return layer.ndim == 2


def is_linear_image(layer: Image) -> bool:
    record = record_in(layer.metadata)
    return (role_of(layer) in _LINEAR_ROLES and not record.get("white")) or (
        is_plane(layer) and "series" in record
    )


def is_picture(layer: Image) -> bool:
    return role_of(layer) in (None, *PICTURE_ROLES)


def is_frames(layer: Image) -> bool:
    """As opened: no result of ours."""
    return role_of(layer) in (None, "bracket")


def is_stack(layer: Image) -> bool:
    """Of exposures: a merged series has many planes too."""
    series = record_in(layer.metadata).get("series")
    merged = series is not None and "calibrations" in series.metadata
    frames = role_of(layer) in (None, "bracket", "aligned") or (role_of(layer) == "denoised" and not merged)
    return frames and any(size > 1 for size in layer.data.shape[: layer.ndim - 2])


def display_white(data: Any, metadata: Mapping[str, Any]) -> float | None:
    """The value of white in a layer that is already encoded for display; None if it is not."""
    record = record_in(metadata)
    if record.get("role") in PICTURE_ROLES:
        return 1.0
    return 255.0 if data.dtype == np.uint8 else record.get("white")
