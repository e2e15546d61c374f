"""What files say about their frames. All of it is a hint: the pixels are the evidence."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Shot:
    """One frame's metadata. None means that the file does not say."""

    file: str | None = None  # the path as given
    page: int | None = None  # which of the file's frames, if it has several
    seconds: float | None = None
    iso: float | None = None
    f_number: float | None = None
    factor: float | None = None  # an exposure with no unit, from a sidecar's factors or EV
    black: np.ndarray | None = None  # DN; a 2-D tile that repeats over the frame from its corner
    white: float | None = None  # DN
    gain: float | None = None  # DN per electron
    gain_setting: float | None = None  # these two in the camera's own units, to match dark frames by
    offset_setting: float | None = None
    celsius: float | None = None
    start: float | None = None  # seconds since 1970, UTC
    combined: int | None = None  # the frames that went into a master
    reduced: bool = False  # its bias has been subtracted
    data_area: tuple[int, int, int, int] | None = None  # top, bottom, left, right; the rest is overscan
    header: tuple[str, ...] = ()  # FITS cards, each as its text
    wcs_tables: str = ""  # the FITS extensions that its WCS refers to, in base64
    unit: str = ""  # DN, electron, photon, or any unit of a rate
    # Only if the file holds rates, such as electron/s: what they were multiplied by, to grow with the time.
    rate_factor: float | None = None
    tags: dict[str, Any] = field(default_factory=dict)  # date, lens, place and so on, as plain JSON


@dataclass(frozen=True, eq=False)
class GainMap:
    """Factors that undo a lens's shading: a coarse grid, placed in fractions of the frame's sides."""

    sites: tuple[slice, slice, slice]  # the rows, columns and colours that it scales
    gains: np.ndarray  # (rows, columns, colours); the last colour serves any further ones
    origin: tuple[float, float]
    spacing: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Camera:
    """How a camera RAW's own colours become an upright sRGB photograph."""

    white_balance: np.ndarray  # (colours,) factors that make a grey object equal in all; the least is 1
    to_srgb: np.ndarray  # (3, colours), for white-balanced values; each row sums to 1
    orientation: int = 1  # as in EXIF, still to be applied to the frames
    gain_maps: tuple[GainMap, ...] = ()
    daylight: np.ndarray | None = None  # the white balance under D65, for which `to_srgb` was made


@dataclass(frozen=True, eq=False)
class Source:
    """Where a bracket came from."""

    name: str = "bracket"
    shots: tuple[Shot, ...] = ()  # one for each frame
    camera: Camera | None = None  # camera RAW only
    to_srgb: np.ndarray | None = None  # (3, 3), for pictures whose profile has other primaries
    curve: np.ndarray | None = None  # for pictures in PQ or HLG: light at evenly spaced values of their type
    # Passed on to `Radiance.metadata`, so plain JSON: "camera", "pixel_size" [y, x], "pixel_unit".
    metadata: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def upright(image: np.ndarray, orientation: int) -> np.ndarray:
    """A view of a (Y, X, ...) image with its EXIF orientation applied."""
    if orientation >= 5:
        image = image.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        image = image[:, ::-1]
    if orientation in (3, 4, 7, 8):
        image = image[::-1]
    return image


def as_stored(image: np.ndarray, orientation: int) -> np.ndarray:
    """The inverse of `upright`."""
    return upright(image, {6: 8, 8: 6}.get(orientation, orientation))
