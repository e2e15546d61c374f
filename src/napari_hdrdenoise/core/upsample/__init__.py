"""Guided upsampling: a slow operator runs on a reduced copy, and a full-size guide restores the detail."""

from numbers import Integral, Real

import numpy as np

from ..compute.parallel import stage, strips
from ..errors import InputError, require_choice
from ..imaging.gaps import filled
from ..imaging.reduce import reduce_image
from ..types.radiance import Radiance
from .coding import coded
from .guided import filter_image
from .transfer import UPSAMPLERS, transfer

DEFAULT_METHOD = "bilateral-guided"
LARGEST_RADIUS = 256

_MISMATCH = 0.02  # between the proportions of two images of one scene, beyond what rounding explains


def upsample(
    image: Radiance | np.ndarray, guide: Radiance | np.ndarray, *, method: str = DEFAULT_METHOD
) -> np.ndarray:
    """Enlarge a small result to the size of a guide, with the guide's detail.

    Parameters
    ----------
    image, guide
        ``(Y, X)`` or ``(Y, X, 3)``, showing the same field. Each may be a picture (8 or 16 bits, or floats
        from 0 to 1) or linear (a `Radiance`, or any other array), which is handled on a log scale.
    method
        ``"bilateral-guided"`` fits colour transforms by place and brightness, ``"guided-filter"`` by
        place alone. ``"joint-bilateral"`` only averages, and so takes the guide's edges but not its
        texture, which suits depth maps and masks.

    Returns
    -------
    float32, with the guide's size and the image's channels: from 0 to 1, or in the image's unit.

    Examples
    --------
    >>> radiance = hdr.merge(hdr.read_bracket("m42/"))
    >>> small = hdr.tonemap(radiance.image[::4, ::4], "asinh")
    >>> hdr.upsample(small, radiance).shape
    (96, 128)
    """
    require_choice("method", method, UPSAMPLERS)
    (small, result_coding), (large, guide_coding) = coded(image), coded(guide)
    _check_sizes(small.shape, large.shape)
    stage("Upsampling")
    pair = guide_coding.encode_all(reduce_image(large, small.shape)), result_coding.encode_all(small)
    return transfer(pair, large, (guide_coding, result_coding), UPSAMPLERS[method])


def guided_filter(
    image: Radiance | np.ndarray,
    guide: Radiance | np.ndarray | None = None,
    *,
    radius: int = 8,
    epsilon: float = 0.001,
) -> np.ndarray:
    """Smooth an image, keeping the edges that a guide has.

    Parameters
    ----------
    image, guide
        Pictures or linear images of one size, as in `upsample`. The image is its own guide by default.
    radius
        Of the square window, in pixels.
    epsilon
        The guide's variance below which a window is smoothed, with its range as 1. 0.01 smooths
        what varies by less than a tenth of the range.

    Returns
    -------
    float32, in the image's shape and on its scale; a picture may overshoot 0 and 1. NaN stays where it was.

    Examples
    --------
    >>> edge = np.tile(np.repeat([0.2, 0.8], 32), (64, 1))
    >>> noisy = edge + np.random.default_rng(0).normal(0, 0.02, edge.shape)
    >>> print(hdr.guided_filter(noisy, edge, radius=4)[32, 30:34].round(1))
    [0.2 0.2 0.8 0.8]
    """
    if not isinstance(radius, Integral) or not 1 <= radius <= LARGEST_RADIUS:
        raise InputError(f"radius must be a whole number from 1 to {LARGEST_RADIUS}, not {radius!r}.")
    if not isinstance(epsilon, Real) or not 1e-6 <= epsilon <= 1e6:
        raise InputError(f"epsilon must be from 1e-6 to 1e6, not {epsilon!r}.")
    values, coding = coded(image)
    source = lead = coding.encode_all(values) if coding.knee else values
    if guide is not None:
        lead, guide_coding = coded(guide)
        if lead.shape[:2] != values.shape[:2]:
            raise InputError(
                f"The guide must have the image's size {values.shape[:2]}, not {lead.shape[:2]}."
            )
        lead = guide_coding.encode_all(lead) if guide_coding.knee else lead
    stage("Filtering")
    result, finite = filter_image(source, lead, int(radius), epsilon)
    if not finite:
        result, _ = filter_image(filled(source), filled(lead), int(radius), epsilon)
    if coding.knee:
        strips(lambda top, bottom: coding.decode(result[top:bottom]), len(result))
    if coding.knee or not finite:
        np.copyto(result, values, where=~np.isfinite(values))
    return result


def _check_sizes(small: tuple[int, ...], large: tuple[int, ...]) -> None:
    sizes = f"{small[1]} x {small[0]} and {large[1]} x {large[0]}"
    if small[0] > large[0] or small[1] > large[1]:
        raise InputError(f"The image must be no larger than its guide, but they are {sizes}.")
    if abs(np.log(small[0] * large[1] / (small[1] * large[0]))) > _MISMATCH + 1 / small[0] + 1 / small[1]:
        raise InputError(f"The image and its guide must have the same proportions, but they are {sizes}.")
