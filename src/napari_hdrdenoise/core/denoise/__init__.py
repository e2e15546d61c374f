"""Denoising that the sigma steers.

A curve gives the noise the same variance at every brightness, and a rotation gathers the scene into one
channel. What the sigma map says beyond that curve, as where frames were left out, sets each patch's
threshold. All of it runs tile by tile.
"""

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import stage, tiles
from .flux import flux_to_restore
from .layout import planes_of
from .plan import make_plan
from .scales import MARGIN, denoise_scales
from .spectrum import Spectra
from .stabilise import scatter

TILE = 448


def denoise_image(
    image: np.ndarray,
    sigma: np.ndarray,
    *,
    best: bool,
    strength: float = 1.0,
    bayer: bool = False,
    spectra: Spectra = 1.0,
) -> np.ndarray:
    """Denoise a finite float32 image, (Y, X) or (Y, X, 3), or a 2 x 2 mosaic."""
    stage("Denoising")
    planes = planes_of(image.shape, 2 if bayer else 1)
    plan = make_plan(image, sigma, planes, spectra, strength)
    rotation, back = plan.rotation, plan.rotation.T.copy()
    coarsest = 1 << (len(plan.spectra) - 1)
    margin, multiple = MARGIN * coarsest, 8 * coarsest
    clean = np.empty_like(image)

    def tile(top: int, bottom: int, left: int, right: int) -> None:
        shape = [-(-side // multiple) * multiple + 2 * margin for side in (bottom - top, right - left)]
        stable, variance = np.empty((len(planes), *shape), np.float32), np.zeros(shape, np.float32)
        for at, plane in enumerate(planes):
            plan.curves[at].apply(
                image, sigma, plane.window(top - margin, left - margin, *shape), variance, stable[at]
            )
        variance *= np.float32(1 / len(planes))
        channels, noise = denoise_scales(_rotate(stable, rotation), variance, plan.spectra, grouped=best)

        values, typical, removed = np.empty((3, *channels.shape), np.float32)
        noise = np.roll(noise, (4, 4), (0, 1)) * np.float32(min(strength, 1) ** 2)  # at the patches' centres
        for at, result in enumerate(_rotate(channels, back)):
            window = planes[at].window(top - MARGIN, left - MARGIN, *noise.shape)
            plan.curves[at].undo(result, noise, image, window, values[at], typical[at], removed[at])
        removed = _rotate(removed, rotation)
        for at, spectrum in enumerate(plan.spectra[0]):
            removed[at] = flux_to_restore(channels[at], removed[at], noise, spectrum[1, 1])
        typical *= _rotate(removed, back)
        values += typical
        for plane, result in zip(planes, values, strict=True):
            rows, columns = plane.rows[top:bottom], plane.columns[left:right]
            scatter(result, MARGIN, rows, columns, image.ravel(), sigma.ravel(), clean.ravel())

    tiles(tile, (len(planes[0].rows), len(planes[0].columns)), TILE)
    return clean


@kernel
def _rotate(planes: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    if len(planes) == 1:
        return planes
    rotated = np.zeros_like(planes)
    for y in range(planes.shape[1]):
        for to in range(len(planes)):
            for source in range(len(planes)):
                factor, row, out = rotation[to, source], planes[source, y], rotated[to, y]
                for x in range(len(row)):
                    out[x] += factor * row[x]
    return rotated
