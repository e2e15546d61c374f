"""BMP and WebP, through Pillow."""

from pathlib import Path

import numpy as np
from PIL import Image

from ..guard import Unreadable
from ..metadata.colour_space import colour_space
from ..metadata.exif import exif_of_block
from ..record import Decoded, Record, without_alpha

_FORMATS = ("BMP", "WEBP")


def probe(path: Path) -> Record:
    with Image.open(path, formats=_FORMATS) as image:
        if getattr(image, "is_animated", False):
            raise Unreadable("it is an animation; save each frame as a file of its own")
        exif, profile = exif_of_block(image.info.get("exif")), image.info.get("icc_profile")
        grey, shape = image.mode in ("1", "L"), (image.height, image.width)

    def decode() -> Decoded:
        with Image.open(path, formats=_FORMATS) as image:
            pixels, notes = without_alpha(np.array(image.convert("L" if grey else "RGBA"))[None])
        return Decoded(pixels, (exif.shot,), notes=notes)

    colours = colour_space(profile, exif.chromaticities)
    return Record(
        path=path,
        shape=shape if grey else (*shape, 3),
        dtype=np.dtype(np.uint8),
        decode=decode,
        orientation=exif.orientation,
        linear=colours.linear,
        model=exif.model,
        capture=exif.capture,
        colours=colours,
    )
