"""AVIF in BT.2100's PQ, through imagecodecs. It knows no metadata, so those items are added here."""

import struct
from typing import BinaryIO

import imagecodecs
import numpy as np

from ...core.colour.headroom import PEAK, highlight_exposure, light_of, with_highlights
from ...core.compute.parallel import strips, thread_count
from ..metadata.colour_space import BT2020, PQ, from_srgb, to_pq
from ..metadata.tags import Tags, exif_block, xmp_packet

_BITS = 10


def write_hdr_picture(file: BinaryIO, codes: np.ndarray, image: np.ndarray, tags: Tags) -> None:
    exposure, stored = highlight_exposure(codes, image), np.empty((*codes.shape[:2], 3), np.uint16)
    matrix = (from_srgb(BT2020).T / PEAK).astype(np.float32)

    def work(top: int, bottom: int) -> None:
        light = np.atleast_3d(with_highlights(light_of(codes[top:bottom]), image[top:bottom], exposure))
        light = np.broadcast_to(light, stored[top:bottom].shape) @ matrix
        stored[top:bottom] = np.rint(to_pq(light.clip(0, 1)) * (2**_BITS - 1))

    strips(work, len(codes))
    data = imagecodecs.avif_encode(
        stored,
        level=90,
        speed=9,
        bitspersample=_BITS,
        pixelformat=imagecodecs.AVIF.PIXEL_FORMAT.YUV444,
        primaries=BT2020,
        transfer=PQ,
        matrix=BT2020,
        numthreads=thread_count(),
    )
    items = {b"Exif\0": bytes(4) + exif_block(tags, srgb=False)}
    if xmp := xmp_packet(tags):
        items[b"mime\0application/rdf+xml\0"] = xmp
    file.write(_with_items(bytes(data), items))


def _with_items(avif: bytes, items: dict[bytes, bytes]) -> bytes:
    """Rebuild the container of one image (ISO 14496-12) with items that describe it, by their types."""
    top = _boxes(avif)
    meta, payloads = _boxes(top[b"meta"][4:]), [top[b"mdat"], *items.values()]
    image = int.from_bytes(meta[b"pitm"][4:])
    ids = range(image, image + len(payloads))
    infos, references = meta[b"iinf"][6:], b""
    for number, kind in zip(ids[1:], items, strict=True):
        infos += _box(b"infe", struct.pack(">B3xHH", 2, number, 0) + kind)
        references += _box(b"cdsc", struct.pack(">3H", number, 1, image))
    meta[b"iinf"], meta[b"iref"] = struct.pack(">4xH", len(ids)) + infos, bytes(4) + references

    def header(start: int) -> bytes:
        meta[b"iloc"] = struct.pack(">4xBxH", 0x44, len(ids))  # offsets and lengths have four bytes
        for number, payload in zip(ids, payloads, strict=True):
            meta[b"iloc"] += struct.pack(">3H2I", number, 0, 1, start, len(payload))
            start += len(payload)
        return _box(b"ftyp", top[b"ftyp"]) + _box(
            b"meta", bytes(4) + b"".join(map(_box, meta, meta.values()))
        )

    return header(len(header(0)) + 8) + _box(b"mdat", b"".join(payloads))


def _boxes(data: bytes) -> dict[bytes, bytes]:
    boxes, place = {}, 0
    while place < len(data):
        size, kind = struct.unpack_from(">I4s", data, place)
        boxes[kind], place = data[place + 8 : place + size], place + size
    return boxes


def _box(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I4s", len(data) + 8, kind) + data
