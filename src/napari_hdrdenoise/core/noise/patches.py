"""The sample that calibration works on: small one-colour patches, the same in every frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..types.bracket import Bracket
from .model import black_pattern

MOST_CUT_OFF = 0.04  # levels with a greater share of zeros are biased upward
_MOST_PATCHES = 12_288
_QUICK_SHARE = 6  # a preview makes do with this many times fewer
_MOST_IN_ALL_FRAMES = 80_000
_MOST_CANDIDATES = 100_000
_STRATA = 32

# (frame, y, x) -> where the frame shows the reference's points (y, x)
Locate = Callable[[int, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Patches:
    values: np.ndarray  # (N, P, side, side) stored values, with the black level's pattern taken out
    usable: np.ndarray  # (N, P) nothing in it is missing or near clipping
    moved: bool  # so that the patches differ by fractions of a pixel
    cut_off: np.ndarray  # (N, P) the share of its pixels at 0, where unsigned noise is cut off
    corners: np.ndarray  # (P, 2) where each lies in the reference


def sample_patches(
    bracket: Bracket, white: float | None, locate: Locate | None = None, *, quick: bool = False
) -> Patches:
    """Patches from all over the scene, with its rare brightnesses as well covered as its common ones.

    Where frames have moved, patches follow by whole pixels, which leaves their noise as it is.
    """
    frames = bracket.frames.reshape(*bracket.frames.shape[:3], -1)
    period = np.array((1, 1) if bracket.mosaic is None else bracket.mosaic.shape)
    size = np.array(frames.shape[1:3])
    side = int(min(8 if size.prod() >= 96**2 else 4, *(size // period)))
    corners, channel = _choose(frames, period, side, _QUICK_SHARE if quick else 1)

    offsets, steps = black_pattern(bracket), np.arange(side)
    values = np.empty((len(frames), len(channel), side, side), np.float32)
    usable = np.empty(values.shape[:2], bool)
    cut_off = np.zeros(values.shape[:2], np.float32)
    reach = (side - 1) * period
    for index, frame in enumerate(frames):
        at, close = corners, np.ones(len(corners), bool)
        if locate:
            centres = corners + reach / 2
            shifts = np.stack(locate(index, *centres.T), axis=1) - centres
            at, close = _follow(corners, shifts, bracket.mosaic)
        inside = ((at >= 0) & (at + reach < size)).all(axis=1)
        top, left = np.where(inside[:, None], at, corners).T[..., None, None]
        y, x = top + period[0] * steps[:, None], left + period[1] * steps
        if locate and np.diff(locate(index, np.arange(2.0), np.zeros(2))[0])[0] < 0:  # a meridian flip
            y, x = y[:, ::-1], x[..., ::-1]
        stored = frame.ravel()[(y * size[1] + x) * frame.shape[2] + channel[:, None, None]]
        usable[index] = inside & close & np.isfinite(stored).all(axis=(1, 2))
        if white is not None:
            usable[index] &= stored.max(axis=(1, 2)) < white * 0.985
        if frames.dtype.kind == "u":
            cut_off[index] = (stored == 0).mean(axis=(1, 2))
        tile = offsets[index]
        values[index] = np.where(np.isfinite(stored), stored, 0)
        if tile.any():
            values[index] -= tile[y % tile.shape[0], x % tile.shape[1]]
    return Patches(values, usable, locate is not None, cut_off, corners)


def _follow(
    corners: np.ndarray, shifts: np.ndarray, mosaic: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The sites of the corners' own colours nearest to where they moved, and which are among the nearer."""
    wanted = corners + shifts
    sites = np.rint(wanted).astype(int)[:, None] + np.argwhere(np.ones((5, 5))) - 2
    misses = np.hypot(*(sites - wanted[:, None]).T).T
    if mosaic is not None:
        colours, own = (mosaic[tuple((places % mosaic.shape).T)].T for places in (sites, corners))
        misses[colours != own[:, None]] = np.inf
    nearest, miss = misses.argmin(axis=1), misses.min(axis=1)
    return sites[np.arange(len(sites)), nearest], miss <= max(
        np.percentile(miss, 60, method="lower") + 0.01, 0.75
    )


def _choose(frames: np.ndarray, period: np.ndarray, side: int, fewer: int) -> tuple[np.ndarray, np.ndarray]:
    """The patches' (P, 2) corners and (P,) channels."""
    blocks = frames.shape[1:3] // (period * side)
    grid = (*blocks, *period, frames.shape[3])
    total, rng = int(np.prod(grid)), np.random.default_rng(0)
    picks = rng.choice(total, min(total, _MOST_CANDIDATES // fewer), replace=False)
    block_y, block_x, site_y, site_x, channel = np.unravel_index(picks, grid)
    y, x = block_y * period[0] * side + site_y, block_x * period[1] * side + site_x

    wanted = max(min(_MOST_PATCHES, _MOST_IN_ALL_FRAMES // len(frames)) // fewer, 500)
    if total > wanted:
        # Judged by a pixel beside the patch, so that choosing does not bias the patch's own noise.
        some = np.unique(np.linspace(0, len(frames) - 1, 6).astype(int))
        level = sum(frames[index, np.abs(y - period[0]), x, channel].astype(float) for index in some)
        level = np.sqrt(np.abs(np.nan_to_num(level, posinf=0, neginf=0)))
        darkest, brightest = np.percentile(level, [0.01, 99.99])
        stratum = np.digitize(level, np.linspace(darkest, brightest, _STRATA))
        rarity = rng.random(len(picks)) * np.bincount(stratum)[stratum]
        kept = np.sort(np.argpartition(rarity, wanted)[:wanted])
        y, x, channel = y[kept], x[kept], channel[kept]
    return np.stack([y, x], axis=1), channel
