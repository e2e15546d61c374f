"""Camera RAW, through rawpy: the visible sensor values, untouched and unrotated."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rawpy

from ...core.types.source import Shot
from ..guard import Unreadable
from ..metadata import positive
from ..metadata.camera import camera_from
from ..metadata.capture import Capture
from ..metadata.exif import exif_of_tiff, tags_of_raw
from ..record import TRUNCATED, Decoded, Record

_ORIENTATION_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)
# No RAW codec gets near this. LibRaw returns zeros or garbage for some files with no pixels.
_LEAST_BITS_PER_PIXEL = 0.1


def probe(path: Path, area: tuple[slice, slice] | None = None) -> Record:
    """`area` holds the sensor's rows and columns that see light, where the file tells that exactly."""
    with _open(path) as raw:
        sizes = raw.sizes
    if 8 * path.stat().st_size < _LEAST_BITS_PER_PIXEL * sizes.height * sizes.width:
        raise Unreadable(TRUNCATED)
    exif, shape = exif_of_tiff(path), (sizes.height, sizes.width)
    if area:
        shape = len(range(sizes.raw_height)[area[0]]), len(range(sizes.raw_width)[area[1]])
    return Record(
        path=path,
        shape=shape,
        dtype=np.dtype(np.uint16),
        decode=lambda: _decode(path, exif.shot, area),
        orientation=_ORIENTATION_OF_FLIP[sizes.flip & 7],
        linear=True,
        kind="raw",
        model=exif.model,
        capture=exif.capture,
    )


def capture(path: Path) -> Capture:
    """For formats without TIFF's structure, such as CR3 and RAF. Slow: rawpy decodes the pixels first."""
    with suppress(rawpy.LibRawError, ValueError, OverflowError, OSError), _open(path) as raw:
        other = raw.other
        return Capture(
            start=positive(other.timestamp.timestamp()) if other.timestamp else None,
            seconds=positive(other.shutter_speed),
            iso=positive(other.iso_speed),
            f_number=positive(other.aperture),
            focal_length=positive(other.focal_length),
        )
    return Capture()


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        try:
            # rawpy encodes names as UTF-8, which not every file system's are.
            return rawpy.imread(str(path) if str(path).isascii() else file)
        except rawpy.LibRawIOError:
            raise Unreadable(TRUNCATED) from None
        except rawpy.LibRawFileUnsupportedError:
            raise Unreadable("it is cut short, or no RAW format that LibRaw knows") from None


def _decode(path: Path, exif: Shot, area: tuple[slice, slice] | None) -> Decoded:
    raw = _open(path)  # not closed: the pixels are a view that keeps it alive, and frees it after
    try:
        pixels = raw.raw_image_visible
    except (rawpy.LibRawIOError, rawpy.LibRawDataError):
        raise Unreadable("the file is cut short or damaged, so its pixels cannot be decoded") from None
    if pixels.shape[:2] != (raw.sizes.height, raw.sizes.width):
        raise Unreadable("its sensor has a diagonal layout; convert it to a linear DNG")
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    if area:
        pixels = raw.raw_image[area]
    colours, levels = raw.num_colors, np.array(raw.black_level_per_channel, float)
    if levels.min() > 0 and not pixels[-max(16, len(pixels) // 50) :].any():
        raise Unreadable(TRUNCATED)

    mosaic, black = None, levels[:1, None]
    if pixels.ndim == 3:
        if colours == 4:
            raise Unreadable("it has four colours in each pixel, and only one or three can be read")
        pixels = pixels[..., :3] if colours == 3 else pixels[..., 0]
        black = np.full((1, 1), levels[:colours].mean())
    elif (pattern := raw.raw_pattern).size > 1 and colours > 1:
        # Only its shape: the pattern itself is garbage for X-Trans with wide margins.
        sites = np.reshape(
            [raw.raw_color(top + y, left + x) for y, x in np.ndindex(pattern.shape)], pattern.shape
        )
        black = levels[sites]
        mosaic = np.where(sites == 3, 1, sites) if colours == 3 else sites

    camera, notes = camera_from(3, np.ones(3), to_srgb=np.eye(3))
    if colours > 1:
        camera, notes = camera_from(
            colours,
            np.array(raw.camera_whitebalance[:colours], float),
            from_xyz=raw.rgb_xyz_matrix[:colours].astype(float),
            # Like LibRaw, trust a DNG's own matrix, and for other files the table of known cameras.
            to_srgb=raw.color_matrix[:, :colours].astype(float)
            if path.suffix.lower() == ".dng" or not raw.rgb_xyz_matrix.any()
            else None,
            names=raw.color_desc.decode(),
        )
    white = positive(raw.white_level)
    if white and np.percentile(pixels[::7, ::7], 99) > 2 * white:
        white, notes = None, (*notes, f"the stated white level of {white:g} is far below the pixels")
    other = raw.other
    shot = replace(
        exif,
        seconds=exif.seconds or positive(other.shutter_speed),
        iso=exif.iso or positive(other.iso_speed),
        f_number=exif.f_number or positive(other.aperture),
        black=black,
        white=white,
        tags=exif.tags or tags_of_raw(path),
    )
    return Decoded(pixels[None], (shot,), mosaic, camera, notes)
