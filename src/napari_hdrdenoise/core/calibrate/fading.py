"""Notice when part of the field fades between frames, as a dye bleaches. One ratio cannot fit all of it."""

import numpy as np

from ..noise.patches import Locate, Patches, sample_patches
from ..types.bracket import Bracket
from ..types.sensor import Sensor

_GRIDS = (2, 4)  # regions along each side: few for dim frames, more for a small area
_LEAST_PATCHES = 12  # in a region
_CLEAR_SIGMAS = 3
_WORTH_A_WARNING = np.log(1.04)


def fading_warnings(bracket: Bracket, sensor: Sensor, locate: Locate | None) -> list[str]:
    """For grey, linear frames from short to long."""
    if len(bracket) < 2 or bracket.frames.ndim > 3 or bracket.mosaic is not None or sensor.response:
        return []
    patches = sample_patches(bracket, sensor.white, locate, quick=True)
    if patches.values.shape[2] < 2:
        return []
    loss = max(_clear_loss(patches, patches.corners * side // bracket.frames.shape[1:]) for side in _GRIDS)
    if not loss:
        return []
    return [
        f"Part of the field fades by {loss:.0%} against the rest over the bracket, as by bleaching or "
        "a change of lighting, so its intensities may be off by that much or more."
    ]


def _clear_loss(patches: Patches, cells: np.ndarray) -> float:
    """The share that some regions lose against others, or 0 if chance could explain it."""
    regions = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    even, odd = (patches.values[:, :, first::2].mean(axis=(2, 3), dtype=float) for first in (0, 1))
    steps = np.empty((len(even) - 1, max(regions.max() + 1, 2), 2))
    for pair, region in np.ndindex(steps.shape[:2]):
        both = slice(pair, pair + 2)
        chosen = patches.usable[both].all(axis=0) & (regions == region)
        steps[pair, region] = _log_ratio(even[both, chosen], odd[both, chosen])
    loss = 0.0
    # From either end, since the shortest frames may be too dim to tell, and the longest clipped.
    for run in (*steps.cumsum(axis=0), *steps[::-1].cumsum(axis=0)):
        logs, margins = run[:, 0], _CLEAR_SIGMAS * np.sqrt(run[:, 1])
        # The second lowest against the second highest, since one region may hold something that moved.
        low, high = np.argsort(logs + margins)[1], np.argsort(logs - margins)[-2]
        if logs[high] - logs[low] - margins[high] - margins[low] > _WORTH_A_WARNING:
            loss = max(loss, 1 - np.exp(logs[low] - logs[high]))
    return loss


def _log_ratio(even: np.ndarray, odd: np.ndarray) -> tuple[float, float]:
    """The log of the slope of one frame's patches against another's, and its variance, from (2, P) means.

    A slope needs no black level. The even rows weigh the odd ones, so that noise does not flatten it.
    """
    if even.shape[1] < _LEAST_PATCHES or not even.std(axis=1).all():
        return 0, np.inf
    even, odd = (means - means.mean(axis=1, keepdims=True) for means in (even, odd))
    weights = (even / even.std(axis=1, keepdims=True)).sum(axis=0)
    short, long = odd @ weights
    if min(short, long) <= 0:
        return 0, np.inf
    # One bright spot can set the slope alone, and then its small residual proves nothing.
    others = np.maximum(1 - weights**2 / np.sum(weights**2), 1e-6)
    return np.log(long / short), np.sum((weights * (odd[1] / long - odd[0] / short) / others) ** 2)
