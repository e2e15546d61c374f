"""A linear image that carries its own uncertainty."""

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np

from ..errors import InputError
from .sensor import Sensor

PHOTOGRAPH_UNIT = "white"  # 1 is the shortest exposure's white


class Flag(IntFlag):
    """The bits of `Radiance.flags`."""

    CLIPPED = 1  # in every frame: the value is a lower bound
    MOVED = 2  # some frames disagreed here, and were not used
    FILLED = 4  # no frame had a usable sample: the value comes from elsewhere


def flagged(flags: np.ndarray, flag: Flag) -> np.ndarray:
    """The flat indices of the pixels that have a flag. Quick where few rows do."""
    rows = np.flatnonzero(np.bitwise_or.reduce(flags, axis=1) & flag.value)
    row, column = np.divmod(np.flatnonzero((flags[rows] & flag.value) > 0), flags.shape[1])
    return rows[row] * flags.shape[1] + column


@dataclass(frozen=True, eq=False, repr=False)
class Radiance:
    """A linear image with its uncertainty.

    Attributes
    ----------
    image
        float32, ``(Y, X)`` or ``(Y, X, 3)``. Negative values are noise, and are kept.
    sigma
        The standard deviation of each value before any denoising, in the image's shape and unit. That
        of a merge includes ``metadata["misfit"]``.
    flags
        uint8, ``(Y, X)``: the `Flag` bits of each pixel.
    sensor
        The sensor as calibrated.
    unit
        ``"DN/s"``; ``"DN"``, meaning per shortest exposure; ``"white"``, where 1 is the shortest
        exposure's white; or what the file stated.
    metadata
        Plain JSON values: ``"frames"``, ``"parameters"``, ``"warnings"`` and more (see the API page).
    """

    image: np.ndarray
    sigma: np.ndarray | None = None
    _: KW_ONLY
    flags: np.ndarray | None = None
    sensor: Sensor | None = None
    unit: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        image = _real(self.image, "image")
        if image.size == 0 or not (image.ndim == 2 or (image.ndim == 3 and image.shape[2] == 3)):
            raise InputError(f"An image must have the shape (Y, X) or (Y, X, 3), not {image.shape}.")
        object.__setattr__(self, "image", image)
        if self.sigma is not None:
            object.__setattr__(self, "sigma", _shaped(_real(self.sigma, "sigma"), image.shape, "sigma"))
        if self.flags is not None:
            flags = np.ascontiguousarray(self.flags, np.uint8)
            object.__setattr__(self, "flags", _shaped(flags, image.shape[:2], "flags"))

    def __repr__(self) -> str:
        return f"<Radiance {self.image.shape} in {self.unit or 'no unit'}>"


def as_radiance(image: "Radiance | np.ndarray") -> Radiance:
    """Let a function take a plain array too."""
    return image if isinstance(image, Radiance) else Radiance(image)


def frame_whites(radiance: Radiance) -> list[float]:
    """The level at which each merged frame is white, from short to long. Empty if that is not known."""
    shortest = radiance.metadata.get("shortest_white", radiance.unit == PHOTOGRAPH_UNIT)
    try:
        whites = [shortest / frame["exposure"] for frame in radiance.metadata["frames"]]
    except (LookupError, TypeError, ZeroDivisionError):  # the metadata is the user's own
        return []
    return whites if all(0 < white < np.inf for white in whites) else []


def reference_white(radiance: Radiance) -> float | None:
    """The same for the reference frame."""
    with suppress(LookupError, TypeError, ValueError):
        indices = [frame["index"] for frame in radiance.metadata["frames"]]
        return frame_whites(radiance)[indices.index(radiance.metadata["parameters"]["reference"])]
    return None


def _real(values: np.ndarray, name: str) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind not in "buif":
        raise InputError(f"The {name} must hold real numbers, not {values.dtype}.")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, np.float32)


def _shaped(values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    if values.shape != shape:
        raise InputError(f"The {name} must have the shape {shape}, not {values.shape}.")
    return values
