"""What the many dialects of FITS headers say about a frame."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io import fits

from ...core.types.radiance import PHOTOGRAPH_UNIT
from . import positive
from .capture import Capture, clock_seconds

_BAYER_ORDERS = ("RGGB", "BGGR", "GRBG", "GBRG")
_TIME_KEYS = {"EXPTIME": 1.0, "EXPOSURE": 1.0, "ITIME": 1.0, "EXPOINUS": 1e-6}
_TIME_UNITS = {  # in a card's comment; seconds come first, as in "seconds (min 0.1)"
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milli-?sec\w*": 1e-3,
    r"us|usecs?|micro-?sec\w*": 1e-6,
    r"mins?|minutes?": 60.0,
    r"hours?": 3600.0,
}
# Cards on how one exposure's numbers were stored, which say nothing true of a merged image.
_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|EXTNAME|EXTVER|NEXTEND|INHERIT|END|CHECKSUM"
    r"|DATASUM|BZERO|BSCALE|BLANK|BUNIT|DATAM(IN|AX)|SATURATE|SATLEVEL|MAXADU|PEDESTAL|CBLACK|CWHITE|BLKLEVEL"
    r"|BAYERPAT|COLORTYP|[XY]BAYROFF|BAYOFF[XY]|EXPTIME|EXPOSURE|ITIME|EXPOINUS|DARKTIME|E?GAIN|CVF|OFFSET"
    r"|RDNOISE|READNOIS|CREATOR|HDRDNVER|(BIAS|DATA|TRIM)SEC\w?"
)
_COUNTED = {r"adus?|dn|counts?|cts?": "DN", r"electrons?|e-?": "electron", r"photons?|ph": "photon"}
_PER_SECOND = r"\s*(/|per)\s*(s|secs?|seconds?)\b|[\s.*]s(\^|\*\*)?\(?-1\)?"
_FLUX = rf"{_PER_SECOND}|jy|magg(y|ies)|mgy|\berg|\b[nm]?w\b|rayleigh"


def value(header: fits.Header, key: str) -> Any:
    """None for a card that is absent, empty or too malformed to parse."""
    with suppress(fits.VerifyError):
        return header.get(key)
    return None


def text(header: fits.Header, key: str) -> str:
    found = value(header, key)
    return "" if found is None else str(found).strip()


def seconds(header: fits.Header) -> float | None:
    for key, default in _TIME_KEYS.items():
        if stated := positive(value(header, key)):
            comment = header.comments[key].lower()
            # A hyphen keeps "milli-seconds" from matching "seconds".
            units = (u for words, u in _TIME_UNITS.items() if re.search(rf"(?<![\w'-])({words})\b", comment))
            return stated * next(units, default)
    return None


def unit(header: fits.Header) -> str:
    """BUNIT, with counted things by one name each: DN, electron/s. Other text stays as it is."""
    stated = text(header, "BUNIT")
    for words, name in _COUNTED.items():
        if match := re.fullmatch(rf"({words})(?P<rate>{_PER_SECOND})?(\s*/\s*pix(el)?)?", stated, re.I):
            return name + "/s" * bool(match["rate"])
    return "" if stated == "1" else stated


def unit_card(name: str) -> str:
    """The inverse of `unit`. "1" because CCDData refuses an empty one."""
    return {"DN/s": "adu/s", "DN": "adu", PHOTOGRAPH_UNIT: "1", "": "1"}.get(name, ascii(name)[1:-1])


def is_rate(name: str) -> bool:
    """Whether values in this unit stay the same however long the exposure is."""
    return bool(re.search(_FLUX, name, re.I))


def calibration_kind(header: fits.Header) -> str:
    """One of bias, dark and flat; empty for a light. A dark of no time is a bias."""
    label = (text(header, "IMAGETYP") or text(header, "FRAMETYP") or text(header, "OBSTYPE")).lower()
    if re.search("bias|zero|offset", label) or ("dark" in label and value(header, "EXPTIME") == 0):
        return "bias"
    return next((kind for kind in ("dark", "flat") if kind in label), "")


def section(header: fits.Header, key: str, shape: tuple[int, ...]) -> tuple[int, int, int, int] | None:
    """An IRAF section, ``[x1:x2,y1:y2]``, as (top, bottom, left, right), if it is a part of the image."""
    match = re.fullmatch(r"\[(\d{1,9}):(\d{1,9}),(\d{1,9}):(\d{1,9})\]", text(header, key).replace(" ", ""))
    if match is None:
        return None
    (left, right), (top, bottom) = sorted(map(int, match.groups()[:2])), sorted(map(int, match.groups()[2:]))
    box = top - 1, bottom, left - 1, right
    inside = min(top, left) >= 1 and bottom <= shape[0] and right <= shape[1]
    return box if inside and box != (0, shape[0], 0, shape[1]) else None


def mosaic(header: fits.Header, height: int) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """The colour filter over the first stored rows, and a note if one is hinted at but unclear."""
    stated = [text(header, key).upper() for key in ("BAYERPAT", "COLORTYP")]
    order = next((order for order in stated if order in _BAYER_ORDERS), None)
    if order is None:
        if stated[0] not in ("", "NONE", "MONO", "FALSE") or text(header, "FILTER") in _BAYER_ORDERS:
            return None, (
                "the header hints at a colour mosaic but BAYERPAT names none, so it is read as grey",
            )
        return None, ()
    down, across = (int(float(text(header, f"{axis}BAYROFF") or 0)) for axis in "YX")
    if text(header, "ROWORDER").upper() == "BOTTOM-UP":  # the pattern is given for the last stored row
        down += height - 1
    return np.roll(np.reshape(["RGB".index(c) for c in order], (2, 2)), (down, across), (0, 1)), ()


def capture(header: fits.Header) -> Capture:
    stamp = f"{text(header, 'DATE-OBS')} {text(header, 'TIME-OBS')} {text(header, 'DATE-BEG')}"
    return Capture(start=clock_seconds(stamp), seconds=seconds(header), target=text(header, "OBJECT"))


def card_texts(header: fits.Header) -> tuple[str, ...]:
    texts = []
    for card in header.cards:
        with suppress(fits.VerifyError, ValueError):
            texts.append(card.image.rstrip())
    return tuple(filter(None, texts))


def lasting_cards(texts: Iterable[object]) -> list[fits.Card]:
    """The cards that still hold for a merged image, such as the WCS and the observation's."""
    cards = []
    for line in texts:
        with suppress(fits.VerifyError, ValueError):  # beyond repair: it stays in the embedded JSON
            card = fits.Card.fromstring(re.sub(r"[^ -~]", "?", str(line)))
            card.verify("silentfix+exception")
            if not _STALE.fullmatch(card.keyword) and len(card.image) % 80 == 0:
                cards.append(card)
    return cards
