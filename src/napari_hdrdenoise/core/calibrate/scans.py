"""What scanned film and frames registered by other programs bring with them."""

from dataclasses import replace

import numpy as np
import scipy

from ..types.bracket import Bracket, with_warnings


def tidy_scans(bracket: Bracket) -> Bracket:
    """Mark key-coloured borders as missing, and give all channels one black. For a sorted bracket."""
    frames = bracket.frames
    if frames.ndim != 4 or frames.dtype.kind != "u" or bracket.linear or len(frames) < 2:
        return bracket
    white = np.iinfo(frames.dtype).max
    borders = [_key_border(frame, white) for frame in frames]
    fog = _uneven_fog(frames, white)
    if fog is None and all(border is None for border in borders):
        return bracket

    tidied, notes = frames.astype(np.float32), []
    if fog is not None:
        tidied = white - (white - tidied) * ((white - fog.mean()) / (white - fog)).astype(np.float32)
    for frame, border in zip(tidied, borders, strict=True):
        if border is not None:
            frame[border] = np.nan
            notes = ["Borders of one pure colour were taken as padding, and left out."]
    linear = False if frames.dtype == np.uint8 else bracket.linear
    return with_warnings(replace(bracket, frames=tidied, linear=linear), *notes)


def _is_key(pixels: np.ndarray, white: int) -> np.ndarray:
    full = pixels == white
    return (full | (pixels == 0)).all(axis=-1) & (full.sum(axis=-1) == 1)


def _key_border(frame: np.ndarray, white: int) -> np.ndarray | None:
    """Pure red, green or blue that runs along an edge, with the pixels that resampling mixed with it."""
    edges = frame[0], frame[-1], frame[:, 0], frame[:, -1]
    if max(_is_key(edge, white).mean() for edge in edges) < 0.05:
        return None
    labels, _ = scipy.ndimage.label(_is_key(frame, white), np.ones((3, 3)))
    touching = np.unique(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    border = np.isin(labels, touching[touching > 0])
    rim = scipy.ndimage.binary_dilation(border, iterations=2) & ~border
    # Padding ends at once. Light of a pure colour fades out, and can fill the frame.
    if border.mean() > 0.25 or np.abs(frame[rim] - frame[border].mean(axis=0)).max(axis=1).mean() < white / 3:
        return None
    return border | rim


def _uneven_fog(frames: np.ndarray, white: int) -> np.ndarray | None:
    """Each channel's value where the two shortest frames saw no light, if those values differ."""
    step = max(1, min(frames.shape[1:3]) // 200)
    shortest, second, longest = frames[[0, 1, -1], ::step, ::step].reshape(3, -1, 3)
    dark = longest.sum(axis=1) <= np.median(longest.sum(axis=1))
    fog, next_fog, lit = (np.median(frame[dark], axis=0) for frame in (shortest, second, longest))
    unlit = np.abs(next_fog - fog).max() <= white / 255 and (lit - fog).min() > white / 20
    return fog if unlit and fog.min() > white / 64 and np.ptp(fog) > white / 200 else None
