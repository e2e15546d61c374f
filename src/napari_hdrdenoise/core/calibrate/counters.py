"""Recognise a photon counter, whose dark pixels hold exactly the black level.

Other calibration takes such pixels for noise that was cut off, and works with medians, which are 0 here.
But a counter has no read noise, so plain sums give its gain, at any brightness.
"""

from dataclasses import replace

import numpy as np

from ..noise.patches import MOST_CUT_OFF, Patches
from ..types.sensor import Sensor

_TOLERANCE = 0.15  # in logs, beyond chance
_LEAST_NOISE = 12**-0.5  # photons: a pixel that caught none is not certain to be dark


def as_counter(patches: Patches, given: Sensor) -> tuple[Patches, Sensor]:
    """Both with what a counter's frames reveal, or both as they are if the frames are not a counter's."""
    if len(patches.values) < 2 or patches.values.shape[2] < 4:
        return patches, given
    varied = np.ptp(patches.values, axis=(2, 3)).any(axis=0)  # padding is no data
    chosen = patches.usable[:2].all(axis=0) & varied
    short, long = patches.values[:2, chosen].astype(float)
    if len(short) < 16:
        return patches, given
    black = min(short.min(), long.min())
    if given.black not in (None, black) or (gain := _gain(short - black, long - black)) is None:
        return patches, given
    noise = gain * _LEAST_NOISE if given.read_noise is None else given.read_noise
    found = replace(given, black=black, gain=gain if given.gain is None else given.gain, read_noise=noise)
    return replace(patches, cut_off=(patches.values == black).astype(np.float32).mean(axis=(2, 3))), found


def _gain(short: np.ndarray, long: np.ndarray) -> float | None:
    """From (P, side, side) signals, if their dark half has the ratio and the gain that the bright half has.

    Read noise that was cut off at black would raise the shorter frame's dark half, or its variance.
    """
    # Even rows sort the patches and odd rows measure them, so that sorting biases nothing.
    halves = np.array_split(np.argsort(long[:, ::2].sum(axis=(1, 2)), kind="stable"), 2)
    short, long = short[:, 1::2], long[:, 1::2]
    shorts, longs = (np.array([frame[half].sum() for half in halves]) for frame in (short, long))
    # Noise that is cut off leaves half of the pixels at black. With fewer, only a contrast can tell it.
    empty = np.mean(short[halves[0]] == 0)
    if min(*shorts, *longs) <= 0 or empty <= (MOST_CUT_OFF if longs[1] > 2 * longs[0] else 0.6):
        return None
    ratio = shorts.sum() / longs.sum()
    squares = np.array([np.sum((short[half] - ratio * long[half]) ** 2) for half in halves])
    expected = shorts + ratio**2 * longs
    gain = squares.sum() / expected.sum()
    # A photon is at least one step of the stored values. Far less noise is a picture's crushed black.
    if gain < short[short > 0].min() / 2 or squares.min() <= 0:
        return None
    misfits = np.diff(np.log([shorts / longs, squares / expected]))
    return float(gain) if np.abs(misfits).max() < _TOLERANCE + 4 * np.sqrt(np.sum(gain / shorts)) else None
