"""Follow dust shadows that moved between the flats and the lights.

A filter wheel does not stop twice in the same place, and the rings that its dust casts then come out of the
flat's division embossed. The sky in the lights shows where the rings are now.
"""

import numpy as np
import scipy

from ..compute.robust import spread
from ..imaging.reduce import block_means

_BINNING = 8
_REACH = 4  # binned pixels searched each way
_SPOT = 5  # binned pixels
_BAND = (0.7, 12.0)  # binned pixels: finer is the sensor's own, coarser is vignetting
_CLEARLY_BETTER = 0.8


def follow_dust(flat: np.ndarray, light: np.ndarray) -> tuple[np.ndarray, float]:
    """The flat with its rings where a light frame, above black, has them; and the pixels that they moved."""
    if min(flat.shape[:2]) < 32 * _BINNING:
        return flat, 0.0
    shading, sky = _binned(flat), _binned(light / flat)
    if not (np.median(sky) > 0 and shading.min() > 0):
        return flat, 0.0
    # Small spots lie on the sensor's window and stay put, as does the shading at the frame's edge.
    rings = _band(scipy.ndimage.grey_closing(np.log(shading), _SPOT, mode="nearest"))
    inside = np.pad(np.ones(np.subtract(rings.shape, 4 * _REACH)), 2 * _REACH)
    inner = scipy.ndimage.uniform_filter(inside, _REACH)
    # What the division left, with stars and galaxies cut down to the noise.
    left = sky / np.median(sky) - 1
    broad = scipy.ndimage.median_filter(left[::4, ::4], 9)
    left -= broad.repeat(4, axis=0).repeat(4, axis=1)[: len(left), : left.shape[1]]
    bound = max(4 * spread(left), np.ptp(rings) / 2)
    clear = ~scipy.ndimage.binary_dilation(np.abs(left) > 1.5 * bound, iterations=3)
    left = _band(np.clip(left, -bound, bound) * clear)
    # Only where there are rings can they be seen to move.
    weight = scipy.ndimage.gaussian_filter(sum(slope**2 for slope in np.gradient(rings)), 3) * clear * inner

    def change(shift: np.ndarray) -> np.ndarray:
        return inner * (scipy.ndimage.shift(rings, shift, order=3, mode="nearest") - rings)

    def cost(shift: np.ndarray) -> float:
        return float(np.sum(weight * (left - change(shift)) ** 2))

    best = np.zeros(2)
    for step in (2, 2, 1, 0.5, 0.25, 0.125):
        best = min((best + step * (move - 1) for move in np.argwhere(np.ones((3, 3)))), key=cost)
    # A search that runs to its end has followed the sky, and no ring.
    if np.abs(best).max() > _REACH + 1 or not cost(best) < _CLEARLY_BETTER * cost(np.zeros(2)):
        return flat, 0.0
    factor = scipy.ndimage.zoom(np.exp(change(best)), _BINNING, order=1, grid_mode=True, mode="nearest")
    factor = np.pad(factor, [(0, side % _BINNING) for side in flat.shape[:2]], "edge").astype(np.float32)
    return flat * (factor if flat.ndim == 2 else factor[..., None]), float(_BINNING * np.hypot(*best))


def _binned(image: np.ndarray) -> np.ndarray:
    return np.nan_to_num(block_means(image, _BINNING).astype(float), nan=1)


def _band(image: np.ndarray) -> np.ndarray:
    fine, coarse = (scipy.ndimage.gaussian_filter(image, width, mode="nearest") for width in _BAND)
    broad = image - coarse
    return fine - coarse - scipy.ndimage.gaussian_filter(broad, _BAND[1], mode="nearest")
