"""What a photograph says of its making, which its results keep: plain JSON, from and to EXIF and XMP.

The directories are packed by hand, since tifffile writes none for EXIF or GPS, and Pillow only ASCII text.
"""

import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from html import escape, unescape
from math import isfinite
from typing import Any

import numpy as np

from .embedded import SOFTWARE

Tags = Mapping[str, Any]  # by EXIF's names, and "GPano:" before those of a panorama
Entry = tuple[int, int, int, Any, bool]  # code, type, count and value, as in tifffile's `extratags`

BYTE, TEXT, SHORT, LONG, RATIONAL, UNDEFINED, SRATIONAL = 1, 2, 3, 4, 5, 7, 10
MAIN = 0  # the first directory, which points to the others
XMP_CODE = 700

_EXIF, _GPS, _SOFTWARE_CODE, _COLOUR_SPACE = 34665, 34853, 305, 40961
_VERSION: Entry = (36864, UNDEFINED, 4, b"0232", True)
_FORMATS = {BYTE: "B", SHORT: "H", LONG: "I", RATIONAL: "I", SRATIONAL: "i"}
_LONGEST_TEXT = 1000  # characters: all of a JPEG's EXIF must fit in 64 KiB
_PANORAMA = "GPano:"
_SRGB = 1

# Not the time or the ISO: a merge has none, and would be taken for one more frame.
_KEPT = {
    MAIN: {
        "Make": (271, TEXT),
        "Model": (272, TEXT),
        "Artist": (315, TEXT),
        "Copyright": (33432, TEXT),
    },
    _EXIF: {
        "FNumber": (33437, RATIONAL),
        "DateTimeOriginal": (36867, TEXT),
        "DateTimeDigitized": (36868, TEXT),
        "OffsetTimeOriginal": (36881, TEXT),
        "FocalLength": (37386, RATIONAL),
        "SubsecTimeOriginal": (37521, TEXT),
        "FocalPlaneXResolution": (41486, RATIONAL),
        "FocalPlaneYResolution": (41487, RATIONAL),
        "FocalPlaneResolutionUnit": (41488, SHORT),
        "FocalLengthIn35mmFilm": (41989, SHORT),
        "CameraOwnerName": (42032, TEXT),
        "BodySerialNumber": (42033, TEXT),
        "LensSpecification": (42034, RATIONAL),
        "LensMake": (42035, TEXT),
        "LensModel": (42036, TEXT),
        "LensSerialNumber": (42037, TEXT),
    },
    _GPS: {
        "GPSVersionID": (0, BYTE),
        "GPSLatitudeRef": (1, TEXT),
        "GPSLatitude": (2, RATIONAL),
        "GPSLongitudeRef": (3, TEXT),
        "GPSLongitude": (4, RATIONAL),
        "GPSAltitudeRef": (5, BYTE),
        "GPSAltitude": (6, RATIONAL),
        "GPSTimeStamp": (7, RATIONAL),
        "GPSImgDirectionRef": (16, TEXT),
        "GPSImgDirection": (17, RATIONAL),
        "GPSMapDatum": (18, TEXT),
        "GPSDateStamp": (29, TEXT),
    },
}


def tags_in(directories: Mapping[int, Mapping[int, Any]], xmp: bytes | None = None) -> dict[str, Any]:
    """Those that we keep, of Pillow's directories. A damaged one is left out."""
    tags = {}
    for directory, kept in _KEPT.items():
        # DNG may keep EXIF's tags in the first directory.
        stored = {**(directories[MAIN] if directory == _EXIF else {}), **directories.get(directory, {})}
        for name, (code, kind) in kept.items():
            with suppress(LookupError, TypeError, ValueError, ArithmeticError):
                if (value := _plain(stored[code], kind)) not in ("", []):
                    tags[name] = value
    text = xmp.decode(errors="replace") if isinstance(xmp, bytes) else ""
    for name, value in re.findall(r"""[<\s](GPano:\w+)(?:\s*=\s*["']|>)([^"'<]*)""", text)[:40]:
        tags[name[:60]] = unescape(value.strip())[:100]
    return tags


def wraps(tags: Tags) -> bool:
    """Whether they are those of a panorama that goes all the way round."""
    full, shown = (tags.get(f"{_PANORAMA}{name}WidthPixels") for name in ("FullPano", "CroppedAreaImage"))
    return tags.get(f"{_PANORAMA}ProjectionType") in ("equirectangular", "cylindrical") and full == shown


def tags_of(metadata: Mapping[str, Any]) -> Tags:
    return tags if isinstance(tags := metadata.get("tags"), Mapping) else {}


def entry(code: int, kind: int, value: Any) -> Entry:
    if isinstance(value, str):
        value = value.encode(errors="replace") + b"\0"
    if isinstance(value, bytes):
        return code, kind, len(value), value, True
    values = np.ravel(value).tolist()
    count = len(values)
    if kind in (RATIONAL, SRATIONAL):
        fractions = [Fraction(v).limit_denominator(int(2e9 / max(abs(v), 1))) for v in values]
        values = [part for fraction in fractions for part in fraction.as_integer_ratio()]
    return code, kind, count, values, True


def entries_of(tags: Tags) -> dict[int, list[Entry]]:
    """For the first directory, and for each other that has any."""
    found: dict[int, list[Entry]] = {MAIN: []}
    for directory, kept in _KEPT.items():
        for name in kept.keys() & tags.keys():
            with suppress(TypeError, ValueError, ArithmeticError, struct.error):  # the user's own metadata
                made = entry(*kept[name], _plain(tags[name], kept[name][1]))
                _packed(made)
                found.setdefault(directory, []).append(made)
    if _EXIF in found:
        found[_EXIF].append(_VERSION)
    return found


def directory_bytes(entries: list[Entry], offset: int) -> bytes:
    """A little-endian TIFF directory that lies at `offset`, and its long values after it."""
    table, values = struct.pack("<H", len(entries)), b""
    for each in sorted(entries):
        if len(data := _packed(each)) > 4:
            place = offset + 6 + 12 * len(entries) + len(values)
            values, data = values + data + bytes(len(data) % 2), struct.pack("<I", place)
        table += struct.pack("<HHI4s", *each[:3], data)
    return table + bytes(4) + values


def exif_block(tags: Tags, *, srgb: bool = True) -> bytes:
    """The small TIFF that JPEG, PNG and AVIF embed."""
    directories = entries_of(tags)
    main, body = [*directories.pop(MAIN), entry(_SOFTWARE_CODE, TEXT, SOFTWARE)], b""
    if srgb:
        directories.setdefault(_EXIF, [_VERSION]).append(entry(_COLOUR_SPACE, SHORT, _SRGB))
    start = 8 + len(directory_bytes(main + [entry(code, LONG, 0) for code in directories], 8))
    for code, entries in directories.items():
        main.append(entry(code, LONG, start + len(body)))
        body += directory_bytes(entries, start + len(body))
    return b"II*\0" + struct.pack("<I", 8) + directory_bytes(main, 8) + body


def xmp_packet(tags: Tags, attributes: str = "", elements: str = "") -> bytes:
    """A panorama's tags, with any further XML. Empty if there is nothing to say."""
    if names := [name for name in tags if re.fullmatch(rf"{_PANORAMA}\w+", str(name), re.ASCII)]:
        attributes += ' xmlns:GPano="http://ns.google.com/photos/1.0/panorama/"'
        attributes += "".join(f' {name}="{escape(str(tags[name]))}"' for name in names)
    packet = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about=""{attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>'
    )
    return packet.encode(errors="replace") if attributes else b""


def _plain(value: Any, kind: int) -> Any:
    if kind == TEXT:
        text = str.replace(value, "\0", " ").strip()[:_LONGEST_TEXT]
        with suppress(UnicodeError):  # Pillow reads Latin-1, where most programs write UTF-8
            text = text.encode("latin-1").decode()
        return text
    numbers = [float(each) for each in (value if isinstance(value, bytes | tuple | list) else [value])[:4]]
    numbers = [(each if kind == RATIONAL else int(each)) if isfinite(each) else 0 for each in numbers]
    return numbers[0] if len(numbers) == 1 else numbers


def _packed(made: Entry) -> bytes:
    _, kind, _, values, _ = made
    return values if isinstance(values, bytes) else struct.pack(f"<{len(values)}{_FORMATS[kind]}", *values)
