"""A picture for HDR screens: the ordinary one, with its highlights as bright as the scene had them."""

import numpy as np

from ..imaging import srgb
from ..imaging.reduce import grid_sample

WHITE_NITS = 203  # an ordinary picture's white (ITU-R BT.2408)
PEAK = 10_000 / WHITE_NITS  # the most that PQ holds
_HIGHLIGHTS_AT = 8.0  # times white, which good screens can show


def highlight_exposure(codes: np.ndarray, image: np.ndarray) -> float:
    """The factor at which the radiance is as bright as its picture, or lower if the highlights need that."""
    shown, light = (np.atleast_3d(grid_sample(each)).max(axis=2) for each in (codes, image))
    lit = (shown > 0) & (light > 0) & (light < np.inf)
    if not lit.any():
        return 0.0
    light = light[lit].astype(float)
    matched = np.median(light_of(shown[lit]) / light)
    return float(min(matched, _HIGHLIGHTS_AT / np.percentile(light, 99.9), 1e36))


def light_of(codes: np.ndarray) -> np.ndarray:
    """Of a picture's 8 or 16 bits, with white at 1."""
    return srgb.decode(np.linspace(0, 1, np.iinfo(codes.dtype).max + 1, dtype=np.float32))[codes]


def with_highlights(shown: np.ndarray, image: np.ndarray, exposure: float) -> np.ndarray:
    """Shadows keep the picture's lift, and all that it dimmed is the radiance again."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.minimum(np.fmax(shown, image * np.float32(exposure)), np.float32(PEAK))
