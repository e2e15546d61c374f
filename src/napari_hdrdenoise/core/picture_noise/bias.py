"""Tone mapping without the bias that a curve gives to noise.

After Minewaki, Yoshida, Takei, Iwahashi and Kiya, "Noise bias compensation for tone mapped noisy
image using prior knowledge" (2019).
"""

import logging
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from ..compute.parallel import stage, strips
from ..compute.tabulated import KNOTS
from ..errors import InputError, require_choice
from ..imaging.reduce import grid_sample
from ..noise.from_merge import estimate_noise
from ..noise.misfit import noise_sigma
from ..types.option import Option, check_options
from ..types.radiance import Radiance, as_radiance
from . import posterior
from .guided import denoise_picture
from .posterior import Bins, Noise
from .tone_curves import Function, ToneCurve, tone_curve

PRIORS = ("blind", "modelled", "measured")
_SIGMA = Option("The noise's standard deviation in the image's unit; with a gain, that of the dark.")
_GAIN = Option("The image's units for each electron, for noise that grows with the signal. It needs a sigma.")
_SMOOTHING = Option("The strength of the non-local means that follows: 0 for none, 1 for gentle.", (0, 8))
_MOST_VALUES = 2_000_000

Histogram = tuple[np.ndarray, np.ndarray]

_log = logging.getLogger("napari_hdrdenoise")


@dataclass(frozen=True, eq=False)
class Compensation:
    picture: np.ndarray
    curves: list[tuple[np.ndarray, np.ndarray]]  # for each channel: noisy picture values, and their bias
    chosen: dict[str, float]
    warnings: list[str]


def compensate_bias(
    image: Radiance | np.ndarray,
    curve: str | Function | np.ndarray = "gamma",
    *,
    method: str = "blind",
    clean: Radiance | np.ndarray | None = None,
    histogram: Histogram | None = None,
    sigma: Annotated[float | None, _SIGMA] = None,
    gain: Annotated[float, _GAIN] = 0.0,
    smoothing: Annotated[float, _SMOOTHING] = 0.0,
    **options: float | None,
) -> np.ndarray:
    """Tone map a noisy image, giving each pixel the value that its clean self most probably averages.

    The result is a posterior mean: good to look at, and not for photometry.

    Parameters
    ----------
    image
        Linear and noisy, in any unit: a `Radiance`, or a ``(Y, X)`` or ``(Y, X, 3)`` array.
    curve
        The name of a global operator of `tonemap`; a function of an array of values; or the picture
        that any monotone curve made of `image`, from which the curve is recovered.
    method
        ``"blind"`` needs nothing more. ``"modelled"`` needs `clean` or its `histogram`.
        ``"measured"`` needs `clean`, pixel for pixel.
    clean, histogram
        The image without noise; or, for ``"modelled"``, its ``(values, counts)`` as from `numpy.unique`.
    sigma, gain
        The noise's variance is ``sigma**2 + gain * value``. By default it follows the radiance's own
        sigma, or else is estimated as by `estimate_sigma`.
    smoothing
        Above 0, non-local means follows, with this `strength` of `denoise_picture`. It gains little, and
        can lose if the sigma is estimated.
    **options
        Those of the named operator.

    Returns
    -------
    A float32 picture in the image's shape. NaN comes out as the darkest value does.

    Examples
    --------
    A steep curve lifts the noise of a black frame to grey:

    >>> dark = np.random.default_rng(0).normal(0, 8, (128, 128)).clip(0).round().astype(np.uint8)
    >>> plain = hdr.tonemap(dark, "gamma", gamma=3, white=255)
    >>> better = hdr.compensate_bias(dark, "gamma", gamma=3, white=255, sigma=8)
    >>> print(f"{plain.mean():.1f}, {better.mean():.1f}")
    0.1, 0.0
    """
    noise = {"sigma": sigma, "gain": gain, "smoothing": smoothing}
    result = compensate(image, curve, method=method, clean=clean, histogram=histogram, **noise, **options)  # type: ignore[arg-type]
    for warning in result.warnings:
        _log.warning("%s", warning)
    return result.picture


def compensate(
    image: Radiance | np.ndarray,
    curve: str | Function | np.ndarray,
    *,
    method: str,
    clean: Radiance | np.ndarray | None = None,
    histogram: Histogram | None = None,
    sigma: float | None = None,
    gain: float = 0.0,
    smoothing: float = 0.0,
    **options: float | None,
) -> Compensation:
    """`compensate_bias`, with what the widget shows besides."""
    check_options("compensate_bias", compensate_bias, {"sigma": sigma, "gain": gain, "smoothing": smoothing})
    radiance = as_radiance(image)
    truth = None if clean is None else as_radiance(clean).image
    _check_prior(method, radiance.image, truth, histogram)
    tones = tone_curve(radiance.image, curve, options)
    planes = np.atleast_3d(radiance.image)
    noises = _noises(radiance, sigma, gain) if method != "measured" or sigma or smoothing else None
    stage("Compensating the bias")

    tables = []
    for channel, function in enumerate(tones.functions):
        values = _sample(planes, channel)
        if not (finite := np.isfinite(values)).any():
            raise InputError("The image holds no numbers.")
        ideal = None if truth is None else _sample(np.atleast_3d(truth), channel)
        if method == "measured" and ideal is not None:
            finite &= np.isfinite(ideal)
            noise = noises[channel] if noises else _constant(np.std((values - ideal)[finite]))
            bins = posterior.bins_for(values[finite], noise)
            tables.append((bins, posterior.measured(bins, values[finite], function(ideal[finite]), function)))
        elif noises:
            prior = histogram if ideal is None else np.unique(ideal[np.isfinite(ideal)], return_counts=True)
            tables.append(_by_model(values[finite], noises[channel], prior, function))

    picture = _render(radiance.image, tones, tables)
    if smoothing and noises:
        spread = np.dstack([noise.sigma(planes[..., channel]) for channel, noise in enumerate(noises)])
        guide = replace(radiance, sigma=spread.reshape(radiance.image.shape))
        picture = denoise_picture(picture, guide, method="nonlocal", strength=max(smoothing, 0.25))
    shown = [function(bins.centres) for function, (bins, _) in zip(tones.functions, tables, strict=True)]
    curves = [(before, before - after) for before, (_, after) in zip(shown, tables, strict=True)]
    chosen = dict(tones.tones.chosen) if tones.tones else {}
    if noises:
        chosen["sigma"] = float(noises[len(noises) // 2].sigma(np.array(0.0)))
    return Compensation(picture, curves, chosen, tones.warnings)


def _check_prior(
    method: str, image: np.ndarray, clean: np.ndarray | None, histogram: Histogram | None
) -> None:
    require_choice("method", method, PRIORS)
    given = (clean is not None) + (histogram is not None)
    if method == "blind" and given:
        raise InputError("The blind method takes no clean image or histogram: choose modelled or measured.")
    if method == "modelled" and given != 1:
        raise InputError("The modelled method needs either the clean image or its histogram.")
    if method == "measured" and (clean is None or clean.shape != image.shape or histogram is not None):
        raise InputError(f"The measured method needs the clean image alone, of the shape {image.shape}.")
    if clean is not None and (clean.ndim != image.ndim or not np.isfinite(clean).any()):
        raise InputError("The clean image must hold numbers, and be mono or colour as the noisy one is.")
    if histogram is not None:
        paired = len(histogram) == 2 and np.shape(histogram[0]) == np.shape(histogram[1])
        usable = paired and np.ndim(histogram) == 2 and np.isfinite(histogram).all()
        if not (usable and np.min(histogram[1], initial=0) >= 0 < np.sum(histogram[1])):
            raise InputError(
                "histogram must be (values, counts), with one count of 0 or more for each value."
            )


def _sample(planes: np.ndarray, channel: int) -> np.ndarray:
    step = int(np.sqrt(planes.shape[0] * planes.shape[1] / _MOST_VALUES)) | 1  # odd, to see every Bayer site
    return planes[::step, ::step, channel].astype(float).ravel()


def _constant(sigma: float, gain: float = 0.0) -> Noise:
    return Noise(lambda level: np.sqrt(sigma**2 + gain * np.maximum(np.nan_to_num(level), 0)), gain)


def _noises(radiance: Radiance, sigma: float | None, gain: float) -> list[Noise]:
    channels = range(np.atleast_3d(radiance.image).shape[2])
    if gain < 0 or (sigma is not None and sigma <= 0):
        raise InputError("sigma must be above 0, and gain at least 0.")
    if sigma is not None:
        return [_constant(sigma, gain) for _ in channels]
    if gain:
        raise InputError("A gain needs a sigma: the noise with no light.")
    if (stored := noise_sigma(radiance)) is None:
        return [Noise(channel.sigma) for channel in estimate_noise(radiance)]
    values, sigmas = (grid_sample(np.atleast_3d(each)) for each in (radiance.image, stored))
    return [_by_level(values[..., channel].ravel(), sigmas[..., channel].ravel()) for channel in channels]


def _by_level(values: np.ndarray, sigmas: np.ndarray) -> Noise:
    """A stored sigma as a function of the value."""
    pairs = np.column_stack([values, sigmas])[np.isfinite(values) & np.isfinite(sigmas) & (sigmas > 0)]
    if not len(pairs):
        raise InputError("The radiance's sigma is nowhere above 0: give a sigma.")
    groups = np.array_split(pairs[np.argsort(pairs[:, 0])], min(200, len(pairs)))
    levels, typical = np.array([np.median(group, axis=0) for group in groups], float).T
    return Noise(lambda level: np.interp(level, levels, typical))


def _by_model(
    values: np.ndarray, noise: Noise, prior: Histogram | None, curve: Function
) -> tuple[Bins, np.ndarray]:
    bins = posterior.bins_for(values, noise)
    if prior is None:
        return bins, posterior.blind(bins, noise, values, curve)
    levels, counts = np.asarray(prior, float)
    return bins, posterior.modelled(bins, noise, levels, counts, curve)


def _render(image: np.ndarray, curve: ToneCurve, tables: list[tuple[Bins, np.ndarray]]) -> np.ndarray:
    # Where colours keep their ratios, each channel becomes the linear value that shows as its mean.
    by_ratios = curve.tones is not None and image.ndim == 3
    knots = [_linear(curve, bins.centres, means) if by_ratios else means for bins, means in tables]
    result = np.empty_like(image)
    planes, out = np.atleast_3d(image), np.atleast_3d(result)

    def work(top: int, bottom: int) -> None:
        for channel, (bins, _) in enumerate(tables):
            values = np.nan_to_num(planes[top:bottom, :, channel], nan=bins.centres[0]).astype(float)
            mapped = np.interp(values, bins.centres, knots[channel])
            if (above := values > bins.centres[-1]).any():
                mapped[above] = values[above] if by_ratios else curve.functions[channel](values[above])
            out[top:bottom, :, channel] = mapped

    strips(work, len(image))
    return curve.tones.render(result) if by_ratios and curve.tones else result


def _linear(curve: ToneCurve, values: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The inverse of the curve at `means`. Where the curve is flat, the nearest to the value itself."""
    assert curve.tones is not None
    levels = KNOTS + curve.tones.black
    shown = np.maximum.accumulate(curve.functions[0](levels))
    last = len(levels) - 1
    low = levels[np.minimum(np.searchsorted(shown, means - 1e-4), last)]
    high = levels[np.minimum(np.searchsorted(shown, means + 1e-4), last)]
    return np.where(low < high, np.clip(values, low, high), np.interp(means, shown, levels))
