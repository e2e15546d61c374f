"""From radiance to a picture that a display can show.

An operator is a function ``(image, *, options) -> Tones``, listed in `OPERATORS`. Its options are
annotated with `Option`, from which come their checks and controls. Its spatial scales are fractions of the
image's size, so that a reduced copy gets the same look.
"""

from collections.abc import Callable
from inspect import getdoc

import numpy as np

from ..compute.parallel import stage
from ..errors import require_choice
from ..types.option import check_options
from ..types.radiance import PHOTOGRAPH_UNIT, Radiance, as_radiance
from .durand import durand
from .fattal import fattal
from .mantiuk_contrast import mantiuk_contrast
from .mantiuk_display import mantiuk_display
from .reinhard import reinhard, reinhard_local
from .stretches import asinh, linear, logarithmic, power
from .tones import GlobalTones, Tones
from .tumblin import tumblin_rushmeier

CURVES: dict[str, Callable[..., GlobalTones]] = {
    "reinhard": reinhard,
    "asinh": asinh,
    "log": logarithmic,
    "gamma": power,
    "srgb": linear,
    "tumblin-rushmeier": tumblin_rushmeier,
    "mantiuk-display": mantiuk_display,
}
OPERATORS: dict[str, Callable[..., Tones]] = {
    **CURVES,
    "reinhard-local": reinhard_local,
    "durand": durand,
    "fattal": fattal,
    "mantiuk-contrast": mantiuk_contrast,
}


def tonemap(
    radiance: Radiance | np.ndarray, operator: str = "reinhard", **options: float | None
) -> np.ndarray:
    """Compress a linear image's range for display.

    Parameters
    ----------
    radiance
        A `Radiance`, or a linear ``(Y, X)`` or ``(Y, X, 3)`` array in any unit. Negative values and
        NaN come out black, and do not affect their neighbours.
    operator
        One curve for all pixels: ``"reinhard"`` for photographs, ``"asinh"`` for faint signal beside
        bright sources, ``"log"``, ``"gamma"``, ``"srgb"``, ``"tumblin-rushmeier"`` or
        ``"mantiuk-display"``. Local, to keep more detail: ``"reinhard-local"``, ``"durand"``,
        ``"fattal"`` or ``"mantiuk-contrast"``.
    **options
        The operator's own, such as `key` or `stretch`; ``hdrdenoise tonemap --list`` shows them all.
        Those left out take their defaults, of which many are chosen from the image.

    Returns
    -------
    float32 sRGB values from 0 to 1, in the image's shape: ready to show or to `write`.
    """
    image = as_radiance(radiance).image
    tones = choose_tones(image, operator, **options)
    stage("Tone mapping")
    return tones.render(image)


def choose_tones(image: np.ndarray, operator: str, /, **options: float | None) -> Tones:
    """Check the options and settle the automatic ones. Quick, whatever the image's size."""
    require_choice("operator", operator, OPERATORS)
    check_options(operator, OPERATORS[operator], options)
    given = {name: float(value) for name, value in options.items() if value is not None}
    return OPERATORS[operator](image, **given)


def summary_of(operator: str) -> str:
    return (getdoc(OPERATORS[operator]) or "").partition("\n")[0]


def default_operator(radiance: Radiance | np.ndarray) -> str:
    """asinh for mono scientific data with a unit; Reinhard for photographs and whatever else is in colour."""
    radiance = as_radiance(radiance)
    return "asinh" if radiance.image.ndim == 2 and radiance.unit not in ("", PHOTOGRAPH_UNIT) else "reinhard"
