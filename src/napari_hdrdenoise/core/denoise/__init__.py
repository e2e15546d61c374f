"""Denoising that the sigma steers, and that keeps the light.

Tile by tile, defects are mended, the noise is evened out, and each patch's DCT is shrunk. A check on a sample
says how much of a plain blur to mix in. Last, each area gets back the light that it had.
"""

from typing import NamedTuple

import numpy as np

from ..compute.parallel import stage
from ..imaging.planes import planes_of
from ..noise.spectrum import Spectra
from .plan import make_plan
from .planes import Noisy, check_planes, filter_planes, planes_in

TILE = 448


class Denoised(NamedTuple):
    image: np.ndarray
    mended: np.ndarray  # the values that were hot or noisy pixels
    smoothing: float  # the share of a plain blur in the main channel, from 0 to 1


def denoise_image(
    noisy: Noisy,
    *,
    best: bool,
    strength: float = 1.0,
    bayer: bool = False,
    mend: bool = False,
    spectra: Spectra = 1.0,
    stated: bool = False,
) -> Denoised:
    """Denoise a float32 image, (Y, X) or (Y, X, 3), or a 2 x 2 mosaic.

    With `mend`, lone outliers are taken for hot or noisy pixels. `stated` is as for `make_plan`.
    """
    stage("Denoising")
    period = 2 if bayer else 1
    planes = planes_in([noisy], period)
    clean, mended = np.empty_like(noisy.image), np.zeros(noisy.image.shape, bool)
    if strength == 0 or all(fixed.all() for fixed in planes.fixed):
        return Denoised(noisy.image.copy(), mended, 0.0)
    plan = make_plan(planes.values, planes.sigmas, planes.fixed, spectra, stated=stated)
    smoothings = check_planes(planes, plan, mend=mend)
    outputs = planes_of(clean, period), planes_of(mended, period)
    filter_planes(planes, plan, smoothings, *outputs, best=best, strength=strength, mend=mend, side=TILE)
    return Denoised(clean, mended, smoothings[0].share * min(strength, 1) ** 2)
