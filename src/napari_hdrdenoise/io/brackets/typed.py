"""Exposures as people type them: the same in a table, on the command line and in a list."""

import math
import re
import unicodedata

from ...core.errors import InputError

_SECONDS_IN = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds", '"', "\u2032\u2032"), 1.0),
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("us", "\u03bcs", "usec"), 1e-6),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    "h": 3600.0,
}
STOP_UNITS = ("ev", "stop", "stops")

_UNIT = "|".join(sorted(filter(None, [*_SECONDS_IN, *STOP_UNITS]), key=len, reverse=True))
_NUMBER = r"(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_QUANTITY = re.compile(rf"([+-]?{_NUMBER})(?:/({_NUMBER}))?({_UNIT})?")
_MAYBE_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")


def parse_exposure(text: str) -> float:
    """Seconds from ``1/250``, ``4ms`` or ``0,5``. Stops count from one second: ``-2ev`` is 0.25."""
    if (found := quantity(text)) is None:
        raise InputError(f"{text!r} is not an exposure; write it like 1/250, 0.5, 4ms or -2ev.")
    if _MAYBE_THOUSANDS.search(text):
        raise InputError(f"The comma in {text!r} is ambiguous; write a decimal point, or no separator.")
    value, unit = found
    if unit in STOP_UNITS:
        value = 2.0**value if abs(value) < 1000 else math.inf
    if not 0 < value < math.inf:
        raise InputError(f"An exposure must be above 0 and finite, not {text!r}; stops are written -2ev.")
    return value


def parse_exposures(text: str) -> list[float]:
    """Several exposures, parted by commas, semicolons or spaces.

    A comma is a decimal mark only where something else parts the values (``0,5; 2``), or where a
    lone zero stands before it.
    """
    tidied = tidy(text).strip("[]() ,;")
    words = re.split(r",?[;\s][,;\s]*", tidied)
    if len(words) == 1 and not re.fullmatch(r"0,[0-9]+[^,./]*", tidied):
        words = tidied.split(",")
    else:
        words = [part for word in words for part in ([word] if quantity(word) else word.split(","))]
    values = [parse_exposure(word) for word in words]
    if len({word.endswith(STOP_UNITS) for word in words}) > 1:
        raise InputError(f"{text!r} mixes stops and times; give every exposure in ev, or none.")
    return values


def format_seconds(seconds: float) -> str:
    """``1/250`` or ``2.5``, which `parse_exposure` reads back to four digits."""
    if 1e-6 < seconds < 0.3 and math.isclose(round(1 / seconds) * seconds, 1, rel_tol=1e-4):
        return f"1/{round(1 / seconds)}"
    return f"{seconds:.0f}" if 1e3 <= seconds < 1e9 else f"{seconds:.4g}"


def quantity(text: str) -> tuple[float, str] | None:
    """A signed number and its unit as typed. Times come in seconds."""
    if not (match := _QUANTITY.fullmatch(tidy(text))):
        return None
    above, below = (float(part.replace(",", ".")) for part in (match[1], match[2] or "1"))
    unit = match[3] or ""
    value = above / below * _SECONDS_IN.get(unit, 1.0) if below else math.nan
    return (value, unit) if math.isfinite(value) else None


def tidy(text: str) -> str:
    """Lower case and plain signs, with no space inside a fraction or before a unit."""
    text = re.sub(r"(?<=[0-9])(?=[\u00bc-\u00be\u2150-\u215e])", "+", text)  # 1½ must not become 11/2
    text = unicodedata.normalize("NFKC", text).lower().strip()
    text = text.translate({0x2212: "-", 0x2013: "-", 0x2044: "/"})
    text = re.sub(r" ?/ ?", "/", re.sub(r" +", " ", text))
    return re.sub(rf'(?<=[0-9]) (?=(?!")(?:{_UNIT})(?![\w.]))', "", text)
