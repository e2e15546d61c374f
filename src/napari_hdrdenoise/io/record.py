"""What every format's module makes of one file.

A module's ``probe(path)`` reads only the header and returns a `Record`, so that files can be
chosen, compared and refused before any pixel is decoded.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from ..core.types.radiance import Radiance
from ..core.types.source import Camera, Shot
from .guard import Unreadable
from .metadata.capture import Capture
from .metadata.colour_space import ColourSpace

StrPath = str | os.PathLike[str]

TRUNCATED = "the file is cut short, so some or all of its pixels are missing"


@dataclass(frozen=True, eq=False)
class Decoded:
    """A file's pixels, with what is known only after decoding."""

    pixels: np.ndarray  # (N, Y, X) or (N, Y, X, 3), before the orientation is applied
    shots: tuple[Shot, ...] = ()  # `file` and `page` are filled in by the caller
    mosaic: np.ndarray | None = None
    camera: Camera | None = None
    notes: tuple[str, ...] = ()  # clauses for the user, without the file's name
    fourth: np.ndarray | None = None  # (N, Y, X): an opacity or a further dye, if it varies


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A file's header, and how to get at its pixels."""

    path: Path
    shape: tuple[int, ...]  # of one stored frame; a linear RAW shows its colour axis only when decoded
    dtype: np.dtype  # uint8, uint16 or float32
    decode: Callable[[], Decoded]
    count: int = 1
    orientation: int = 1  # as in EXIF
    linear: bool | None = None
    kind: Literal["picture", "raw", "data", "radiance"] = "picture"
    model: str = ""  # the camera's name
    capture: Capture = field(default_factory=Capture)
    colours: ColourSpace = field(default_factory=ColourSpace)
    filter: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)  # for results: the pixel size, place and channel
    stored_type: str = ""  # the values' type in the file, where `dtype` may be another
    calibration: str = ""  # "bias", "dark" or "flat", if the header says so
    master: bool = False  # combined from several such frames
    channels: bool = False  # its frames are labelled as channels
    planar: bool = False  # its colours are stored as three planes, as three frames would be
    ours: bool = False  # written by this package
    outline: Decoded | None = None  # all that `decode` gives but the pixels, if the header alone tells it
    radiance: Callable[[], Radiance] | None = None  # reads all that the file holds beside the image


def working_dtype(stored: DTypeLike) -> np.dtype:
    """The type in which a `Bracket` keeps such values."""
    dtype = np.dtype(stored).newbyteorder("=")
    if dtype.kind not in "buif":
        raise Unreadable(f"its values are {dtype}, not real numbers")
    return dtype if dtype in (np.uint8, np.uint16) else np.dtype(np.float32)


def fourth_of(pixels: np.ndarray) -> np.ndarray | None:
    """From frames (N, Y, X[, samples])."""
    return pixels[..., 3] if pixels.shape[3:] == (4,) and np.ptp(pixels[..., 3]) else None


def without_alpha(pixels: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Grey or RGB values from frames (N, Y, X[, samples]), and a note if transparency was lost."""
    if pixels.ndim == 3 or pixels.shape[3] == 3:
        return pixels, ()
    colours = 3 if pixels.shape[3] > 3 else 1
    alpha = pixels[..., colours:]
    notes = ("its transparency is ignored",) if alpha.size and alpha.min() != alpha.max() else ()
    return (pixels[..., :3] if colours == 3 else pixels[..., 0]), notes
