"""HEIC, through pillow-heif, which the ``heic`` extra installs."""

from pathlib import Path

import numpy as np

from ..guard import Unreadable
from ..metadata.colour_space import colour_space
from ..metadata.exif import exif_of_block
from ..record import Decoded, Record, without_alpha


def probe(path: Path) -> Record:
    try:
        from pillow_heif import open_heif
    except ImportError:
        raise Unreadable('HEIC needs an extra: pip install "napari-hdrdenoise[heic]"') from None

    image = open_heif(path, convert_hdr_to_8bit=False)
    exif, nclx = exif_of_block(image.info.get("exif"), image.info.get("xmp")), image.info.get("nclx_profile")
    codes = (nclx["color_primaries"], nclx["transfer_characteristics"]) if nclx else ()
    colours = colour_space(image.info.get("icc_profile"), exif.chromaticities, codes)
    width, height = image.size

    def decode() -> Decoded:
        pixels, lost = without_alpha(np.array(open_heif(path, convert_hdr_to_8bit=False))[None])
        return Decoded(pixels, (exif.shot,), notes=lost)

    # libheif has turned the image upright already, so EXIF's orientation must not be applied again.
    return Record(
        path=path,
        shape=(height, width, 3) if image.mode.startswith("RGB") else (height, width),
        dtype=np.dtype(np.uint16 if ";16" in image.mode else np.uint8),
        decode=decode,
        linear=bool(colours.linear),
        model=exif.model,
        capture=exif.capture,
        colours=colours,
    )
