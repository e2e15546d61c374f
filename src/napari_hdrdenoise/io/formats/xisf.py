"""PixInsight's XISF, through the optional xisf package. Its FITS keywords are read as a FITS header's."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ...core.types.radiance import Radiance
from ..guard import Unreadable
from ..metadata import fits_cards as cards
from ..metadata import positive
from ..record import Decoded, Record, without_alpha, working_dtype
from .fits import shot_of


def probe(path: Path) -> Record:
    try:
        from xisf import XISF
    except ImportError:
        raise Unreadable("XISF needs this package's [xisf] extra") from None
    file = XISF(str(path))
    if not (images := file.get_images_metadata()):
        raise Unreadable("it holds no image")
    if images[0]["location"][0] == "embedded":  # the library fails on these, but reads the same data inline
        data = file.get_metadata_xml().find("{*}Image/{*}Data")
        if data.get("compression"):
            raise Unreadable("its pixels are compressed inside its header, which cannot be read")
        images[0].update(location=("inline", data.get("encoding")), value=data.text)
    width, height, channels = images[0]["geometry"]
    dtype, header = working_dtype(images[0]["dtype"]), _header(images[0])
    header["BITPIX"] = 16 if dtype.kind == "u" else -32
    mosaic, notes = cards.mosaic(header, height) if channels < 3 else (None, ())

    def decode() -> Decoded:
        pixels, more = without_alpha(file.read_image(0)[None])
        return Decoded(pixels, (shot_of(header, pixels[0]),), mosaic, notes=notes + more)

    return Record(
        path=path,
        shape=(height, width, 3) if channels >= 3 else (height, width),
        dtype=dtype,
        decode=decode,
        linear=True,
        kind="data",
        model=cards.text(header, "INSTRUME"),
        capture=cards.capture(header),
        filter=cards.text(header, "FILTER"),
        calibration=cards.calibration_kind(header),
        master=cards.combined(header) is not None,
        radiance=lambda: Radiance(
            np.asarray(decode().pixels[0]),
            unit=cards.unit(header),
            metadata={"header": list(cards.card_texts(header))},
        ),
    )


def _header(image: dict[str, Any]) -> fits.Header:
    header = fits.Header()
    for key, entries in image["FITSKeywords"].items():
        value = entries[0]["value"]
        for kind in (float, int):
            with suppress(ValueError):
                value = kind(entries[0]["value"])
        with suppress(ValueError, fits.VerifyError):  # text that FITS cannot hold
            if key not in ("COMMENT", "HISTORY") and len(key) <= 8:
                header[key] = value, entries[0]["comment"]
    if seconds := positive(image["XISFProperties"].get("Instrument:ExposureTime", {}).get("value")):
        header.setdefault("EXPTIME", seconds)
    return header
