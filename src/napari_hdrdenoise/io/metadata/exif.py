"""Exposure, camera and orientation from EXIF, through Pillow."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image

from ...core.types.source import Shot
from . import positive
from .capture import Capture, clock_seconds
from .embedded import SOFTWARE
from .primaries import ADOBE_RGB
from .tags import MAIN, XMP_CODE, tags_in

_Tag = ExifTags.Base
_AUTO_EXPOSURE, _AUTO_BRACKET = 0, 2  # values of ExposureMode
_SRGB = 1  # of ColorSpace


@dataclass(frozen=True)
class Exif:
    shot: Shot = field(default_factory=Shot)
    model: str = ""
    orientation: int = 1
    ours: bool = False
    capture: Capture = field(default_factory=Capture)
    chromaticities: tuple[float, ...] | None = None


def exif_of_block(block: bytes | None, xmp: bytes | None = None) -> Exif:
    """From the bytes that a JPEG, PNG or HEIC file embeds."""
    exif = Image.Exif()
    with suppress(Exception):  # damaged metadata is no reason to refuse good pixels
        exif.load(block or b"")
        return _summary(exif, xmp)
    return Exif()


def exif_of_tiff(path: Path) -> Exif:
    """From a file with TIFF's structure, as most camera RAW has. Others give nothing."""
    exif = Image.Exif()
    with suppress(Exception), path.open("rb") as file:
        exif.load_from_fp(file)
        return _summary(exif, exif.get(XMP_CODE))
    return Exif()


def tags_of_raw(path: Path) -> dict[str, Any]:
    """For RAW formats that are not quite TIFF, but hold some near their start."""
    with path.open("rb") as file:
        head = file.read(1 << 20)
    if head[4:11] == b"ftypcrx":  # CR3 has each directory in a box of its own
        directories: dict[int, Any] = {MAIN: {}}
        for code, box in {MAIN: b"CMT1", ExifTags.IFD.Exif: b"CMT2", ExifTags.IFD.GPSInfo: b"CMT4"}.items():
            with suppress(Exception):
                (exif := Image.Exif()).load(head[head.index(box) + 4 :])
                directories[code] = dict(exif)
        return tags_in(directories)
    # RAF and RW2 have a preview with EXIF, and ORF is TIFF under another number.
    renumbered = {b"II": b"II*\0", b"MM": b"MM\0*"}.get(head[:2], b"") + head[4:]
    return max(
        (exif_of_block(each).shot.tags for each in (head.partition(b"Exif\0\0")[2], renumbered)), key=len
    )


def _tags(exif: Image.Exif, xmp: bytes | None) -> dict[str, Any]:
    directories: dict[int, Any] = {MAIN: {}}
    for code in (MAIN, ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
        with suppress(Exception):  # one damaged directory must not cost the others, nor the exposure
            directories[code] = exif.get_ifd(code) if code else dict(exif)
    return tags_in(directories, xmp)


def _summary(exif: Image.Exif, xmp: bytes | None) -> Exif:
    inner = exif.get_ifd(ExifTags.IFD.Exif)

    def tag(code: int) -> Any:
        value = inner.get(code, exif.get(code))  # DNG may keep them in the first directory
        return value[0] if isinstance(value, tuple) and value else value

    def apex(code: int, power: float) -> float | None:
        with suppress(TypeError, ValueError, ArithmeticError):
            return positive(2 ** (power * float(tag(code))))
        return None

    iso = positive(tag(_Tag.ISOSpeedRatings))
    if iso in (None, 65535):  # the old tag has only 16 bits
        newer = (_Tag.RecommendedExposureIndex, _Tag.StandardOutputSensitivity, _Tag.ISOSpeed)
        iso = next(filter(None, (positive(tag(code)) for code in newer)), None)
    # Manual lenses write 0 for both aperture tags, and APEX 0 would be f/1.
    aperture = apex(_Tag.ApertureValue, 0.5) if tag(_Tag.ApertureValue) else None
    shot = Shot(
        seconds=positive(tag(_Tag.ExposureTime)) or apex(_Tag.ShutterSpeedValue, -1),
        iso=iso,
        f_number=positive(tag(_Tag.FNumber)) or aperture,
        tags=_tags(exif, xmp),
    )
    orientation = exif.get(_Tag.Orientation)
    return Exif(
        shot,
        model=str(tag(_Tag.Model) or "").split("\0")[0].strip(),
        orientation=int(orientation or 1) if orientation in range(1, 9) else 1,
        ours=tag(_Tag.Software) == SOFTWARE,
        capture=_capture(tag, shot),
        chromaticities=_chromaticities(exif),
    )


def _chromaticities(exif: Image.Exif) -> tuple[float, ...] | None:
    """Cameras embed no profile for Adobe RGB. An editor that converts to sRGB may leave their marks."""
    if exif.get_ifd(ExifTags.IFD.Exif).get(_Tag.ColorSpace) == _SRGB:
        return None
    with suppress(Exception):  # no such directory, or a damaged one
        if exif.get_ifd(ExifTags.IFD.Interop)[ExifTags.Interop.InteropIndex] == "R03":
            return ADOBE_RGB
    with suppress(KeyError, TypeError, ValueError):
        return tuple(map(float, (*exif[_Tag.PrimaryChromaticities], *exif[_Tag.WhitePoint])))
    return None


def _capture(tag: Callable[[int], Any], shot: Shot) -> Capture:
    compensation = None
    with suppress(TypeError, ValueError, ArithmeticError):
        compensation = round(100 * float(tag(_Tag.ExposureBiasValue))) / 100
    return Capture(
        start=clock_seconds(f"{tag(_Tag.DateTimeOriginal)}.{tag(_Tag.SubsecTimeOriginal)}"),
        seconds=shot.seconds,
        iso=shot.iso,
        f_number=shot.f_number,
        compensation=compensation,
        metered=tag(_Tag.ExposureMode) == _AUTO_EXPOSURE,
        bracketing=tag(_Tag.ExposureMode) == _AUTO_BRACKET,
        focal_length=positive(tag(_Tag.FocalLength)),
    )
