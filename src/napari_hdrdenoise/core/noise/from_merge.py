"""The noise of a merged image, from that image alone.

After Granados and others, "HDR image noise estimation for denoising tone
mapped images" (2015).
"""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy.ndimage import uniform_filter

from ..compute.parallel import stage, strips
from ..compute.tabulated import Tabulated
from ..errors import InputError, require_choice
from ..imaging.reduce import grid_sample
from ..types.radiance import Flag, Radiance, as_radiance
from .lower_envelope import Envelope, lower_envelope, site_factors
from .merge_variance import MOST_EXPOSURES, MergeModel, fit_model
from .superpixels import Superpixels, measure_superpixels

CURVES = ("model", "envelope")
_FEWEST_SUPERPIXELS = 8
_MOST_CLIPPED = 0.1


@dataclass(frozen=True, eq=False)
class ChannelNoise:
    """All that the paper's Fig. 2 shows of one channel, in the image's unit."""

    mean: np.ndarray  # of each superpixel
    variance: np.ndarray
    envelope: Envelope
    model: MergeModel
    sites: np.ndarray  # 2 x 2: multiplies the variance, in a pattern that demosaicing leaves

    def sigma(self, level: np.ndarray, curve: str = "model") -> np.ndarray:
        if curve == "model":
            return np.sqrt(self.model.variance(level))
        return np.sqrt(np.interp(level, self.envelope.mean, self.envelope.monotone()))


def estimate_sigma(
    image: Radiance | np.ndarray, *, exposures: int | None = None, curve: str = "model"
) -> np.ndarray:
    """Estimate the standard deviation of each value of a linear image that came without one.

    Parameters
    ----------
    image
        A `Radiance`, whose own sigma is ignored, or a ``(Y, X)`` or ``(Y, X, 3)`` array in any unit. It
        needs some smooth areas: texture everywhere is taken for noise.
    exposures
        How many frames were merged, from 1 to 6. By default, the fewest that explain the noise.
    curve
        ``"model"`` is the fitted noise of a merge. ``"envelope"`` assumes only that noise rises with
        the signal, and follows texture more.

    Returns
    -------
    float32, in the image's shape and unit. NaN where the image is not finite.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> round(np.median(hdr.estimate_sigma(image)))
    5
    """
    require_choice("curve", curve, CURVES)
    radiance = as_radiance(image)
    return sigma_map(radiance.image, estimate_noise(radiance, exposures), curve)


def estimate_noise(radiance: Radiance, exposures: int | None = None) -> list[ChannelNoise]:
    if exposures is not None and not (isinstance(exposures, Integral) and 1 <= exposures <= MOST_EXPOSURES):
        raise InputError(f"exposures must be a whole number from 1 to {MOST_EXPOSURES}, not {exposures!r}.")
    stage("Estimating the noise")
    sample = np.abs(grid_sample(radiance.image))
    sample = sample[np.isfinite(sample) & (sample > 0)]
    scale = float(np.median(sample.astype(float))) if sample.size else 1.0
    unusable = None if radiance.flags is None else radiance.flags & (Flag.CLIPPED | Flag.FILLED).value > 0
    superpixels = measure_superpixels(np.atleast_3d(radiance.image), unusable, scale)
    return [_channel_noise(channel, len(superpixels) == 1, scale, exposures) for channel in superpixels]


def _channel_noise(superpixels: Superpixels, mono: bool, scale: float, exposures: int | None) -> ChannelNoise:
    above_rounding = superpixels.variance > 1e-14 * (superpixels.mean**2 + 1e-6)
    if np.count_nonzero(above_rounding) < _FEWEST_SUPERPIXELS:
        raise InputError("The image is too small, or too flat, for its noise to be estimated.")
    noisy = superpixels.select(above_rounding)
    usable = noisy.select(noisy.clipped <= max(_MOST_CLIPPED, np.percentile(noisy.clipped, 25)))
    factors = site_factors(usable, mono)
    variance = factors.mean() * usable.variance
    lowest = lower_envelope(usable, factors.mean())
    model = fit_model(lowest.mean, lowest.monotone(), lowest.weight, exposures).scaled(scale)
    envelope = Envelope(lowest.mean * scale, lowest.variance * scale**2, lowest.weight)
    return ChannelNoise(usable.mean * scale, variance * scale**2, envelope, model, factors / factors.mean())


def sigma_map(image: np.ndarray, channels: list[ChannelNoise], curve: str = "model") -> np.ndarray:
    sigma = np.empty_like(image)
    for channel, noise in enumerate(channels):
        _fill_sigma(np.atleast_3d(image)[..., channel], noise, curve, np.atleast_3d(sigma)[..., channel])
    return sigma


def _fill_sigma(plane: np.ndarray, noise: ChannelNoise, curve: str, out: np.ndarray) -> None:
    """Each pixel's sigma at the level around it, unless it stands out from that by more than its noise."""
    origin = noise.model.origin
    unit = float(noise.sigma(np.array(origin)))  # so that the table's knots scale with the image
    table = Tabulated(lambda signal: noise.sigma(origin + unit * signal, curve) / unit)
    sites = (unit * np.sqrt(noise.sites)).astype(np.float32)

    def work(top: int, bottom: int) -> None:
        first = max(top - 1, 0)
        values = plane[first : bottom + 1]
        finite = np.isfinite(values)
        with np.errstate(over="ignore"):
            signal = np.clip((np.where(finite, values, origin) - origin) / unit, -1e7, 1e9)
        reach = 2 * table(signal)
        level = np.clip(uniform_filter(signal, 3), signal - reach, signal + reach)
        out[top:bottom] = np.where(finite, table(level), np.nan)[top - first : bottom - first]
        for (y, x), factor in np.ndenumerate(sites):
            out[top + y : bottom : 2, x::2] *= factor

    strips(work, len(plane))
