"""The two things that matter here in an ICC profile: is it linear, and are its primaries sRGB's?

By hand, because Pillow's ImageCms does not give a profile's tone curves.
"""

import struct
from contextlib import suppress

import numpy as np

_SRGB_RED_AND_GREEN = (0.4361, 0.2225, 0.0139, 0.3851, 0.7169, 0.0971)  # XYZ, adapted to D50


def says_linear(profile: bytes | None) -> bool | None:
    """True or None: editors attach sRGB to anything, so a curved profile proves nothing."""
    curve = _element(profile, b"gTRC") or _element(profile, b"kTRC")
    with suppress(struct.error, ValueError):
        if curve.startswith(b"para"):
            return abs(struct.unpack_from(">i", curve, 12)[0] / 65536 - 1) < 0.01 or None
        if curve.startswith(b"curv"):
            table = np.frombuffer(curve, ">u2", struct.unpack_from(">I", curve, 8)[0], 12)
            if len(table) == 1:  # an exponent
                return int(table[0]) == 256 or None
            return np.allclose(table / 65535, np.linspace(0, 1, len(table)), atol=0.002) or None
    return None


def colour_notes(profile: bytes | None) -> tuple[str, ...]:
    stored = _element(profile, b"rXYZ")[8:20] + _element(profile, b"gXYZ")[8:20]
    if len(stored) < 24 or np.allclose(np.frombuffer(stored, ">i4") / 65536, _SRGB_RED_AND_GREEN, atol=0.01):
        return ()
    return ("the colour profile is not sRGB and is not applied, so colours may look dull",)


def _element(profile: bytes | None, name: bytes) -> bytes:
    with suppress(struct.error):
        for index in range(struct.unpack_from(">I", profile or b"", 128)[0]):
            signature, start, size = struct.unpack_from(">4sII", profile or b"", 132 + 12 * index)
            if profile and signature == name:
                return profile[start : start + size]
    return b""
