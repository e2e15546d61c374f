"""PNG, through imagecodecs: Pillow cuts 16-bit colour to 8 bits.

imagecodecs knows no metadata, so the chunks beside the pixels are read and written here.
"""

import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from ..guard import Unreadable
from ..metadata.colour_space import colour_space
from ..metadata.embedded import SOFTWARE
from ..metadata.exif import exif_of_block
from ..metadata.tags import Tags, exif_block, xmp_packet
from ..record import TRUNCATED, Decoded, Record, fourth_of, without_alpha

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33  # the signature and IHDR
_MARK = b"Software\0" + SOFTWARE.encode()
_USED = (b"IHDR", b"eXIf", b"cICP", b"iCCP", b"sRGB", b"cHRM", b"gAMA", b"tEXt", b"iTXt")
_GAMMA_ONE = struct.pack(">I", 100_000)


def probe(path: Path) -> Record:
    chunks = _chunks(path)
    width, height, depth, colour_type = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    exif, profile = exif_of_block(chunks.get(b"eXIf"), chunks.get(b"iTXt")), b""
    with suppress(KeyError, zlib.error):
        profile = zlib.decompressobj().decompress(chunks[b"iCCP"].partition(b"\0")[2][1:], 1 << 22)
    # gAMA and cHRM count only where nothing newer speaks.
    codes, plain = tuple(chunks.get(b"cICP", b"")[:2]), not chunks.keys() & {b"cICP", b"iCCP", b"sRGB"}
    chromaticities = None if b"sRGB" in chunks else exif.chromaticities
    if plain and len(chunks.get(b"cHRM", b"")) == 32:
        chromaticities = tuple(np.roll(np.frombuffer(chunks[b"cHRM"], ">u4"), -2) / 100_000)  # white is first
    colours = colour_space(profile, chromaticities, codes)

    def decode() -> Decoded:
        pixels, notes = without_alpha(samples := imagecodecs.png_decode(path.read_bytes())[None])
        return Decoded(pixels, (exif.shot,), notes=notes, fourth=fourth_of(samples))

    return Record(
        path=path,
        shape=(height, width, 3) if colour_type & 2 else (height, width),
        dtype=np.dtype(np.uint16 if depth == 16 else np.uint8),
        decode=decode,
        orientation=exif.orientation,
        linear=True if plain and chunks.get(b"gAMA") == _GAMMA_ONE else colours.linear,
        model=exif.model,
        capture=exif.capture,
        colours=colours,
        ours=chunks.get(b"tEXt") == _MARK,
    )


def write_picture(file: BinaryIO, codes: np.ndarray, tags: Tags) -> None:
    # Photographs hardly shrink at higher levels, which take several times as long.
    data = memoryview(imagecodecs.png_encode(codes, level=1, filter=imagecodecs.PNG.FILTER.SUB))
    file.write(data[:_HEADER_END])
    chunks = [b"sRGB\0", b"tEXt" + _MARK, *[b"eXIf" + exif_block(tags)] * bool(tags)]
    if xmp := xmp_packet(tags):
        chunks.append(b"iTXtXML:com.adobe.xmp" + bytes(5) + xmp)
    for chunk in chunks:
        file.write(struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)))
    file.write(data[_HEADER_END:])


def _chunks(path: Path) -> dict[bytes, bytes]:
    """The first chunk of each kind that we use."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        if file.read(8) != _SIGNATURE:
            raise Unreadable("it is not a PNG file, whatever its suffix says")
        while len(head := file.read(8)) == 8:
            size, kind = struct.unpack(">I4s", head)
            if kind == b"IEND":
                return chunks
            following = file.tell() + size + 4
            if kind in _USED and kind not in chunks:
                chunks[kind] = file.read(min(size, 1 << 22))
            file.seek(following)
    raise Unreadable(TRUNCATED)
