"""The noise of a stack's plane without its scene, from the difference to a neighbour.

In one plane, a bright scene that is fine texture all over passes for noise. In the difference it cancels, but
so does noise that the planes share. A lens passes next to nothing at the finest frequencies, so those tell
how much of the noise was lost.
"""

import numpy as np

from ..imaging.planes import patches_at, planes_of, sample_corners
from .spectrum import FINEST, energies

CLEARLY = 1.25  # times the variance: a plane that shows so much more than the difference shows its scene
_PATCHES = 6000


def noise_between(image: np.ndarray, neighbour: np.ndarray, unusable: np.ndarray) -> np.ndarray | None:
    """An image of noise alone, as strong as that of the two. None if they share nearly all of theirs."""
    pair = [np.where(unusable, np.float32(0), each) for each in (image, neighbour)]
    noise = (pair[0] - pair[1]) * np.float32(0.5**0.5)
    corners = sample_corners(image.shape, _PATCHES)
    for holes, *planes in zip(*map(planes_of, (unusable, *pair, noise)), strict=True):
        whole = corners[~patches_at(holes, corners).any(axis=(1, 2))]
        if len(whole):
            one, other, left = (
                energies(patches_at(plane, whole).astype(float))[:, FINEST].sum(axis=1) for plane in planes
            )
            shown, kept = (np.median(one) + np.median(other)) / 2, np.median(left)
            if kept <= shown / 100:
                return None
            planes[-1] *= np.sqrt(max(shown / kept, 1))
    return noise
