"""What the many dialects of FITS headers say about a frame."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from astropy.io import fits

from ...core.types.radiance import PHOTOGRAPH_UNIT
from . import positive
from .capture import Capture, clock_seconds, kind_named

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
_OF_ONE_FRAME = re.compile(r"NCOMBINE|STACKCNT|XPOSURE|LIVETIME|(DATE|MJD)-(AVG|END)|MIDPOINT")
_USUAL_MASTER = 16  # frames, where a master does not say
_MJD_1970 = 40587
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
    kind = kind_named(_label(header))
    return "bias" if kind == "dark" and value(header, "EXPTIME") == 0 else kind


def _label(header: fits.Header) -> str:
    labels = (text(header, key) for key in ("IMAGETYP", "FRAMETYP", "OBSTYPE", "FRAME"))
    return next(filter(None, labels), "").lower()


def number(header: fits.Header, *keys: str) -> float | None:
    """From the first of these cards that holds one."""
    for key in keys:
        with suppress(ValueError):
            if np.isfinite(found := float(text(header, key))):
                return found
    return None


def combined(header: fits.Header) -> int | None:
    """How many frames went into a master; None for a single frame."""
    count = number(header, "NCOMBINE", "STACKCNT", "SNAPSHOT") or 0
    return int(count) if count > 1 else _USUAL_MASTER if "master" in _label(header) else None


def is_reduced(header: fits.Header) -> bool:
    """Whether ccdproc, IRAF or MaxIm DL say that they have subtracted the bias."""
    done = (text(header, key).upper() not in ("", "F", "FALSE", "NO", "0") for key in ("SUBBIAS", "ZEROCOR"))
    return any(done) or bool(re.fullmatch("[BD][BDFM]*", text(header, "CALSTAT")))


def start(header: fits.Header) -> float | None:
    """When the exposure began, in seconds since 1970, UTC."""
    if (clock := capture(header).start) is None:
        days = number(header, "MJD-OBS")
        return None if days is None or not 0 < days < 1e5 else (days - _MJD_1970) * 86400
    if zone := re.search(r"T.*([+-])(\d\d):?(\d\d)$", text(header, "DATE-OBS")):
        clock -= int(f"{zone[1]}60") * (60 * int(zone[2]) + int(zone[3]))
    return clock


def with_totals(texts: Iterable[str], count: int, seconds: float | None, middle: float | None) -> list[str]:
    """A stack's cards: the reference's, with the number of frames, their total time and their mid-time."""
    totals: list[tuple[str, Any, str]] = [("NCOMBINE", count, "frames that were combined")]
    if seconds:
        totals += [(key, seconds, "[s] total exposure time") for key in ("XPOSURE", "LIVETIME")]
    if middle is not None:
        stamp = datetime(1970, 1, 1) + timedelta(seconds=middle)
        totals.append(("DATE-AVG", stamp.isoformat(timespec="milliseconds"), "weighted mid-time, UTC"))
        totals.append(("MJD-AVG", round(middle / 86400 + _MJD_1970, 8), "the same as a modified Julian date"))
    kept = [line for line in texts if not _OF_ONE_FRAME.fullmatch(line[:8].strip())]
    return [*kept, *(fits.Card(*card).image.rstrip() for card in totals)]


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
