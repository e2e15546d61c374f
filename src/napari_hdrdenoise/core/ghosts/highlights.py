"""Fill highlights that only a frame which could not be used would have shown."""

import numpy as np
import scipy

from ..imaging.inpaint import membrane
from ..types.merged import Merged
from ..types.radiance import Flag, flagged
from .blocks import any_in_blocks

_BLOCK = 8
_CLIPPED, _FILLED = Flag.CLIPPED.value, Flag.FILLED.value


def fill_hidden_highlights(merged: Merged, mosaic: np.ndarray | None) -> None:
    """Where the reference clips and the shorter frames moved or end, continue the highlight from its rim.

    Such a pixel holds a longer frame's clipping level, far below the shortest's 1, and would be a grey patch.
    """
    image, sigma = np.atleast_3d(merged.image), np.atleast_3d(merged.sigma)
    clipped = np.unravel_index(flagged(merged.flags, Flag.CLIPPED), merged.flags.shape)
    if not (low := image[clipped].max(axis=1) < 0.8).any():
        return
    hidden = np.zeros(merged.flags.shape, bool)
    hidden[clipped] = low
    rows, columns = (1, 1) if mosaic is None else mosaic.shape
    groups, _ = scipy.ndimage.label(
        scipy.ndimage.binary_dilation(any_in_blocks(hidden, _BLOCK), np.ones((3, 3)))
    )
    for ys, xs in scipy.ndimage.find_objects(groups):
        for y, x in np.ndindex(rows, columns):
            at = np.s_[
                ys.start * _BLOCK + y : ys.stop * _BLOCK : rows,
                xs.start * _BLOCK + x : xs.stop * _BLOCK : columns,
            ]
            if (hole := hidden[at]).any():
                _fill(image[at], sigma[at], hole)
    merged.flags[hidden] = merged.flags[hidden] & ~np.uint8(_CLIPPED) | _FILLED


def _fill(image: np.ndarray, sigma: np.ndarray, hole: np.ndarray) -> None:
    near = scipy.ndimage.binary_dilation(hole, iterations=2) & ~hole
    level = image[hole].max(axis=1).min()  # at which the frame that was used clips
    for channel in range(image.shape[2]):
        values = image[..., channel]
        lost, rim = (
            hole & (values >= 0.97 * level),
            near & (values >= level),
        )  # a darker rim is the highlight's edge
        if rim.any() and lost.any():
            logs = np.log(np.where(rim, values, level), dtype=np.float32)
            values[lost] = np.maximum(np.exp(membrane(logs, rim)[lost]), values[lost])
        sigma[..., channel][lost] = values[lost] / 2
