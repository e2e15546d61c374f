"""The sample from which operators choose their defaults."""

import numpy as np

from ..colour.srgb import LUMINANCE

_SAMPLE_SIZE = 100_000

BRIGHTEST = 99.99  # the percentile that stands for the maximum, which one hot pixel would set


def luminance_sample(image: np.ndarray) -> np.ndarray:
    """The finite luminances on a regular grid, as float64. May be empty."""
    step = max(1, int(np.sqrt(image.shape[0] * image.shape[1] / _SAMPLE_SIZE)))
    sample = image[::step, ::step]
    if image.ndim == 2:
        return sample[np.isfinite(sample)].astype(float)
    return np.einsum("pc,c->p", sample[np.isfinite(sample).all(axis=2)], LUMINANCE.astype(float))
