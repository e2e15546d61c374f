"""A picture's primaries and curve, from its ICC profile or the code points of ITU-T H.273."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import icc
from .primaries import matrix_to_srgb, to_xyz

_D65 = (0.3127, 0.329)
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
_PRIMARIES = {
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *_D65),  # PAL
    6: (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65),  # NTSC
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *_D65),  # BT.2020
    11: (*_P3, 0.314, 0.351),  # cinema
    12: (*_P3, *_D65),  # Display P3
}
_SRGB, _UNSPECIFIED, BT2020 = 1, 2, 9  # primaries
_LINEAR, PQ, _HLG = 8, 16, 18  # curves


@dataclass(frozen=True, eq=False)
class ColourSpace:
    to_srgb: np.ndarray | None = None
    linear: bool | None = None
    curve: np.ndarray | None = None  # as in `Source`
    notes: tuple[str, ...] = ()


def colour_space(
    profile: bytes | None, chromaticities: Sequence[float] | None, codes: Sequence[int] = ()
) -> ColourSpace:
    """`codes` are H.273's for the primaries and the curve. They outrank the profile, and that the rest."""
    primaries, transfer = codes or icc.code_points(profile) or (_UNSPECIFIED, _UNSPECIFIED)
    notes: tuple[str, ...] = ()
    if primaries != _UNSPECIFIED:
        matrix = matrix_to_srgb(_PRIMARIES.get(primaries))
        if primaries not in (_SRGB, *_PRIMARIES):
            notes = (f"its colour primaries (code {primaries}) are unknown, and are taken as sRGB's",)
    else:
        matrix = icc.to_srgb(profile) if profile else matrix_to_srgb(chromaticities)
    if transfer in (PQ, _HLG):
        stored = np.linspace(0, 1, 1021)
        return ColourSpace(matrix, False, (_from_pq if transfer == PQ else _from_hlg)(stored), notes)
    return ColourSpace(matrix, transfer == _LINEAR or icc.says_linear(profile), None, notes)


def from_srgb(primaries: int) -> np.ndarray:
    return np.linalg.solve(to_xyz(_PRIMARIES[primaries]), to_xyz(None))


def to_pq(light: np.ndarray) -> np.ndarray:
    """The inverse of `_from_pq`: 1 is 10,000 cd/m²."""
    root = light ** (1305 / 8192)
    return ((107 / 128 + 2413 / 128 * root) / (1 + 2392 / 128 * root)) ** (2523 / 32)


def _from_pq(stored: np.ndarray) -> np.ndarray:
    """BT.2100, table 4."""
    root = stored ** (32 / 2523)
    return (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)


def _from_hlg(stored: np.ndarray) -> np.ndarray:
    """BT.2100, table 5: the scene's light, not the display's."""
    return np.where(
        stored <= 0.5, stored**2 / 3, (np.exp((stored - 0.55991073) / 0.17883277) + 0.28466892) / 12
    )
