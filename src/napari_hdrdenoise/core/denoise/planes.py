"""The filter on whole planes that are denoised together: an image's colours, or neighbours in a stack."""

from typing import NamedTuple

import numpy as np

from ..compute.parallel import tiles
from ..imaging.planes import planes_of, window
from .defects import fill_blank, mend_outliers
from .light import keep_light
from .plan import Plan
from .smoothing import Smoothing
from .tile import MULTIPLE, REACH, check_tile, filter_tile

_MIRRORED = np.float32(3**0.5)
_BANDS, _BAND = 4, 64  # the check's sample: the crossings of so many bands of so many rows and columns


class Noisy(NamedTuple):
    """An image to denoise, in four arrays of one shape.

    Values that are `blank` or `clipped` stay as they are, and out of every estimate. Blank ones may be
    anything, NaN too. Clipped ones are lower bounds, so their neighbours' filter sees them.
    """

    image: np.ndarray
    sigma: np.ndarray
    blank: np.ndarray
    clipped: np.ndarray


class NoisyPlanes(NamedTuple):
    values: list[np.ndarray]
    sigmas: list[np.ndarray]
    blank: list[np.ndarray]
    fixed: list[np.ndarray]  # blank or clipped
    colours: int  # so many planes in a row are one image's


def planes_in(images: list[Noisy], period: int = 1) -> NoisyPlanes:
    """Each colour of each image, or each site of a mosaic with this period."""
    parts = zip(*((*image[:3], image.blank | image.clipped) for image in images), strict=True)
    values, sigmas, blank, fixed = (
        [each for image in part for each in planes_of(image, period)] for part in parts
    )
    return NoisyPlanes(values, sigmas, blank, fixed, len(values) // len(images))


def filter_planes(
    planes: NoisyPlanes,
    plan: Plan,
    smoothings: list[Smoothing],
    results: list[np.ndarray],
    mended: list[np.ndarray],
    *,
    best: bool,
    strength: float,
    mend: bool,
    side: int,
) -> None:
    """Fill `results` and `mended`. With `mend`, lone outliers are taken for hot or noisy pixels."""

    def tile(top: int, bottom: int, left: int, right: int) -> np.ndarray:
        values, errors, defects = prepared_tile(planes, top, bottom, left, right, mend=mend)
        floors = values.min(axis=(1, 2))
        filtered = filter_tile(values, errors, plan, smoothings, best=best, strength=strength)
        here = np.s_[top:bottom, left:right]
        for at, result in enumerate(results):
            height, width = result[here].shape
            np.maximum(filtered[at, :height, :width], floors[at], out=result[here])
            mended[at][here] = defects[at, REACH : REACH + height, REACH : REACH + width]
            if (kept := planes.fixed[at][here]).any():
                result[here][kept], mended[at][here][kept] = planes.values[at][here][kept], False
        return floors

    floors = np.min(tiles(tile, results[0].shape, side), axis=0)
    for at, result in enumerate(results):
        skipped = planes.fixed[at] | mended[at] if mend else planes.fixed[at]
        keep_light(result, planes.values[at], skipped, floors[at])


def prepared_tile(
    planes: NoisyPlanes, top: int, bottom: int, left: int, right: int, *, mend: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A tile's values and sigma with their margin, filled and mended, and the mask of what was mended."""
    shape = [-(-side // MULTIPLE) * MULTIPLE + 2 * REACH for side in (bottom - top, right - left)]
    values, errors, blank = (window(part, top - REACH, left - REACH, *shape) for part in planes[:3])
    for parts in zip(blank, values, errors, strict=True):
        fill_blank(*parts)
    # The mirror image repeats the noise. With this, a patch across the image's edge has twice the variance.
    height, width = planes.values[0].shape
    rows, columns = np.arange(shape[0]) + top - REACH, np.arange(shape[1]) + left - REACH
    errors[:, (rows < 0) | (rows >= height)] *= _MIRRORED
    errors[:, :, (columns < 0) | (columns >= width)] *= _MIRRORED
    mended = np.zeros_like(blank)
    for first in range(0, len(values) if mend else 0, planes.colours):  # a hot pixel is hot in every image
        one = slice(first, first + planes.colours)
        mended[one] = mend_outliers(values[one], errors[one])
    return values, errors, mended


def as_one_tile(planes: NoisyPlanes, *, mend: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Small planes' values and sigma as `prepared_tile` gives them, and which values may change."""
    height, width = planes.values[0].shape
    values, errors, _ = prepared_tile(planes, 0, height, 0, width, mend=mend)
    counted = np.zeros(values.shape, bool)
    counted[:, REACH : REACH + height, REACH : REACH + width] = ~np.array(planes.fixed)
    return values, errors, counted


def check_planes(planes: NoisyPlanes, plan: Plan, *, mend: bool) -> list[Smoothing]:
    """Each channel's smoothing, from a sample of the planes."""
    chosen = np.ix_(*(_bands(side) for side in planes.values[-1].shape))
    values, sigmas, blank, fixed = ([plane[chosen] for plane in part] for part in planes[:4])
    sample = NoisyPlanes(values, sigmas, blank, fixed, planes.colours)
    tile, errors, counted = as_one_tile(sample, mend=mend)
    return check_tile(tile, errors, plan, np.logical_or.reduce(counted))


def _bands(side: int) -> np.ndarray:
    if side <= _BANDS * _BAND:
        return np.arange(side)
    middles = (2 * np.arange(_BANDS) + 1) * side // (2 * _BANDS)
    return (middles[:, None] + np.arange(_BAND) - _BAND // 2).ravel()
