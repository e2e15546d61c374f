"""Mend the hot pixels of long RAW exposures that came with no dark frame, before resampling smears them."""

from dataclasses import replace

import numpy as np

from ...core.calibration_frames.defects import Places, hot_in_a_scene, patch
from ...core.compute.parallel import strips
from ..options import MergeOptions
from .locate import Located

_LONG = 0.5  # seconds: in less, a lone bright sample is more likely a glint
_ROWS, _MARGIN = 384, 24
_NONE: Places = (np.empty(0, int), np.empty(0, int))


def mend_hot_pixels(located: Located, options: MergeOptions) -> tuple[Located, Places]:
    """And where they are on the sensor. The longest frame shows them best."""
    bracket, mosaic = located.bracket, located.bracket.mosaic
    seconds = bracket.source.shots[-1].seconds or 0
    if options.method != "auto" or mosaic is None or seconds < _LONG or located.corrections or located.night:
        return located, _NONE
    longest = bracket.frames[-1]

    def find(top: int, bottom: int) -> np.ndarray:
        start = max(top - _MARGIN, 0)
        y, x = hot_in_a_scene(longest[start : bottom + _MARGIN], mosaic.shape)
        return np.array([y + start, x])[:, (y + start >= top) & (y + start < bottom)]

    hot = tuple(np.hstack(strips(find, len(longest), _ROWS)))
    if not hot[0].size:
        return located, _NONE
    frames = np.array(bracket.frames)
    for frame in frames:
        values = frame.astype(np.float32)
        patch(values, hot, mosaic.shape)
        frame[hot] = np.where(np.isnan(values[hot]), frame[hot], values[hot])
    return replace(located, bracket=replace(bracket, frames=frames)), hot
