"""When and how a file was taken: what tells one bracket from the next without decoding a pixel."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

_STAMP = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d?)\D(\d\d)\D(\d\d(?:\.\d+)?)")


@dataclass(frozen=True, kw_only=True)
class Capture:
    """None or empty means that the file does not say."""

    start: float | None = None  # seconds on the camera's clock
    seconds: float | None = None
    iso: float | None = None
    f_number: float | None = None
    compensation: float | None = None  # stops from what the camera metered
    metered: bool = False  # the camera chose the exposure
    bracketing: bool = False  # the camera's automatic bracketing was on
    focal_length: float | None = None
    target: str = ""

    @property
    def exposure(self) -> float | None:
        return self.seconds and self.seconds * (self.iso or 100) / (self.f_number or 1) ** 2


def clock_seconds(stamp: str) -> float | None:
    """A date and time from the year down, with any separators. Only differences matter, so zones do not."""
    if found := _STAMP.search(stamp):
        year, month, day, hour, minute = map(int, found.groups()[:5])
        with suppress(ValueError):  # an unset clock writes zeros
            return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + float(found[6])
    return None


def kind_named(label: str) -> str:
    """One of bias, dark and flat, if a frame's label or folder says so. A flat's dark is a dark."""
    words = {"bias": "bias|zero|offset", "dark": "dark", "flat": "flat"}
    return next((kind for kind, pattern in words.items() if re.search(pattern, label, re.I)), "")
