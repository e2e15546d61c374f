"""Cosmic rays, satellite trails, stray hot pixels and dropouts: where one frame departs from the centre.

Every frame is judged, the reference too. A star may differ with the seeing, as the frame's other stars do.
"""

from itertools import product

import numpy as np

from ..compute.jit import kernel, subroutine
from ..imaging.filters import bands_of, blur, box_taps
from .background import Cells, levels_and_widths
from .centre import Centre
from .lights import CLIPPED, MISSING, PATCHED, REJECTED

_F = np.float32
_SIGMAS = 5.5
_BRIGHTEST, _LEAST_SHARE = 60, 0.04  # stars that tell the seeing; what resampling alone changes
_RELATIVE = _F(0.03)  # of the signal, for errors of the flat and the transparency
_MOST_SIGMAS = _F(6)  # so that a ray does not count as a trail around it
_TRAIL_REACHES = (1, 3)  # pixels that the tests for faint, wide light average over, each way


def reject_intruders(
    values: np.ndarray,
    state: np.ndarray,
    noise: np.ndarray,
    bit: int,
    centre: Centre,
    cells: Cells,
    stars: np.ndarray,
    margin: int,
) -> None:
    """Mark a levelled frame's state. `bit` is the frame's among the centre's members, or 0."""
    sigmas, share = np.empty(state.shape, _F), _seeing_share(values, state, centre, stars)
    _sigmas(
        values,
        state,
        noise,
        bit,
        centre.level,
        centre.variance,
        centre.members,
        centre.contrast,
        share,
        sigmas,
    )
    # Where the noise is above the model's, as in a vignetted corner or a glow, the frame itself says so.
    widths = np.fmax(levels_and_widths(cells.sample(sigmas))[1], 1).reshape(cells.counts)
    _mark_single(sigmas, _F(1) / widths, margin, state)
    sigmas[[0, -1]] = sigmas[:, [0, -1]] = 0  # the blur repeats the edge, which would count it many times
    for (rows, own), reach in product(bands_of(sigmas, max(_TRAIL_REACHES)), _TRAIL_REACHES):
        mean = blur(sigmas[rows], box_taps(reach))[own]
        # Resampling and demosaicing share each pixel's noise with its neighbours.
        sample = mean[:: max(1, mean.size // 70_000), ::7]
        lower = -np.percentile(sample[sample != 0], 15.9) if sample.any() else 0
        limit = _F(_SIGMAS * max(lower, 1 / (2 * reach + 1)))
        _mark_above(mean, limit, rows.start + own.start, margin, state)


def _seeing_share(values: np.ndarray, state: np.ndarray, centre: Centre, stars: np.ndarray) -> np.float32:
    """The share of the local contrast by which this frame's stars may differ, going by their peaks."""
    y, x = np.clip(np.rint(stars).astype(int), 0, np.array(state.shape) - 1).T
    contrast = centre.contrast[:, y, x].mean(axis=0)
    misses = np.abs(values[:, y, x] - centre.level[:, y, x]).mean(axis=0)
    usable = (state[y, x] == 0) & (contrast > 0) & np.isfinite(misses)
    shares = (misses[usable] / contrast[usable])[:_BRIGHTEST]
    return _F(_LEAST_SHARE + (2 * np.percentile(shares, 80) if shares.size else 0.2))


@kernel
def _sigmas(
    values: np.ndarray,
    state: np.ndarray,
    noise: np.ndarray,
    bit: int,
    level: np.ndarray,
    variance: np.ndarray,
    members: np.ndarray,
    contrast: np.ndarray,
    share: np.float32,
    sigmas: np.ndarray,
) -> None:
    """How far each pixel lies from the centre: in its worst colour if that is far, and else in all."""
    colours, height, width = values.shape
    worst, part, own_bit = np.empty(width, _F), _F(colours**-0.5), np.uint16(bit)
    for y in range(height):
        out, marks = sigmas[y], state[y]
        out[:], worst[:] = 0, 0
        for c in range(colours):
            base, slope, sky = noise[c]
            row, expected, theirs, bits, span = (
                values[c, y],
                level[c, y],
                variance[c, y],
                members[c, y],
                contrast[c, y],
            )
            for x in range(width):
                photons = max(base + slope * expected[x] - sky, _F(0))
                own, miss = sky + photons, row[x] - expected[x]
                # A member has pulled the centre towards itself.
                spread = max(own - theirs[x], _F(1e-3) * own) if bits[x] & own_bit else own + theirs[x]
                allowed = share * span[x] + _RELATIVE * photons / (slope + _F(1e-30))
                z = max(abs(miss) - allowed, _F(0)) / np.sqrt(spread)
                # Too dark proves nothing if it is clipped, or if one frame alone says so.
                excused = (marks[x] & CLIPPED > 0) | (bits[x] & (bits[x] - np.uint16(1)) == 0)
                z = z if miss > 0 else -min(z, _F(3)) if excused else -z
                z = z if (marks[x] & (MISSING | PATCHED) == 0) & (miss == miss) else _F(0)
                out[x] += part * z
                worst[x] = z if abs(z) > abs(worst[x]) else worst[x]
        for x in range(width):
            out[x] = worst[x] if abs(worst[x]) > _F(_SIGMAS) else out[x]


@kernel
def _mark_single(sigmas: np.ndarray, factors: np.ndarray, margin: int, state: np.ndarray) -> None:
    """Scale by each cell's factor, mark what is far on either side, and clip it."""
    height, width = sigmas.shape
    far = np.empty((1, width), _F)
    for y in range(height):
        for cell, factor in enumerate(factors[y * len(factors) // height]):
            start, stop = cell * width // factors.shape[1], (cell + 1) * width // factors.shape[1]
            part, sizes = sigmas[y, start:stop], far[0, start:stop]
            for x in range(len(part)):
                sizes[x] = abs(part[x]) * factor
                part[x] = min(max(part[x] * factor, -_MOST_SIGMAS), _MOST_SIGMAS)
        _mark_row(far[0], _F(_SIGMAS), y, margin, state)


@kernel
def _mark_above(values: np.ndarray, limit: np.float32, top: int, margin: int, state: np.ndarray) -> None:
    for y in range(len(values)):
        _mark_row(values[y], limit, top + y, margin, state)


@subroutine
def _mark_row(row: np.ndarray, limit: np.float32, y: int, margin: int, state: np.ndarray) -> None:
    """With a margin, since resampling leaves ripples around a ray."""
    found = 0
    for x in range(len(row)):
        found += row[x] > limit
    for x in range(len(row) if found else 0):
        if row[x] > limit:
            for near in range(max(y - margin, 0), min(y + margin + 1, len(state))):
                for column in range(max(x - margin, 0), min(x + margin + 1, len(row))):
                    state[near, column] |= REJECTED
