"""What matters here in an ICC profile: is it linear, and what are its primaries?

By hand, because Pillow's ImageCms does not give a profile's tone curves.
"""

import struct
from contextlib import suppress

import numpy as np

from .primaries import SRGB

# The XYZ of sRGB's red, green and blue, adapted to D50 as in every profile.
SRGB_TO_D50 = np.array([[0.4361, 0.2225, 0.0139], [0.3851, 0.7169, 0.0971], [0.1431, 0.0606, 0.7141]]).T
_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # not today's, so that one image always gives one file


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


def to_srgb(profile: bytes | None) -> np.ndarray | None:
    """The matrix from the profile's linear colours to sRGB's; None if it has those, or states none."""
    stored = b"".join(_element(profile, name)[8:20] for name in (b"rXYZ", b"gXYZ", b"bXYZ"))
    if len(stored) < 36:
        return None
    primaries = np.frombuffer(stored, ">i4").reshape(3, 3).T / 65536
    matrix = np.linalg.solve(SRGB_TO_D50, primaries)
    if np.allclose(primaries, SRGB_TO_D50, atol=0.01) or not np.allclose(matrix.sum(axis=1), 1, atol=0.3):
        return None
    return matrix / matrix.sum(axis=1, keepdims=True)


def code_points(profile: bytes | None) -> tuple[int, ...]:
    """H.273's codes for the primaries and the curve, which HDR profiles hold beside their tables."""
    codes = tuple(_element(profile, b"cicp")[8:10])
    return codes if len(codes) == 2 else ()


def srgb_profile(*, linear: bool) -> bytes:
    import imagecodecs

    white, primaries = (*SRGB[6:], 1), np.insert(SRGB[:6], [2, 4, 6], 1).tolist()
    if linear:
        profile = imagecodecs.cms_profile("rgb", whitepoint=white, primaries=primaries, gamma=1)
    else:
        profile = imagecodecs.cms_profile("srgb")
    return profile[:24] + _DATE + profile[36:]


def _element(profile: bytes | None, name: bytes) -> bytes:
    with suppress(struct.error):
        for index in range(struct.unpack_from(">I", profile or b"", 128)[0]):
            signature, start, size = struct.unpack_from(">4sII", profile or b"", 132 + 12 * index)
            if profile and signature == name:
                return profile[start : start + size]
    return b""
