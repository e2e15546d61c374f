"""Denoising that the sigma steers, and that keeps the light.

Tile by tile, defects are mended, the noise is evened out, and each patch's DCT is shrunk. A check on a sample
says how much of a plain blur to mix in. Last, each area gets back the light that it had.
"""

from typing import NamedTuple

import numpy as np

from ..compute.parallel import stage, tiles
from ..imaging.planes import planes_of, window
from ..noise.spectrum import Spectra
from .defects import fill_blank, mend_outliers
from .light import keep_light
from .plan import Plan, make_plan
from .smoothing import Smoothing
from .tile import MULTIPLE, REACH, check_tile, filter_tile

TILE = 448
_MIRRORED = np.float32(3**0.5)
_BANDS, _BAND = 4, 64  # the check's sample: the crossings of so many bands of so many rows and columns


class Denoised(NamedTuple):
    image: np.ndarray
    mended: np.ndarray  # the values that were hot or noisy pixels
    smoothing: float  # the share of a plain blur in the main channel, from 0 to 1


def denoise_image(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    blank: np.ndarray,
    clipped: np.ndarray,
    best: bool,
    strength: float = 1.0,
    bayer: bool = False,
    mend: bool = False,
    spectra: Spectra = 1.0,
) -> Denoised:
    """Denoise a float32 image, (Y, X) or (Y, X, 3), or a 2 x 2 mosaic.

    Values that are `blank` or `clipped` stay as they are, and out of every estimate. Blank ones may be
    anything, NaN too. Clipped ones are lower bounds, so their neighbours' filter sees them. With `mend`,
    lone outliers are taken for hot or noisy pixels.
    """
    stage("Denoising")
    clean, mended, fixed = np.empty_like(image), np.zeros(image.shape, bool), blank | clipped
    if strength == 0 or fixed.all():
        return Denoised(image.copy(), mended, 0.0)
    planes, sigmas, blanks, fixeds, results, mendeds = (
        planes_of(part, 2 if bayer else 1) for part in (image, sigma, blank, fixed, clean, mended)
    )
    plan = make_plan(planes, sigmas, fixeds, spectra)
    smoothings = _check(planes, sigmas, blanks, plan, mend=mend)

    def tile(top: int, bottom: int, left: int, right: int) -> np.ndarray:
        values, errors, defects = _prepared(planes, sigmas, blanks, top, bottom, left, right, mend=mend)
        floors = values.min(axis=(1, 2))
        filtered = filter_tile(values, errors, plan, smoothings, best=best, strength=strength)
        here = np.s_[top:bottom, left:right]
        for at, result in enumerate(results):
            height, width = result[here].shape
            np.maximum(filtered[at, :height, :width], floors[at], out=result[here])
            mendeds[at][here] = defects[at, REACH : REACH + height, REACH : REACH + width]
            if (kept := fixeds[at][here]).any():
                result[here][kept], mendeds[at][here][kept] = planes[at][here][kept], False
        return floors

    floors = np.min(tiles(tile, planes[0].shape, TILE), axis=0)
    fixed |= mended
    for result, plane, skipped, floor in zip(results, planes, fixeds, floors, strict=True):
        keep_light(result, plane, skipped, floor)
    return Denoised(clean, mended, smoothings[0].share * min(strength, 1) ** 2)


def _prepared(
    planes: list[np.ndarray],
    sigmas: list[np.ndarray],
    blanks: list[np.ndarray],
    top: int,
    bottom: int,
    left: int,
    right: int,
    *,
    mend: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A tile's values and sigma with their margin, filled and mended, and the mask of what was mended."""
    shape = [-(-side // MULTIPLE) * MULTIPLE + 2 * REACH for side in (bottom - top, right - left)]
    values, errors, blank = (
        window(part, top - REACH, left - REACH, *shape) for part in (planes, sigmas, blanks)
    )
    for parts in zip(blank, values, errors, strict=True):
        fill_blank(*parts)
    # The mirror image repeats the noise. With this, a patch across the image's edge has twice the variance.
    height, width = planes[0].shape
    rows, columns = np.arange(shape[0]) + top - REACH, np.arange(shape[1]) + left - REACH
    errors[:, (rows < 0) | (rows >= height)] *= _MIRRORED
    errors[:, :, (columns < 0) | (columns >= width)] *= _MIRRORED
    return values, errors, mend_outliers(values, errors) if mend else np.zeros_like(blank)


def _check(
    planes: list[np.ndarray], sigmas: list[np.ndarray], blanks: list[np.ndarray], plan: Plan, *, mend: bool
) -> list[Smoothing]:
    """Each channel's smoothing, from a sample of the image."""
    sample = np.ix_(*(_bands(side) for side in planes[-1].shape))
    planes, sigmas, blanks = ([plane[sample] for plane in part] for part in (planes, sigmas, blanks))
    height, width = planes[0].shape
    values, errors, _ = _prepared(planes, sigmas, blanks, 0, height, 0, width, mend=mend)
    counted = np.zeros(values.shape[1:], bool)
    counted[REACH : REACH + height, REACH : REACH + width] = ~np.all(blanks, axis=0)
    return check_tile(values, errors, plan, counted)


def _bands(side: int) -> np.ndarray:
    if side <= _BANDS * _BAND:
        return np.arange(side)
    middles = (2 * np.arange(_BANDS) + 1) * side // (2 * _BANDS)
    return (middles[:, None] + np.arange(_BAND) - _BAND // 2).ravel()
