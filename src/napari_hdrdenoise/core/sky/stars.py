"""Find the stars in a frame. Written here, as the kept libraries would add a second to every start."""

from dataclasses import dataclass

import numpy as np

from ..compute.jit import kernel
from ..compute.robust import spread
from ..imaging.filters import blur, box_taps, gaussian_taps
from ..imaging.reduce import block_means

_F = np.float32
_SIGMAS = 7
_MOST_STARS = 400
_REACH = 7  # pixels around a star that are looked at
_FEWEST = 8


@dataclass(frozen=True, eq=False)
class Stars:
    """From the brightest down."""

    places: np.ndarray  # (S, 2)
    errors: np.ndarray  # pixels
    width: float  # the typical standard deviation of their profiles, pixels
    share: float  # of all that stands out from the sky
    binning: int

    def fill(self, shape: tuple[int, ...]) -> bool:
        """Whether this is a star field: many points all over, and little else. A town's lights are not."""
        regions = np.unique((self.places * 4 // shape[:2]) @ (4, 1))
        all_over = len(regions) >= min(len(self.places) / 2, 12)
        return len(self.places) >= _FEWEST and self.share > 0.4 and all_over


def grey(frame: np.ndarray, mosaic: np.ndarray | None) -> np.ndarray:
    """The frame without its colours or its mosaic's pattern, and without gaps."""
    image = frame.mean(axis=2, dtype=_F) if frame.ndim == 3 else frame.astype(_F)
    if frame.dtype.kind == "f" and not (present := np.isfinite(image)).all():
        image[~present] = np.median(image[present][::7]) if present.any() else 0
    if mosaic is None:
        return image
    return blur(image, np.array([1, 2, 1], _F) / 4 if len(mosaic) <= 2 else box_taps(1))


def find_stars(image: np.ndarray, binning: int) -> Stars:
    """In a `grey` image. Hot pixels and cosmic rays are too sharp to count."""
    image = block_means(image, binning) if binning > 1 else image
    smooth = blur(image, gaussian_taps(1.2, 3))
    detail = smooth - blur(smooth, box_taps(_REACH))
    step = max(1, min(image.shape) // 300)
    noise = max(spread(detail[::step, ::step]), 1e-6 * float(np.abs(detail).max()), 1e-30)
    peaks = _peaks(detail, _F(_SIGMAS * noise))
    peaks = peaks[np.argsort(-detail[tuple(peaks.T)], kind="stable")[: 10 * _MOST_STARS]]
    places, widths, sharp, compact = _measure(image, smooth, peaks)
    kept = np.flatnonzero(compact & ~sharp)[:_MOST_STARS]
    width = float(np.median(widths[kept])) if kept.size else 1.0
    errors = np.hypot(1.5 * width * noise / detail[tuple(peaks[kept].T)], 0.03)
    share = float(np.sum(compact & ~sharp) / max(np.sum(~sharp), 1))
    places = places[kept] * binning + (binning - 1) / 2
    return Stars(places, errors * binning, width * binning, share, binning)


@kernel
def _peaks(detail: np.ndarray, least: np.float32) -> np.ndarray:
    found = np.zeros(detail.shape, np.bool_)
    for y in range(_REACH + 1, len(detail) - _REACH - 1):
        for x in range(_REACH + 1, detail.shape[1] - _REACH - 1):
            if detail[y, x] > least and not found[y - 2 : y + 1, x - 2 : x + 3].any():
                found[y, x] = detail[y, x] >= detail[y - 2 : y + 3, x - 2 : x + 3].max()
    return np.argwhere(found)


def _measure(image: np.ndarray, smooth: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each peak's centre and width; if it is sharper than optics allow; and if it falls off all round."""
    offsets = np.arange(-_REACH, _REACH + 1)
    at = peaks[:, :1, None] + offsets[:, None], peaks[:, 1:, None] + offsets
    radius = np.hypot(offsets[:, None], offsets)
    ring = smooth[at][:, (radius > _REACH - 1) & (radius <= _REACH)]
    sky = np.median(ring, axis=1)
    light = image[at] - sky[:, None, None]
    compact = ring.max(axis=1) - sky < 0.45 * (smooth[tuple(peaks.T)] - sky)

    # Along the direction in which it falls fastest, a star keeps a good part of its light in the next pixels.
    core = light[:, _REACH - 2 : _REACH + 3, _REACH - 2 : _REACH + 3]
    y, x = np.divmod(core[:, 1:-1, 1:-1].reshape(-1, 9).argmax(axis=1), 3) + np.ones((2, 1), int)
    each = np.arange(len(core))
    across, along = core[each, y, x - 1] + core[each, y, x + 1], core[each, y - 1, x] + core[each, y + 1, x]
    beside = np.minimum(across, along)
    sharp = beside < 0.3 * core[each, y, x]

    centres = np.zeros((len(peaks), 2))
    for _ in range(8):  # a centroid under a Gaussian window, which follows it
        down, right = offsets[:, None] - centres[:, :1, None], offsets - centres[:, 1:, None]
        weights = light * np.exp(-(down**2 + right**2) / (2 * 2.0**2))
        total = np.maximum(weights.sum(axis=(1, 2)), 1e-30)
        pull = np.stack([(weights * part).sum(axis=(1, 2)) / total for part in (down, right)], axis=1)
        centres += np.clip(1.2 * pull, -0.7, 0.7)
    windowed = np.clip((weights * (down**2 + right**2)).sum(axis=(1, 2)) / (2 * total), 0.1, 3.4)
    widths = (1 / windowed - 1 / 2.0**2) ** -0.5
    return peaks + centres, widths, sharp, compact & (np.abs(centres).max(axis=1, initial=0) < 2.5)
