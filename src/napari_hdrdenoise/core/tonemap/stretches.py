"""Fixed curves between a black and a white level: sRGB, gamma, log, and asinh (Lupton and others, 2004)."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from ..errors import InputError
from ..imaging import srgb
from ..types.option import Option
from .statistics import BRIGHTEST, luminance_sample
from .tones import GlobalTones

_STRETCHES, _GAMMAS = (0.1, 1e6), (0.2, 10.0)
_STRETCH = Option("How much faint signal is lifted: below 1 is nearly linear.", _STRETCHES)
_GAMMA = Option("How much the shadows are lifted: 2.2 shows the light much as it was.", _GAMMAS)
_BLACK = Option("The value that becomes black, in the image's unit.")
_WHITE = Option("The value that becomes white, in the image's unit.")

_DARKEST = 0.5  # percentile
_BACKGROUND_SHOWN_AT = 0.15
_MEDIAN_SHOWN_AT = 0.3


class _Levels(NamedTuple):
    black: float
    span: float
    median: float  # from 0 at black to 1 at white

    def tones(self, shape: Callable[[np.ndarray], np.ndarray], **chosen: float) -> GlobalTones:
        """`shape` gives the picture's stored value, from 0 at black to 1 at white."""
        chosen.update(black=self.black, white=self.black + self.span)
        return GlobalTones(lambda luminance: srgb.decode(shape(luminance / self.span)), chosen, self.black)


def linear(
    image: np.ndarray,
    *,
    black: Annotated[float, _BLACK] = 0.0,
    white: Annotated[float | None, _WHITE] = None,
) -> GlobalTones:
    """Plain: shows the light as it was, like one exposure, and clips the highlights."""
    levels = _levels(image, black, white)
    if white is None and levels.median > 0:  # as a camera meters
        exposure = min(levels.median / float(srgb.decode(np.array(_MEDIAN_SHOWN_AT))), 1)
        levels = levels._replace(span=levels.span * exposure)
    return levels.tones(srgb.encode)


def power(
    image: np.ndarray,
    *,
    gamma: Annotated[float | None, _GAMMA] = None,
    black: Annotated[float, _BLACK] = 0.0,
    white: Annotated[float | None, _WHITE] = None,
) -> GlobalTones:
    """A power law: compresses every contrast alike.

    The picture's value is ``x ** (1 / gamma)``, with x from 0 at `black` to 1 at `white`.
    """
    levels = _levels(image, black, white, 99.9)  # making room for every lamp would flatten the rest
    if gamma is None:
        needed = np.log(levels.median) / np.log(_MEDIAN_SHOWN_AT) if levels.median > 0 else 0
        gamma = float(np.clip(needed, 2.2, _GAMMAS[1]))
    return levels.tones(lambda x: x ** (1 / gamma), gamma=gamma)


def logarithmic(
    image: np.ndarray,
    *,
    stretch: Annotated[float | None, _STRETCH] = None,
    black: Annotated[float | None, _BLACK] = None,
    white: Annotated[float | None, _WHITE] = None,
) -> GlobalTones:
    """Logarithmic: gives each stop of light the same share of the greys.

    The picture's value is ``log(1 + stretch x) / log(1 + stretch)``.
    """
    return _stretched(np.log1p, _levels(image, black, white), stretch, _MEDIAN_SHOWN_AT)


def asinh(
    image: np.ndarray,
    *,
    stretch: Annotated[float | None, _STRETCH] = None,
    black: Annotated[float | None, _BLACK] = None,
    white: Annotated[float | None, _WHITE] = None,
) -> GlobalTones:
    """Scientific: linear near the background and logarithmic above it, to show faint and bright together.

    The picture's value is ``asinh(stretch x) / asinh(stretch)``.
    """
    return _stretched(np.arcsinh, _levels(image, black, white), stretch, _BACKGROUND_SHOWN_AT)


def stretch_showing(function: np.ufunc, level: float, value: float) -> float:
    """The stretch that gives a level, from 0 at black to 1 at white, this value in the picture."""
    stretches = np.geomspace(1, _STRETCHES[1], 200)
    return float(np.interp(value, function(stretches * min(level, 1)) / function(stretches), stretches))


def _levels(image: np.ndarray, black: float | None, white: float | None, top: float = BRIGHTEST) -> _Levels:
    sample = luminance_sample(image)
    sample = sample if sample.size else np.zeros(1)
    darkest, median, brightest = np.percentile(sample, [_DARKEST, 50, top])
    if brightest <= darkest:  # flat, but for a few pixels at most
        darkest, brightest = min(darkest, 0), sample.max()
    low = float(darkest) if black is None else black
    if white is not None and white <= low:
        raise InputError(f"white ({white:g}) must be above black ({low:g}).")
    span = max((float(brightest) if white is None else white) - low, 1e-36)
    return _Levels(low, span, float(median - low) / span)


def _stretched(function: np.ufunc, levels: _Levels, stretch: float | None, median_at: float) -> GlobalTones:
    if stretch is None and levels.median <= 0:  # a background with no noise to scale by
        stretch = 100.0
    elif stretch is None:
        stretch = stretch_showing(function, levels.median, median_at)
    return levels.tones(lambda x: function(stretch * x) / function(stretch), stretch=stretch)
