"""The sample from which operators choose their defaults."""

import numpy as np

from ..imaging.reduce import grid_sample
from ..imaging.srgb import LUMINANCE

BRIGHTEST = 99.99  # the percentile that stands for the maximum, which one hot pixel would set


def luminance_sample(image: np.ndarray) -> np.ndarray:
    """The finite luminances on a regular grid, as float64. May be empty."""
    sample = grid_sample(image).astype(float)
    if image.ndim == 3:
        with np.errstate(invalid="ignore"):
            luminance, peak = np.einsum("yxc,c->yx", sample, LUMINANCE.astype(float)), sample.max(axis=2)
            # As in `luminance_of`. Noise also strays out of the gamut, and must keep its negative values.
            sample = np.where(
                peak > -2 * sample.min(axis=2), np.maximum(luminance, LUMINANCE[2] * peak), luminance
            )
    return sample[np.isfinite(sample)]


def lit_sample(image: np.ndarray) -> np.ndarray:
    """Those above 0, which have a logarithm. Never empty."""
    sample = luminance_sample(image)
    return sample[sample > 0] if (sample > 0).any() else np.ones(1)
