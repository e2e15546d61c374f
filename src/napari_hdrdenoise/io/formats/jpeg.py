"""JPEG, through Pillow and imagecodecs."""

from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import ExifTags, Image
from PIL.JpegImagePlugin import JpegImageFile

from ..metadata.colour_space import colour_space
from ..metadata.embedded import SOFTWARE
from ..metadata.exif import exif_of_block
from ..record import Decoded, Record

_END_OF_IMAGE = b"\xff\xd9"


def probe(path: Path) -> Record:
    # Not Image.open, whose size limit is below that of some phones' pictures.
    with JpegImageFile(path) as image:
        exif, profile = exif_of_block(image.info.get("exif")), image.info.get("icc_profile")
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


def write_picture(file: BinaryIO, codes: np.ndarray) -> str | None:
    deep = codes.dtype == np.uint16
    exif = Image.Exif()
    exif[ExifTags.Base.Software] = SOFTWARE
    image = Image.fromarray(((codes.astype(np.uint32) + 128) // 257).astype(np.uint8) if deep else codes)
    image.save(file, "JPEG", quality=95, subsampling=0, exif=exif)
    return "JPEG holds only 8 bits; use .png or .tif for 16" if deep else None
