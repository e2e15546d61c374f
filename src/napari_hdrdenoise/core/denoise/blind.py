"""The noise of one image, as a function of its value, from its flattest patches."""

import numpy as np

from ..compute.parallel import strips
from ..compute.robust import level_bins
from .layout import planes_of, sample_corners
from .spectrum import FREQUENCY, STRUCTURE, energies, flattest

_PATCHES = 30_000
_NOISE = FREQUENCY > 5
_MEAN_OVER_MEDIAN = (1 - 2 / (9 * _NOISE.sum())) ** -3  # of a chi-square


def blind_sigma(image: np.ndarray) -> np.ndarray:
    """The standard deviation of each value of a finite (Y, X) or (Y, X, 3) image.

    It is measured at high frequencies. The denoiser then measures how much the lower ones add.
    """
    sigma = np.empty_like(image)
    planes = planes_of(image.shape, 1)
    corners = sample_corners(planes[0], _PATCHES)
    for channel, plane in enumerate(planes):
        levels, sigmas = _noise_curve(plane.patches(corners).of(image).astype(float))
        values, out = np.atleast_3d(image)[..., channel], np.atleast_3d(sigma)[..., channel]
        _look_up(values, levels, sigmas, out)
    return sigma


def _look_up(values: np.ndarray, levels: np.ndarray, sigmas: np.ndarray, out: np.ndarray) -> None:
    strips(
        lambda top, bottom: np.copyto(out[top:bottom], np.interp(values[top:bottom], levels, sigmas)),
        len(out),
    )


def _noise_curve(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    level, energy = patches.mean(axis=(1, 2)), energies(patches)
    structure, noise = energy[:, STRUCTURE].mean(axis=1), energy[:, _NOISE].mean(axis=1)
    points = []
    for members in level_bins(level, 32, min(len(level), 100)):
        flat = members[flattest(structure[members], 0.15)]
        points.append(
            (level[flat].mean(), np.median(noise[flat]) * _MEAN_OVER_MEDIAN, np.median(structure[flat]))
        )
    levels, variance, structure = np.array(points).T

    # A brightness that only edges and stars have shows no noise of its own: it takes its neighbours'.
    roughness = structure / np.maximum(variance, 1e-60)
    flat = roughness <= 4 * np.percentile(roughness, 25)
    return levels[flat], np.sqrt(variance[flat])
