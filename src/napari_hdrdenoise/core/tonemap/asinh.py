"""The inverse hyperbolic sine stretch of astronomy (Lupton and others, 2004)."""

from typing import Annotated

import numpy as np

from ..colour import srgb
from ..errors import InputError
from .curve import apply_curve
from .options import Option
from .statistics import BRIGHTEST, luminance_sample

_STRETCHES = (0.1, 1e6)
_STRETCH = Option("How much faint signal is lifted: below 1 is nearly linear.", _STRETCHES)
_BLACK = Option("The value that becomes black, in the image's unit.")
_WHITE = Option("The value that becomes white, in the image's unit.")

_DARKEST = 0.5  # percentile
_MEDIAN_SHOWN_AT = 0.15


def asinh(
    image: np.ndarray,
    *,
    stretch: Annotated[float | None, _STRETCH] = None,
    black: Annotated[float | None, _BLACK] = None,
    white: Annotated[float | None, _WHITE] = None,
) -> np.ndarray:
    """Scientific: linear near the background and logarithmic above it, to show faint and bright together.

    The picture's value is ``asinh(stretch x) / asinh(stretch)``, with x from 0 at `black` to 1 at `white`.
    """
    sample = luminance_sample(image)
    sample = sample if sample.size else np.zeros(1)
    darkest, median, brightest = np.percentile(sample, [_DARKEST, 50, BRIGHTEST])
    if brightest <= darkest:  # flat, but for a few pixels at most
        darkest, brightest = min(darkest, 0), sample.max()
    low = float(darkest) if black is None else black
    if white is not None and white <= low:
        raise InputError(f"white ({white:g}) must be above black ({low:g}).")
    span = max((float(brightest) if white is None else white) - low, 1e-36)
    lift = _automatic_stretch((median - low) / span) if stretch is None else stretch

    def curve(luminance: np.ndarray) -> np.ndarray:
        return srgb.decode(np.arcsinh(lift * luminance / span) / np.arcsinh(lift))

    return apply_curve(image, curve, black=low)


def _automatic_stretch(median: float) -> float:
    """The stretch that shows the median, which is mostly background, as a dark grey."""
    if median <= 0:  # a background with no noise to scale by
        return 100.0
    stretches = np.geomspace(1, _STRETCHES[1], 200)
    shown = np.arcsinh(stretches * min(median, 1)) / np.arcsinh(stretches)
    return float(np.interp(_MEDIAN_SHOWN_AT, shown, stretches))
