"""Denoises a tone-mapped picture by what its radiance and sigma say (Granados and others, 2015)."""

from typing import Annotated

import numpy as np

from ..compute.parallel import stage, tiles
from ..errors import InputError, require_choice
from ..imaging.reduce import grid_sample
from ..noise.from_merge import estimate_sigma
from ..noise.misfit import noise_sigma
from ..types.option import Option, check_options
from ..types.picture import in_unit_range
from ..types.radiance import Radiance, as_radiance
from . import kernels

FILTERS = {"bilateral": kernels.bilateral, "nonlocal": kernels.non_local}
_STRENGTH = Option("How many sigmas apart two pixels may be, and still be averaged.", (0.25, 16.0))
_RADIUS = Option("How far to look for pixels to average, in pixels.", (1.0, 20.0))
_TILE = 112


def denoise_picture(
    picture: np.ndarray,
    radiance: Radiance | np.ndarray,
    *,
    method: str = "bilateral",
    strength: Annotated[float, _STRENGTH] = 2.0,
    radius: Annotated[float, _RADIUS] = 3.0,
    channels: str = "rms",
) -> np.ndarray:
    """Average a picture's pixels wherever its radiance says that they differ only by noise.

    Parameters
    ----------
    picture
        From any tone mapper: uint8, uint16 or floats, with the radiance's height and width.
    radiance
        What the picture was made from. Without a sigma, `estimate_sigma` gives one.
    method
        ``"bilateral"`` compares single pixels. ``"nonlocal"`` compares their 5 x 5 patches too, and
        takes about twice as long.
    strength
        The paper's k: the width of the range kernel, in sigmas.
    radius
        Of the disc that is averaged, in pixels. The spatial Gaussian's sigma is half of it.
    channels
        How the colours' z-scores are combined: ``"rms"``, ``"max"``, or the paper's ``"min"``.

    Returns
    -------
    float32 in the picture's shape, with 8 and 16 bits scaled to 0 to 1.

    Examples
    --------
    >>> radiance = hdr.merge(hdr.read_bracket("m42/"), denoise="none")
    >>> picture = hdr.denoise_picture(hdr.tonemap(radiance, "asinh"), radiance, radius=3)
    """
    require_choice("method", method, FILTERS)
    require_choice("channels", channels, kernels.RULES)
    check_options("denoise_picture", denoise_picture, {"strength": strength, "radius": radius})
    picture, radiance = in_unit_range(picture), as_radiance(radiance)
    if picture.shape[:2] != radiance.image.shape[:2]:
        sizes = (f"{each.shape[1]} x {each.shape[0]}" for each in (picture, radiance.image))
        raise InputError("The picture is {} pixels, but its radiance is {}.".format(*sizes))
    sigma = estimate_sigma(radiance) if (stored := noise_sigma(radiance)) is None else stored
    stage("Denoising the picture")

    offsets = np.argwhere(np.ones((2 * int(radius) + 1,) * 2)) - int(radius)
    offsets = np.ascontiguousarray(offsets[np.hypot(*offsets.T) <= radius])
    nearness = np.exp(-2 * (offsets**2).sum(axis=1) / radius**2).astype(np.float32)
    margin = int(radius) + kernels.PATCH_REACH * (method == "nonlocal")
    per_unit, rule = _per_typical(sigma), kernels.RULES.index(channels)
    result = np.empty_like(picture)
    guide, noise, source, out = map(np.atleast_3d, (radiance.image, sigma, picture, result))

    def work(*box: int) -> None:
        planes = kernels.gather(guide, noise, source, per_unit, box, margin)
        sums = FILTERS[method](planes, margin, offsets, nearness, guide.shape[2], rule, float(strength))
        kernels.scatter(sums, planes, source, box, margin, out)

    tiles(work, picture.shape, _TILE)
    return result


def _per_typical(sigma: np.ndarray) -> np.float32:
    """A factor that keeps squares within float32, whatever the unit."""
    sample = grid_sample(sigma)[::4, ::4]
    sample = sample[np.isfinite(sample) & (sample > 1e-36)]
    return np.float32(1 / np.median(sample) if sample.size else 1)
