"""From radiance to a picture that a display can show.

An operator is a function ``(image, *, options) -> picture`` in a file of its own, listed in
`OPERATORS`. Its options are annotated with `Option`, from which come their checks and controls.
"""

from collections.abc import Callable

import numpy as np

from ..errors import require_choice
from ..parallel import stage
from ..radiance import Radiance, as_radiance
from .asinh import asinh
from .options import check_options
from .reinhard import reinhard

OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "reinhard": reinhard,
    "asinh": asinh,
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
        ``"reinhard"`` for photographs, or ``"asinh"`` for faint signal beside bright sources.
    **options
        For ``"reinhard"``: `key` and `white`. For ``"asinh"``: `stretch`, `black` and `white`.
        Those left out are chosen from the image.

    Returns
    -------
    float32 sRGB values from 0 to 1, in the image's shape: ready to show or to `write`.
    """
    require_choice("operator", operator, OPERATORS)
    check_options(OPERATORS[operator], options)
    stage("Tone mapping")
    return OPERATORS[operator](as_radiance(radiance).image, **options)


def default_operator(radiance: Radiance | np.ndarray) -> str:
    """asinh for mono scientific data in DN; Reinhard for photographs and whatever else is in colour."""
    radiance = as_radiance(radiance)
    return "asinh" if radiance.image.ndim == 2 and radiance.unit.startswith("DN") else "reinhard"
