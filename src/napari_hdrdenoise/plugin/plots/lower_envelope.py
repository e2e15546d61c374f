"""The noise of one image as the lines and points of a plot (Fig. 2 of Granados and others)."""

import numpy as np

from ...core.imaging.reduce import grid_sample
from ...core.noise.from_merge import ChannelNoise
from ...core.noise.misfit import noise_sigma
from ...core.types.radiance import Radiance
from .plot import Series

_MOST_POINTS = 1500


def envelope_series(radiance: Radiance, channels: list[ChannelNoise]) -> list[Series]:
    """Of a colour image, the green channel's."""
    channel = len(channels) // 2
    noise = channels[channel]
    # A log axis cannot show a background at or below 0.
    positive = noise.mean > 0.1 * noise.sigma(np.array(0.0))
    if not positive.any():
        return []
    step = -(-np.count_nonzero(positive) // _MOST_POINTS)
    mean, variance = noise.mean[positive][::step], noise.variance[positive][::step]
    levels = np.geomspace(mean.min(), mean.max(), 300)
    series = [
        Series(mean, variance, "superpixels", points=True),
        Series(levels, noise.sigma(levels, "envelope") ** 2, "envelope", 2),
        Series(levels, noise.sigma(levels) ** 2, "model", 3),
    ]
    if (stored := noise_sigma(radiance)) is not None:
        value, sigma = (
            grid_sample(np.atleast_3d(each))[..., channel].ravel() for each in (radiance.image, stored)
        )
        interval = np.where(np.isfinite(sigma), np.digitize(value, levels[::6]), 0)
        filled = [each for each in np.unique(interval) if 0 < each < len(levels[::6])]
        stored = np.array(
            [np.median([value[interval == each], sigma[interval == each]], axis=1) for each in filled]
        )
        if len(stored):
            series.append(Series(stored[:, 0], stored[:, 1].astype(float) ** 2, "stored", 1))
    height = np.array([variance.min(), np.median(variance)])
    return series + [Series(np.full(2, limit), height, None, 4) for limit in noise.model.limits[1:]]
