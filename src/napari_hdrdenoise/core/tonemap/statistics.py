"""The sample from which operators choose their defaults."""

import numpy as np

from ..imaging.srgb import LUMINANCE

_SAMPLE_SIZE = 100_000

BRIGHTEST = 99.99  # the percentile that stands for the maximum, which one hot pixel would set


def grid_sample(image: np.ndarray) -> np.ndarray:
    """The pixels on a regular grid, about as many whatever the image's size."""
    step = max(1, int(np.sqrt(image.shape[0] * image.shape[1] / _SAMPLE_SIZE)))
    return image[::step, ::step]


def luminance_sample(image: np.ndarray) -> np.ndarray:
    """The finite luminances on a regular grid, as float64. May be empty."""
    sample = grid_sample(image).astype(float)
    if image.ndim == 3:
        with np.errstate(invalid="ignore"):
            sample = np.einsum("yxc,c->yx", sample, LUMINANCE.astype(float))
    return sample[np.isfinite(sample)]


def lit_sample(image: np.ndarray) -> np.ndarray:
    """Those above 0, which have a logarithm. Never empty."""
    sample = luminance_sample(image)
    return sample[sample > 0] if (sample > 0).any() else np.ones(1)
