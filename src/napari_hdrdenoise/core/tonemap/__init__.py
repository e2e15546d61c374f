"""From radiance to a picture that a display can show.

An operator is a function ``(image, *, options) -> Tones``, listed in `OPERATORS`. Its options are
annotated with `Option`, from which come their checks and controls. Its spatial scales are fractions of the
image's size, so that a reduced copy gets the same look. Those of `_OF_RADIANCE` take the whole `Radiance`.
"""

from collections.abc import Callable
from inspect import getdoc

import numpy as np

from ..compute.parallel import stage
from ..errors import require_choice
from ..types.option import check_options
from ..types.radiance import PHOTOGRAPH_UNIT, Radiance, as_radiance
from .automatic import SkyTones, automatic
from .durand import durand
from .fattal import fattal
from .fusion import fusion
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
_OF_RADIANCE: dict[str, Callable[..., Tones]] = {"auto": automatic, "fusion": fusion}
OPERATORS: dict[str, Callable[..., Tones]] = {
    **_OF_RADIANCE,
    **CURVES,
    "reinhard-local": reinhard_local,
    "durand": durand,
    "fattal": fattal,
    "mantiuk-contrast": mantiuk_contrast,
}


def tonemap(
    radiance: Radiance | np.ndarray, operator: str = "auto", *, wrap: bool = False, **options: float | None
) -> np.ndarray:
    """Compress a linear image's range for display.

    Parameters
    ----------
    radiance
        A `Radiance`, or a linear ``(Y, X)`` or ``(Y, X, 3)`` array in any unit. Negative values and
        NaN come out black, and do not affect their neighbours.
    operator
        ``"auto"`` is ``"fusion"`` for scenes, and a stretch for things on black; with options it is
        ``"reinhard"``. One curve for all pixels: ``"reinhard"``, ``"asinh"`` for faint signal beside
        bright sources, ``"log"``, ``"gamma"``, ``"srgb"``, ``"tumblin-rushmeier"`` or
        ``"mantiuk-display"``. Local, to keep more detail: ``"fusion"``, ``"reinhard-local"``,
        ``"durand"``, ``"fattal"`` or ``"mantiuk-contrast"``.
    wrap
        The left and right edges meet, as in a 360° panorama. Assumed where the files say so.
    **options
        The operator's own, such as `key` or `stretch`; ``hdrdenoise tonemap --list`` shows them all.
        Those left out take their defaults, of which many are chosen from the image.

    Returns
    -------
    float32 sRGB values from 0 to 1, in the image's shape: ready to show or to `write`.

    Examples
    --------
    >>> light = np.array([[0.0, 1, 10, 100]])
    >>> print(hdr.tonemap(light, "gamma", gamma=2, white=100).round(2))
    [[0.   0.1  0.32 1.  ]]
    """
    radiance = as_radiance(radiance)
    return picture_of(radiance, choose_tones(radiance, operator, **options), wrap=wrap)


def picture_of(radiance: Radiance, tones: Tones, *, wrap: bool = False) -> np.ndarray:
    """A panorama is rendered twice, half a turn apart, and each picture fades out towards its own seam."""
    stage("Tone mapping")
    picture, width = tones.render(radiance.image), radiance.image.shape[1]
    if isinstance(tones, GlobalTones | SkyTones) or not (wrap or radiance.metadata.get("wraps")):
        return picture
    turned = np.roll(tones.render(np.roll(radiance.image, width // 2, axis=1)), -(width // 2), axis=1)
    share = np.cos(np.pi * (np.arange(width, dtype=np.float32) + 0.5) / width) ** 2
    picture += (turned - picture) * (share if picture.ndim == 2 else share[:, None])
    return picture


def choose_tones(radiance: Radiance | np.ndarray, operator: str, /, **options: float | None) -> Tones:
    """Check the options and settle the automatic ones. Quick, whatever the image's size."""
    require_choice("operator", operator, OPERATORS)
    operator = "reinhard" if operator == "auto" and options else operator
    check_options(operator, OPERATORS[operator], options)
    given = {name: float(value) for name, value in options.items() if value is not None}
    radiance = as_radiance(radiance)
    return OPERATORS[operator](radiance if operator in _OF_RADIANCE else radiance.image, **given)


def summary_of(operator: str) -> str:
    return (getdoc(OPERATORS[operator]) or "").partition("\n")[0]


def default_curve(radiance: Radiance | np.ndarray) -> str:
    """Where one curve is needed and none is named: asinh for mono data with a unit, else Reinhard."""
    radiance = as_radiance(radiance)
    return "asinh" if radiance.image.ndim == 2 and radiance.unit not in ("", PHOTOGRAPH_UNIT) else "reinhard"
