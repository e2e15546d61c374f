"""Denoise one image, or a series across its depth and time."""

from collections.abc import Sequence
from math import isfinite
from numbers import Real
from typing import TypeVar, cast

import numpy as np

from ...core.errors import InputError, require_choice
from ...core.types.radiance import Radiance, as_radiance
from ...core.types.recipe import repeatable
from ...core.types.sensor import Sensor
from ...core.types.series import Series
from ..options import DENOISE_LEVELS
from ..pixel_maps import Frames, given_frames
from .findings import describe_denoising, is_denoised, removed_noise
from .image import denoise_one
from .series import denoise_series

__all__ = ["denoise", "describe_denoising", "is_denoised", "removed_noise"]

Image = TypeVar("Image", bound=Radiance | Series | np.ndarray)


@repeatable
def denoise(
    image: Image,
    *,
    level: str = "fast",
    strength: float = 1.0,
    sensor: Sensor | None = None,
    along: str | Sequence[str] | None = None,
    bias: Frames = None,
    dark: Frames = None,
    flat: Frames = None,
) -> Image:
    """Remove the noise from an image or a stack and keep its light, with nothing to tune.

    Parameters
    ----------
    image
        A `Radiance`, a `Series`, or a ``(Y, X)`` or ``(Y, X, 3)`` array, in any unit, linear or not. Without
        a sigma, the noise is measured from the image. NaN, padding and clipped areas stay as they are.
    level
        ``"fast"`` shrinks the DCT of every patch. ``"best"`` then filters groups of similar patches,
        and takes about ten times as long.
    strength
        Multiplies the sigma that the filter assumes: below 1 keeps more grain.
    sensor
        For an image with no sigma: the `gain`, `read_noise`, `black` and `white` that are known, in the
        image's own values. The rest are measured.
    along
        For a series: the axes whose neighbouring planes help, such as ``"z,t"``, or ``"none"``. By default,
        z and t, or else unnamed axes of 8 planes or more. Channels and positions never mix.
    bias, dark, flat
        For a series: calibration frames, as a `Series` with one channel or the same channels, a `Bracket`
        or an array. Eight or more bias or dark frames also tell each pixel's own noise.

    Returns
    -------
    What was given, denoised, in its own unit and as float32. A `Radiance` or `Series` keeps the sigma of the
    noisy image, or gets the one that was measured. Its flags mark mended pixels as `Flag.FILLED`, and
    ``metadata["denoising"]`` says what was measured. A series' noise is measured now, once for each
    channel, and its planes are denoised when read.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(4, (16, 64, 64))
    >>> clean = hdr.denoise(hdr.Series(counts, "TYX"))
    >>> plane = np.asarray(clean.data[8])
    >>> print(f"{plane.mean():.0f} +- {plane.std():.0f}, from {counts.mean():.0f} +- {counts.std():.0f}")
    4 +- 0, from 4 +- 2
    """
    require_choice("level", level, DENOISE_LEVELS)
    check_strength(strength)
    frames = given_frames(bias, dark, flat)
    if isinstance(image, Series):
        return cast(Image, denoise_series(image, level, strength, sensor or Sensor(), along, frames))
    if along is not None or frames:
        raise InputError("along, bias, dark and flat are for a Series: Series(data, axes) makes one.")
    if isinstance(image, np.ndarray) and image.shape[2:] not in ((), (3,)):
        raise InputError(
            f"An image must have the shape (Y, X) or (Y, X, 3), not {image.shape}. "
            'Name the axes of a stack: Series(data, "ZYX").'
        )
    clean = denoise_one(as_radiance(image), level, strength, sensor or Sensor())
    return cast(Image, clean if isinstance(image, Radiance) else clean.image)


def check_strength(strength: object) -> None:
    if not isinstance(strength, Real) or not isfinite(strength) or not 0 <= float(strength) <= 10:
        raise InputError(f"strength must be a number from 0 to 10, not {strength!r}.")
