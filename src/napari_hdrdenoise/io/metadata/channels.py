"""Channels' colours and emission wavelengths, from the forms that files give them in."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from . import positive


def channel_metadata(
    colours: Iterable[str | None] = (), wavelengths: Iterable[object] = ()
) -> dict[str, Any]:
    """A series' metadata, without what no channel states. Wavelengths are in nanometres."""
    found: dict[str, list[Any]] = {
        "channel_colours": list(colours),
        "wavelengths": [positive(value) for value in wavelengths],
    }
    return {key: values for key, values in found.items() if any(values)}


def colour_of_hex(text: object) -> str | None:
    """From RRGGBB or AARRGGBB, with or without a # before it."""
    match = re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(text).strip().lower())
    return f"#{match[1]}" if match else None


def colour_of_number(number: Any, *, alpha_last: bool) -> str | None:
    """From four bytes in a signed integer: OME has RGBA, and Java ARGB."""
    try:
        return f"#{int(number) >> 8 * alpha_last & 0xFFFFFF:06x}"
    except (TypeError, ValueError):
        return None


def ome_number(colour: str) -> int:
    return int.from_bytes(bytes.fromhex(f"{colour[1:]}ff"), signed=True)


def colour_of_table(table: Any) -> str | None:
    """The colour to which a lookup table of (3, 256) bytes rises evenly from black. Fire has none."""
    table = np.asarray(table, int)
    if table.shape != (3, 256) or not table.any():
        return None
    even = np.abs(table - table[:, -1:] * np.linspace(0, 1, 256)).max() <= 2
    return "#{:02x}{:02x}{:02x}".format(*table[:, -1]) if even else None
