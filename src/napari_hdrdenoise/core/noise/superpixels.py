"""Granados and others, step 1: the mean and the variance of small regions that do not cross edges."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter, maximum_filter
from scipy.special import ndtri
from skimage.segmentation import slic

from ..compute.parallel import run

_TILE, _MOST_TILES = 128, 48
_AREA, _LEAST_AREA = 100, 30  # pixels
_COMPACTNESS = 0.5  # the change of log brightness that counts as much as a superpixel's width
_SECOND_DIFFERENCE = np.array([1, -2, 1]) / np.sqrt(6)
# Neighbouring second differences share pixels, so it takes this many to be worth one independent sample.
PIXELS_PER_SAMPLE = (1 + 2 * (2 / 3) ** 2 + 2 * (1 / 6) ** 2) ** 2


class Superpixels(NamedTuple):
    """One channel's. Variances are of second differences, which keep noise and drop most of the scene."""

    area: np.ndarray
    mean: np.ndarray
    variance: np.ndarray  # between neighbours
    wide_variance: np.ndarray  # between pixels two apart
    clipped: np.ndarray  # the share of pixels at the channel's least or greatest value
    site_variance: np.ndarray  # (superpixels, 4): between pixels four apart, for each site of a 2 x 2 cell

    def select(self, which: np.ndarray) -> "Superpixels":
        return Superpixels(*(values[which] for values in self))


def measure_superpixels(image: np.ndarray, unusable: np.ndarray | None, scale: float) -> list[Superpixels]:
    """For each channel of a ``(Y, X, channels)`` image, in units of `scale`."""
    boxes = _chosen_tiles(image)
    with np.errstate(invalid="ignore"):
        tiles = [image[box] / np.float64(scale) for box in boxes]
    finite = [np.isfinite(tile) for tile in tiles]
    pairs = list(zip(tiles, finite, strict=True))
    least = np.min([tile.min(axis=(0, 1), where=good, initial=np.inf) for tile, good in pairs], axis=0)
    most = np.max([tile.max(axis=(0, 1), where=good, initial=-np.inf) for tile, good in pairs], axis=0)

    def measure(index: int) -> np.ndarray:
        bad = np.asarray(~finite[index].all(axis=2))
        if unusable is not None:
            bad |= unusable[boxes[index]]
        corner = boxes[index][0].start, boxes[index][1].start
        return _measure_tile(np.where(finite[index], tiles[index], 0), corner, bad, least, most)

    channels = np.concatenate(run(measure, range(len(tiles))), axis=2)
    return [Superpixels(*rows[:5], site_variance=rows[5:].T) for rows in channels]  # type: ignore[misc]


def _chosen_tiles(image: np.ndarray) -> list[tuple[slice, slice]]:
    """All of a small image; of a large one, some at every brightness."""
    down, across = (np.linspace(0, n, max(round(n / _TILE), 1) + 1).astype(int) for n in image.shape[:2])
    boxes = [(slice(*rows), slice(*columns)) for rows in pairwise(down) for columns in pairwise(across)]
    if len(boxes) <= _MOST_TILES:
        return boxes
    order = np.argsort(
        [np.nan_to_num(image[box][::8, ::8]).mean(dtype=float) for box in boxes], kind="stable"
    )
    return [boxes[order[rank]] for rank in np.linspace(0, len(boxes) - 1, _MOST_TILES).astype(int)]


def _measure_tile(
    tile: np.ndarray, corner: tuple[int, int], bad: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    # Smoothed, or the borders would sort the noise into bright and dark regions, and hide some of it.
    guide = np.arcsinh(4 * gaussian_filter(tile.mean(axis=2), 2.0))
    # slic scales its input to a range of 1.
    compactness = _COMPACTNESS / max(np.ptp(guide), 1e-3)
    labels = slic(guide, max(guide.size // _AREA, 1), compactness, max_num_iter=4, channel_axis=None)
    labels[maximum_filter(bad, 5)] = 0
    labels[:2] = labels[-2:] = labels[:, :2] = labels[:, -2:] = 0
    areas = np.bincount(labels.ravel())
    kept = (labels > 0) & (areas[labels] >= _LEAST_AREA)
    _, index, area = np.unique(labels[kept], return_inverse=True, return_counts=True)

    def average(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values) / area

    fine, wide, widest = (_second_differences(tile, spacing)[kept] ** 2 for spacing in (1, 2, 4))
    y, x = np.nonzero(kept)
    site = 4 * index + 2 * ((y + corner[0]) % 2) + (x + corner[1]) % 2
    per_site = np.maximum(np.bincount(site, minlength=4 * len(area)), 1)
    channels = []
    for channel, values in enumerate(tile[kept].T):
        clipped = average((values == least[channel]) | (values == most[channel]))
        squares = (average(each[:, channel]) / _left_by_clipping(clipped) for each in (fine, wide))
        sites = (np.bincount(site, widest[:, channel], 4 * len(area)) / per_site).reshape(-1, 4).T
        channels.append([area, average(values), *squares, clipped, *sites])
    return np.array(channels, float)


def _second_differences(tile: np.ndarray, spacing: int) -> np.ndarray:
    taps = np.zeros(2 * spacing + 1)
    taps[::spacing] = _SECOND_DIFFERENCE
    return correlate1d(correlate1d(tile, taps, axis=0, mode="mirror"), taps, axis=1, mode="mirror")


def _left_by_clipping(share: np.ndarray) -> np.ndarray:
    """The variance of a unit Gaussian of which this share was clipped on one side."""
    share = np.clip(share, 1e-9, 0.5)
    z = ndtri(share)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return z * z * share + 1 - share + z * density - (z * share + density) ** 2
