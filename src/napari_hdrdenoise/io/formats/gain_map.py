"""A JPEG with a gain map, which HDR screens apply and all others ignore.

It is described both as Ultra HDR 1.0 and as ISO 21496-1, since viewers know one or the other. By hand,
because imagecodecs' encoder makes its own ordinary picture, and keeps no tags.
"""

import struct
from typing import BinaryIO

import numpy as np

from ...core.colour.headroom import PEAK, highlight_exposure, light_of, with_highlights
from ...core.compute.parallel import strips
from ..metadata.tags import LONG, UNDEFINED, Tags, directory_bytes, entry, xmp_packet
from .jpeg import eight_bits, encoded, picture_bytes

_OFFSET = 64  # 1 over it is added to both lights, so that black has a gain
_UNIT = 10_000  # the denominator of the stops
_NAMESPACE = ' xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"'
_CONTAINER = (
    ' xmlns:Container="http://ns.google.com/photos/1.0/container/"'
    ' xmlns:Item="http://ns.google.com/photos/1.0/container/item/"'
)
_ISO = b"urn:iso:std:iso:ts:21496:-1\0" + bytes(4)  # and its two versions
_IN_BASE_COLOURS = 0x40
_PRIMARY_IMAGE = 0x030000


def write_hdr_picture(file: BinaryIO, codes: np.ndarray, image: np.ndarray, tags: Tags) -> None:
    shape = (*codes.shape[:2], 3)  # Android's decoder takes no grey
    codes, image = (np.broadcast_to(np.atleast_3d(each), shape) for each in (eight_bits(codes), image))
    gains, stops = _gains(codes, image)
    numbers = {"GainMapMin": 0, "GainMapMax": stops, "Gamma": 1, "HDRCapacityMin": 0, "HDRCapacityMax": stops}
    numbers |= {"OffsetSDR": 1 / _OFFSET, "OffsetHDR": 1 / _OFFSET}
    attributes = "".join(f' hdrgm:{name}="{value:g}"' for name, value in numbers.items())
    # Fractions: the headrooms of the two renditions, the least and the most gain, the gamma, and the offsets.
    most = round(stops * _UNIT), _UNIT
    iso = struct.pack(">B14I", _IN_BASE_COLOURS, 0, 1, *most, 0, 1, *most, 1, 1, 1, _OFFSET, 1, _OFFSET)
    second = encoded(gains, quality=90, xmp=xmp_packet({}, _NAMESPACE + attributes))
    second = _with_segments(second, _segment(_ISO + iso))

    items = "".join(
        f'<rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="image/jpeg" {item}/></rdf:li>'
        for item in ('Item:Semantic="Primary"', f'Item:Semantic="GainMap" Item:Length="{len(second)}"')
    )
    directory = f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory>"
    first = picture_bytes(codes, tags, xmp_packet(tags, _NAMESPACE + _CONTAINER, directory))
    first = _with_segments(first, _segment(_ISO))
    size = len(first) + len(_index(0, 0, 0))
    origin = _end_of_metadata(first) + 8  # the index counts from its own TIFF header
    file.write(_with_segments(first, _index(size, len(second), size - origin)) + second)


def _gains(codes: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, float]:
    """Each value's gain in 8 bits, and the stops that 255 stands for."""
    exposure, stops = highlight_exposure(codes, image), np.empty(codes.shape, np.float32)

    def work(top: int, bottom: int) -> None:
        shown = light_of(codes[top:bottom])
        bright = with_highlights(shown, image[top:bottom], exposure)
        np.log2((bright + 1 / _OFFSET) / (shown + 1 / _OFFSET), out=stops[top:bottom])

    strips(work, len(codes))
    most = round(float(np.clip(stops.max(), 0.1, np.log2(PEAK))), 3)
    stops *= 255 / most
    return np.rint(stops.clip(0, 255, out=stops), out=stops).astype(np.uint8), most


def _index(first_size: int, second_size: int, second_offset: int) -> bytes:
    """The Multi-Picture Format's list of the two images (CIPA DC-007)."""
    images = struct.pack("<8I", _PRIMARY_IMAGE, first_size, 0, 0, 0, second_size, second_offset, 0)
    entries = [entry(0xB000, UNDEFINED, b"0100"), entry(0xB001, LONG, 2), entry(0xB002, UNDEFINED, images)]
    return _segment(b"MPF\0II*\0" + struct.pack("<I", 8) + directory_bytes(entries, 8))


def _segment(data: bytes) -> bytes:
    return b"\xff\xe2" + struct.pack(">H", len(data) + 2) + data  # APP2


def _end_of_metadata(jpeg: bytes) -> int:
    place = 2
    while jpeg[place + 1] >> 4 == 0xE:  # APP0 to APP15
        place += 2 + int.from_bytes(jpeg[place + 2 : place + 4])
    return place


def _with_segments(jpeg: bytes, segments: bytes) -> bytes:
    place = _end_of_metadata(jpeg)
    return jpeg[:place] + segments + jpeg[place:]
