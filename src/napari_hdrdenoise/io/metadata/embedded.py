"""The versioned JSON that travels with a radiance in EXR, TIFF and FITS files."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.types.bands import BandedRadiance
from ...core.types.radiance import Radiance
from ...core.types.sensor import sensor_from_json, sensor_to_json
from ..guard import Unreadable

SOFTWARE = "napari-hdrdenoise"  # marks every image that we write
VERSION = 1


def pack(radiance: Radiance | BandedRadiance) -> dict[str, Any]:
    """All of a radiance but its arrays."""
    return {
        "version": VERSION,
        "unit": radiance.unit,
        "sensor": radiance.sensor and sensor_to_json(radiance.sensor),
        "metadata": plain_json(radiance.metadata),
    }


def unpack(
    embedded: dict[str, Any], image: np.ndarray, sigma: np.ndarray | None, flags: np.ndarray | None
) -> Radiance:
    """The inverse of `pack`."""
    require_known(embedded["version"])
    sensor = None if embedded["sensor"] is None else sensor_from_json(embedded["sensor"])
    return Radiance(
        image, sigma, flags=flags, sensor=sensor, unit=embedded["unit"], metadata=embedded["metadata"]
    )


def require_known(version: object) -> None:
    if not isinstance(version, int | float) or not version >= 1:
        raise Unreadable(f"its format version must be a number from 1, not {version!r}")
    if version > VERSION:
        raise Unreadable(
            f"it has format version {version} and this release reads up to {VERSION}; update {SOFTWARE}"
        )


def plain_json(value: object) -> Any:
    """Values that any JSON parser takes: numpy's types become Python's, NaN and infinity null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(f"Metadata must be plain JSON values, not a {type(value).__name__}.")
