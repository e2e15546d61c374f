"""JPEG, through Pillow and imagecodecs."""

from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from ..metadata.colour_space import colour_space
from ..metadata.exif import exif_of_block
from ..metadata.icc import srgb_profile
from ..metadata.tags import Tags, exif_block, xmp_packet
from ..record import Decoded, Record

_END_OF_IMAGE = b"\xff\xd9"


def probe(path: Path) -> Record:
    # Not Image.open, whose size limit is below that of some phones' pictures.
    with JpegImageFile(path) as image:
        exif, profile = (
            exif_of_block(image.info.get("exif"), image.info.get("xmp")),
            image.info.get("icc_profile"),
        )
        mode, shape = image.mode, (image.height, image.width)

    def decode() -> Decoded:
        data = path.read_bytes()
        if mode != "CMYK" and data.endswith(_END_OF_IMAGE):
            pixels = imagecodecs.jpeg8_decode(data)
        else:  # slower, but Pillow refuses a truncated file where libjpeg pads it with grey
            with JpegImageFile(path) as image:
                pixels = np.array(image.convert("L" if mode == "L" else "RGB"))
        return Decoded(pixels[None], (exif.shot,))

    return Record(
        path=path,
        shape=shape if mode == "L" else (*shape, 3),
        dtype=np.dtype(np.uint8),
        decode=decode,
        orientation=exif.orientation,
        linear=False,
        model=exif.model,
        capture=exif.capture,
        colours=colour_space(profile, exif.chromaticities),
        ours=exif.ours,
    )


def write_picture(file: BinaryIO, codes: np.ndarray, tags: Tags) -> str | None:
    file.write(picture_bytes(eight_bits(codes), tags, xmp_packet(tags)))
    return "JPEG holds only 8 bits; use .png or .tif for 16" if codes.dtype == np.uint16 else None


def eight_bits(codes: np.ndarray) -> np.ndarray:
    return codes if codes.dtype == np.uint8 else ((codes.astype(np.uint32) + 128) // 257).astype(np.uint8)


def picture_bytes(codes: np.ndarray, tags: Tags, xmp: bytes) -> bytes:
    profile = srgb_profile(linear=False) if codes.ndim == 3 else None
    return encoded(codes, quality=95, exif=b"Exif\0\0" + exif_block(tags), xmp=xmp, icc_profile=profile)


def encoded(codes: np.ndarray, **options: Any) -> bytes:
    Image.fromarray(codes).save(data := BytesIO(), "JPEG", subsampling=0, **options)
    return data.getvalue()
