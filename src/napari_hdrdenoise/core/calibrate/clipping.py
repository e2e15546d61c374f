"""Find the level at which frames clip, from where their pixels pile up."""

from collections.abc import Iterator

import numpy as np

from ..types.bracket import Bracket

_SAMPLE_PIXELS = 1_000_000
_BAND = 0.025  # a pile is narrower than this fraction of its level


def clipping_level(bracket: Bracket) -> float | None:
    """The lowest level at which any channel of a sorted bracket clips. None if nothing limits it."""
    frames = bracket.frames
    # The level can change with the ISO, so look at the longest frame of each.
    longest = {shot.iso: index for index, shot in enumerate(bracket.source.shots)}.values()
    piles: list[float | None] = []
    for index in longest:
        long, short = frames[index], frames[max(index - 1, 0)]
        piles.append(_exact_pile(long, short))
        for pair in zip(_channels(long, bracket), _channels(short, bracket), strict=True):
            piles.append(_exact_pile(*pair))
        # In a long bracket, the next shorter frame is clipped in most of the same places.
        for other in {index - 1, index // 2} if index else ():
            for pair in zip(_channels(long, bracket), _channels(frames[other], bracket), strict=True):
                piles.append(_smeared_pile(*pair, frames[0].min()))
    top = max(_top(frames[index]) for index in longest)
    # A dark channel's few levels can pile up by chance, far below what the sensor holds.
    if found := [pile for pile in piles if pile is not None and pile > 0.5 * top]:
        return min(found)
    stated = [shot.white for shot in bracket.source.shots if shot.white is not None]
    if stated and min(stated) > 0.5 * top:
        return float(min(stated))
    if _fills_its_bits(top):
        return top
    return float(np.iinfo(frames.dtype).max) if frames.dtype.kind == "u" else None


def _channels(frame: np.ndarray, bracket: Bracket) -> Iterator[np.ndarray]:
    """A sample of each colour's values."""
    step = max(1, frame.size // _SAMPLE_PIXELS)
    if bracket.mosaic is None:
        yield from np.moveaxis(np.atleast_3d(frame[::step]), 2, 0)
        return
    rows, columns = bracket.mosaic.shape
    for colour in np.unique(bracket.mosaic):
        sites = np.argwhere(bracket.mosaic == colour)
        yield np.concatenate([frame[y :: rows * step, x::columns].ravel() for y, x in sites])


def _top(values: np.ndarray) -> float:
    top = values.max()
    return float(top if np.isfinite(top) else values.max(where=np.isfinite(values), initial=0))


def _fills_its_bits(top: float) -> bool:
    """Whether this is the largest value of 10 bits or more, shifted left or not."""
    if top != int(top) or not 0 < top < 2**32:
        return False
    ones = f"{int(top):b}".rstrip("0")
    return len(ones) >= 10 and "0" not in ones


def _exact_pile(long: np.ndarray, short: np.ndarray) -> float | None:
    """The greatest value, if far more pixels hold it than hold the values just below."""
    top = _top(long)
    high = long >= long.dtype.type(min(top * 0.9, top))
    values = long[high]
    at_top = values == long.dtype.type(top)
    count = np.count_nonzero(at_top)
    if count < 4:
        return None
    shorter = short[high][at_top]
    if shorter.min() == shorter.max() < top:  # a flat area of a noise-free image
        return None
    if count < long.size / 20:
        below = np.unique(values[~at_top], return_counts=True)[1]
        if count < 3 * below[-3:].max(initial=0) + 3:
            return None
    return top


def _smeared_pile(long: np.ndarray, short: np.ndarray, darkest: float) -> float | None:
    """The lower edge of a narrow pile at the top, if the shorter frame shows detail inside it."""
    present = np.isfinite(long) & np.isfinite(short)
    long, short = long[present], short[present]
    if long.size < 100:
        return None
    top = float(np.partition(long, -10)[-10])  # past a few hot pixels
    inside = long > top * (1 - _BAND)
    count = np.count_nonzero(inside)
    if count < 3 * (np.count_nonzero(long > top * (1 - 2 * _BAND)) - count) + 30:
        return None
    low, high = np.percentile(short[inside], [10, 90])
    if high - low <= 0.35 * (high - np.nan_to_num(darkest)):  # an evenly lit area
        return None
    lower, middle = np.percentile(long[inside], [16, 50])
    return float(max(middle - 3 * (middle - lower), top * (1 - _BAND)))
