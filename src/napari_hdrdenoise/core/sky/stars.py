"""Find and measure the stars in a frame.

Written here: photutils adds a second to every start, and neither it nor sep shares our thread pool.
"""

from dataclasses import dataclass

import numpy as np

from ..compute.jit import kernel
from ..compute.robust import spread
from ..imaging.filters import bands_of, blur, box_taps, gaussian_taps
from ..imaging.reduce import block_means

_F = np.float32
_SIGMAS = 7
_MOST_STARS = 600
_MOST_BLOBS = 30
_REACH = 7  # pixels around a star that are looked at
_WINDOW = 2.0  # pixels: the width of the Gaussian under which a star is measured
_FEWEST = 8
FWHM_PER_SIGMA = 2.355


@dataclass(frozen=True, eq=False)
class Stars:
    """From the brightest down."""

    places: np.ndarray  # (S, 2)
    errors: np.ndarray  # pixels
    width: float  # the typical standard deviation of their profiles, pixels
    length: float  # the same along their longer axis
    share: float  # of all that stands out from the sky
    binning: int
    blobs: np.ndarray  # (B, 2): the brightest peaks that are too wide for stars

    def fill(self, shape: tuple[int, ...], expected: bool) -> bool:
        """Whether this is a star field: many points all over, and little else. A town's lights are not.

        Where stars are `expected`, they may lie among a nebula's detail.
        """
        regions = np.unique((self.places * 4 // shape[:2]) @ (4, 1))
        all_over = len(regions) >= min(len(self.places) / 2, 12)
        least = 0.1 if expected and len(self.places) >= 5 * _FEWEST else 0.4
        return len(self.places) >= _FEWEST and self.share > least and all_over


def grey(frame: np.ndarray, mosaic: np.ndarray | None) -> np.ndarray:
    """The frame without its colours or its mosaic's pattern, and without gaps."""
    image = frame.mean(axis=2, dtype=_F) if frame.ndim == 3 else frame.astype(_F, copy=False)
    if frame.dtype.kind == "f" and not (present := np.isfinite(image)).all():
        image = np.where(present, image, np.median(image[present][::7]) if present.any() else _F(0))
    if mosaic is None:
        return image
    return blur(image, np.array([1, 2, 1], _F) / 4 if len(mosaic) <= 2 else box_taps(1))


def find_stars(image: np.ndarray, binning: int) -> Stars:
    """In a `grey` image. Hot pixels and cosmic rays are too sharp to count."""
    image = block_means(image, binning) if binning > 1 else image
    found = (_candidates(image, rows, own) for rows, own in bands_of(image, 2 * _REACH))
    peaks, heights, sky, sharp, compact = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.argsort(-heights[:, 0], kind="stable")[: 6 * _MOST_STARS]
    peaks, heights, sky, sharp, compact = (each[order] for each in (peaks, heights, sky, sharp, compact))
    share = float(np.sum(compact & ~sharp) / max(np.sum(~sharp), 1))
    blobs = peaks[~compact & ~sharp][:_MOST_BLOBS]

    kept = np.flatnonzero(compact & ~sharp)[:_MOST_STARS]
    centres, moments = _centroids(image, peaks[kept], sky[kept])
    settled = np.abs(centres - peaks[kept]).max(axis=1, initial=0) < 2.5
    width, length = _widths(moments[settled])
    errors = np.hypot(1.5 * width / heights[kept[settled], 1], 0.03)
    places, blobs = (each * binning + (binning - 1) / 2 for each in (centres[settled], blobs))
    return Stars(places, errors * binning, width * binning, length * binning, share, binning, blobs)


def _candidates(image: np.ndarray, rows: slice, own: slice) -> tuple[np.ndarray, ...]:
    """The peaks in a band of rows; their heights in DN and in sigmas; and their `_shapes`."""
    smooth = blur(image[rows], gaussian_taps(1.2, 3))
    detail = blur(smooth, box_taps(_REACH))
    np.subtract(smooth, detail, out=detail)
    step = max(1, int(np.sqrt(detail.size / 15_000)))
    sample = detail[::step, ::step].ravel()
    varied = sample[1:][sample[1:] != sample[:-1]]  # filled gaps have no noise
    noise = max(
        spread(varied if 10 * len(varied) > len(sample) else sample), 1e-6 * float(detail.max()), 1e-30
    )
    peaks = _peaks(detail, _F(_SIGMAS * noise))
    peaks = peaks[(peaks[:, 0] >= own.start) & (peaks[:, 0] < own.stop)]
    peaks = peaks[np.argsort(-detail[tuple(peaks.T)], kind="stable")[: 6 * _MOST_STARS]]
    heights = np.outer(detail[tuple(peaks.T)], [1, 1 / noise])
    return peaks + np.array([rows.start, 0]), heights, *_shapes(image[rows], smooth, peaks)


def _widths(moments: np.ndarray) -> tuple[float, float]:
    """Of a Gaussian with these (S, 3) second moments under the window: overall, and along its longer axis."""
    if not len(moments):
        return 1.0, 1.0
    # The very brightest may be clipped, and the faintest are noisy.
    yy, xx, yx = np.median(moments[len(moments) // 10 : len(moments) // 2 + 1], axis=0)
    windowed = np.clip((yy + xx) / 2 + np.array([-1, 1]) * np.hypot((yy - xx) / 2, yx), 0.1, 3.7)
    across, along = (1 / windowed - 1 / _WINDOW**2) ** -0.5
    return float(np.sqrt(across * along)), float(along)


@kernel
def _peaks(detail: np.ndarray, least: np.float32) -> np.ndarray:
    found, count = np.empty((detail.size // 9 + 1, 2), np.int32), 0
    for y in range(_REACH + 1, len(detail) - _REACH - 1):
        row = detail[y]
        for x in range(_REACH + 1, len(row) - _REACH - 1):
            if not row[np.uint64(x)] > least:
                continue
            highest = True
            for near in range(25):  # of equal values, the first counts
                other = detail[y + near // 5 - 2, x + near % 5 - 2]
                if other > row[x] or (other == row[x] and near < 12):
                    highest = False
                    break
            if highest:
                found[count, 0], found[count, 1] = y, x
                count += 1
    return found[:count].astype(np.int64)


def _shapes(image: np.ndarray, smooth: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sky around each peak; if it is sharper than optics allow; and if it falls off all round."""
    radius = np.hypot(*np.ogrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1])
    down, right = (np.argwhere((radius > _REACH - 1) & (radius <= _REACH)) - _REACH).T
    ring = smooth[peaks[:, :1] + down, peaks[:, 1:] + right]
    sky = np.median(ring, axis=1)
    compact = ring.max(axis=1) - sky < 0.45 * (smooth[tuple(peaks.T)] - sky)

    # Along the direction in which it falls fastest, a star keeps a good part of its light in the next pixels.
    offsets = np.arange(-2, 3)
    core = image[peaks[:, :1, None] + offsets[:, None], peaks[:, 1:, None] + offsets] - sky[:, None, None]
    y, x = np.divmod(core[:, 1:-1, 1:-1].reshape(-1, 9).argmax(axis=1), 3) + np.ones((2, 1), int)
    each = np.arange(len(core))
    across, along = core[each, y, x - 1] + core[each, y, x + 1], core[each, y - 1, x] + core[each, y + 1, x]
    return sky, np.minimum(across, along) < 0.3 * core[each, y, x], compact


def _centroids(image: np.ndarray, peaks: np.ndarray, sky: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under a Gaussian window, which follows them; and the second moments there: yy, xx and yx."""
    offsets = np.arange(-_REACH, _REACH + 1)
    light = image[peaks[:, :1, None] + offsets[:, None], peaks[:, 1:, None] + offsets] - sky[:, None, None]
    centres = np.zeros((len(peaks), 2))
    for _ in range(6):
        apart = (offsets - centres.T[..., None])[:, :, None]
        down, right = np.exp(-(apart**2) / (2 * _WINDOW**2)) * np.concatenate(
            [np.ones_like(apart), apart, apart**2], 2
        )
        sums = down @ light @ right.swapaxes(1, 2)  # [i, j] is that of y^i x^j
        sums /= np.maximum(sums[:, :1, :1], 1e-30)
        centres += np.clip(1.2 * sums[:, [1, 0], [0, 1]], -0.7, 0.7)
    return peaks + centres, sums[:, [2, 0, 1], [0, 2, 1]]


def aperture_fluxes(image: np.ndarray, spoilt: np.ndarray, places: np.ndarray, radius: float) -> np.ndarray:
    """Each star's light above the ring around it. NaN if it is cut by the edge, or a pixel is `spoilt`."""
    return _fluxes(image, spoilt, np.ascontiguousarray(places), radius)


@kernel
def _fluxes(image: np.ndarray, spoilt: np.ndarray, places: np.ndarray, radius: float) -> np.ndarray:
    reach = int(radius) + 5
    fluxes, ring = np.full(len(places), np.nan), np.empty((2 * reach + 1) ** 2, _F)
    for star in range(len(places)):
        middle, centre = int(places[star, 0] + 0.5), int(places[star, 1] + 0.5)
        if min(middle, centre) < reach or middle + reach >= len(image) or centre + reach >= image.shape[1]:
            continue
        light, area, count = 0.0, 0.0, 0
        for y in range(middle - reach, middle + reach + 1):
            for x in range(centre - reach, centre + reach + 1):
                distance = np.sqrt((y - places[star, 0]) ** 2 + (x - places[star, 1]) ** 2)
                if distance > radius + 1.5:
                    ring[count] = image[y, x]
                    count += 1
                elif distance < radius + 0.5:
                    share = min(radius + 0.5 - distance, 1.0)
                    light += np.nan if spoilt[y, x] else share * image[y, x]
                    area += share
        sky, limit = 0.0, np.inf
        for _ in range(4):  # a clipped mean, since a median is coarse on whole numbers
            total, squares, kept = 0.0, 0.0, 1e-9
            for value in ring[:count]:
                if abs(value - sky) <= limit:
                    total, squares, kept = total + value - sky, squares + (value - sky) ** 2, kept + 1
            sky, limit = sky + total / kept, 3 * np.sqrt(max(squares / kept - (total / kept) ** 2, 0)) + 1e-9
        fluxes[star] = light - area * sky
    return fluxes
