"""A curve from linear values to a picture's: ours, the user's, or one recovered from a pair."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import isotonic_regression

from ..errors import InputError, require_choice
from ..imaging import srgb
from ..tonemap import CURVES, choose_tones
from ..tonemap.tones import GlobalTones
from ..types.picture import in_unit_range

Function = Callable[[np.ndarray], np.ndarray]

_MOST_PIXELS = 500_000
_WORST_FIT = 0.01  # root mean square, of a picture from 0 to 1


@dataclass(frozen=True)
class ToneCurve:
    """One function for each channel. With `tones`, a colour's luminance is mapped and its ratios are kept."""

    functions: list[Function]
    tones: GlobalTones | None = None
    warnings: list[str] = field(default_factory=list)


def tone_curve(
    image: np.ndarray, curve: str | Function | np.ndarray, options: dict[str, float | None]
) -> ToneCurve:
    channels = np.atleast_3d(image).shape[2]
    if isinstance(curve, str):
        require_choice("curve", curve, CURVES)
        tones = choose_tones(image, curve, **options)
        assert isinstance(tones, GlobalTones)
        return _of_tones(tones, channels)
    if options:
        raise InputError(f"{next(iter(options))} is an option only of a curve that is chosen by name.")
    return ToneCurve([curve] * channels) if callable(curve) else _recovered(image, in_unit_range(curve))


def _of_tones(tones: GlobalTones, channels: int) -> ToneCurve:
    def function(values: np.ndarray) -> np.ndarray:
        return srgb.encode(np.clip(tones.curve(np.maximum(values - tones.black, 0)), 0, 1))

    return ToneCurve([function] * channels, tones)


def _recovered(image: np.ndarray, picture: np.ndarray) -> ToneCurve:
    if picture.shape != image.shape:
        raise InputError(f"The picture must have the image's shape, {image.shape}, not {picture.shape}.")
    pixels = image.shape[0] * image.shape[1]
    before, after = (
        each.reshape(pixels, -1)[:: -(-pixels // _MOST_PIXELS)].astype(float) for each in (image, picture)
    )
    finite = np.isfinite(before).all(axis=1) & np.isfinite(after).all(axis=1)
    if not finite.any():
        raise InputError("The image and the picture have no pixel that is a number in both.")
    before, after = before[finite], after[finite]
    functions = [_monotone(x, y) for x, y in zip(before.T, after.T, strict=True)]
    misfit = np.sqrt(np.mean([(f(x) - y) ** 2 for f, x, y in zip(functions, before.T, after.T, strict=True)]))
    if image.ndim == 3 and misfit > _WORST_FIT / 4:
        world, shown = (np.einsum("pc,c->p", each, srgb.LUMINANCE) for each in (before, srgb.decode(after)))
        function = _monotone(world, srgb.encode(shown))
        if np.std(function(world) - srgb.encode(shown)) < min(misfit / 2, _WORST_FIT):
            return _of_tones(GlobalTones(lambda luminance: srgb.decode(function(luminance)), {}), 3)
    if misfit > _WORST_FIT * max(np.ptp(after), 1):
        return ToneCurve(
            functions, None, ["The picture is not one curve of the image: the nearest curve was used."]
        )
    return ToneCurve(functions)


def _monotone(before: np.ndarray, after: np.ndarray) -> Function:
    levels, index, counts = np.unique(before, return_inverse=True, return_counts=True)
    means = np.bincount(index, after) / counts
    rising = bool(np.sum((index - index.mean()) * after) >= 0)
    fitted = isotonic_regression(means, weights=counts, increasing=rising).x
    return lambda values: np.interp(values, levels, fitted)
