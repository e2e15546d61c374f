"""The part of a merge's sigma that is no noise: the share of the light by which its frames disagree.

It belongs in the error bars. But it is smooth, so whatever removes noise must not see it.
"""

from dataclasses import replace

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..types.bands import BandedRadiance
from ..types.radiance import Radiance


def with_misfit(result: Radiance | BandedRadiance) -> Radiance | BandedRadiance:
    """Adds it to the result's own sigma."""
    if not (share := _share(result)):
        return result
    if isinstance(result, Radiance):
        assert result.sigma is not None
        _add_everywhere(result.image, result.sigma, share**2)
        return result

    def fill(top: int, bottom: int, image: np.ndarray, sigma: np.ndarray) -> None:
        result.fill(top, bottom, image, sigma)
        _add(image, sigma, share**2)

    return replace(result, fill=fill)


def noise_sigma(radiance: Radiance) -> np.ndarray | None:
    """The sigma without it."""
    if radiance.sigma is None or not (share := _share(radiance)):
        return radiance.sigma
    sigma = radiance.sigma.copy()
    _add_everywhere(radiance.image, sigma, -(share**2))
    return sigma


def _share(result: Radiance | BandedRadiance) -> float:
    share = result.metadata.get("misfit")
    return share if isinstance(share, float) and 0 < share < np.inf else 0.0


def _add_everywhere(image: np.ndarray, sigma: np.ndarray, relative: float) -> None:
    image, sigma = np.atleast_3d(image), np.atleast_3d(sigma)
    strips(lambda top, bottom: _add(image[top:bottom], sigma[top:bottom], relative), len(image))


@kernel
def _add(image: np.ndarray, sigma: np.ndarray, relative: float) -> None:
    """A variance, as a share of the image's square. Taking one off leaves a little, even after edits."""
    for at in np.ndindex(image.shape):
        variance = np.float64(sigma[at]) ** 2
        sigma[at] = np.sqrt(max(variance + relative * np.float64(image[at]) ** 2, 1e-3 * variance))
