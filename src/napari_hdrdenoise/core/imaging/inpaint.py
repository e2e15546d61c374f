"""Fill a frame's holes from another frame: patch search, then Poisson editing.

Reference: Pérez, Gangnet and Blake, "Poisson image editing", ACM Transactions on Graphics 22(3), 2003.
"""

import numpy as np
import scipy

from ..compute.jit import kernel
from .filters import blur, box_taps
from .reduce import halved_around_gaps

_F = np.float32
_REACH = 5  # pixels searched each way
_SURROUND = 4  # pixels around a hole that are compared
_MOST_COMPARED = 600
_MISMATCH = 1.1  # the mean of log(1 + z²) above which to search; noise alone gives 0.53
_CLEARLY_BETTER = 0.75  # of the unshifted mismatch


def fill_from(
    target: np.ndarray,
    variance: np.ndarray,
    hole: np.ndarray,
    source: np.ndarray,
    source_variance: np.ndarray,
) -> np.ndarray:
    """Fill (C, Y, X) radiance and its variance, in place, from a source that is NaN where it is unusable.

    Returns the part of the (Y, X) hole that the source had nothing for.
    """
    labels, _ = scipy.ndimage.label(hole, np.ones((3, 3)))
    spans = scipy.ndimage.find_objects(labels)
    boxes = np.array([(y.start, y.stop, x.start, x.stop) for y, x in spans]).reshape(-1, 4)
    pasted, pasted_variance = source.copy(), source_variance.copy()
    _paste(target, variance, labels, boxes, source, source_variance, pasted, pasted_variance)
    filled = hole & np.isfinite(pasted).all(axis=0)
    rim = (blur(_F(filled), box_taps(1)) > 0) & ~hole

    for own, own_variance, new, new_variance in zip(target, variance, pasted, pasted_variance, strict=True):
        # Keeping the source's gradients inside and the target's values on the rim is adding a membrane.
        known = rim & np.isfinite(new) & np.isfinite(own)
        step, noise = (np.where(known, part, _F(0)) for part in (own - new, own_variance + new_variance))
        count = np.maximum(blur(_F(known), box_taps(2)), _F(1 / 25))
        step, noise = blur(step, box_taps(2)) / count, blur(noise, box_taps(2)) / (25 * count**2)
        seam = np.sign(step) * np.maximum(np.abs(step) - 3 * np.sqrt(noise), 0)  # noise is no seam
        # As a ratio, a bright rim's seam does not swamp what is dark inside.
        ratio = np.clip(seam / (np.abs(np.where(known, new, _F(0))) + np.sqrt(noise) + _F(1e-20)), -0.5, 1)
        if ratio[known].any():
            new = new * (1 + membrane(ratio, known))
        own[filled], own_variance[filled] = new[filled], new_variance[filled]
    return hole & ~filled


def membrane(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The solution of Laplace's equation that has `values` where `known`, from coarse to fine."""
    surface = np.full(values.shape, values[known].mean(), _F)
    if min(values.shape) > 8:
        means = halved_around_gaps(np.where(known, values, np.nan).astype(_F))
        coarse = membrane(means, ~np.isnan(means))
        surface = coarse.repeat(2, axis=0).repeat(2, axis=1)[: len(values), : values.shape[1]].copy()
    surface[known] = values[known]
    return _relax(surface, known, 8 if values.size > 100_000 else 60)


@kernel
def _relax(surface: np.ndarray, known: np.ndarray, sweeps: int) -> np.ndarray:
    other, (height, width) = surface.copy(), surface.shape
    for _ in range(sweeps):
        for y in range(height):
            above, row, below = surface[max(y - 1, 0)], surface[y], surface[min(y + 1, height - 1)]
            fixed, out = known[y], other[y]
            for x in range(width - 2):
                mean = (above[x + 1] + below[x + 1] + row[x] + row[x + 1] + row[x + 2]) * _F(0.2)
                out[x + 1] = row[x + 1] if fixed[x + 1] else mean
            for x, inward in ((0, min(1, width - 1)), (width - 1, max(width - 2, 0))):
                out[x] = row[x] if fixed[x] else (above[x] + below[x] + 2 * row[x] + row[inward]) * _F(0.2)
        surface, other = other, surface
    return surface


@kernel
def _paste(
    target: np.ndarray,
    variance: np.ndarray,
    labels: np.ndarray,
    boxes: np.ndarray,
    source: np.ndarray,
    source_variance: np.ndarray,
    pasted: np.ndarray,
    pasted_variance: np.ndarray,
) -> None:
    """Shift the source under each hole to where the hole's surroundings match best."""
    channels, height, width = target.shape
    for label in range(1, len(boxes) + 1):
        top, bottom, left, right = boxes[label - 1]
        top, bottom = max(top - _SURROUND, _REACH), min(bottom + _SURROUND, height - _REACH)
        left, right = max(left - _SURROUND, _REACH), min(right + _SURROUND, width - _REACH)
        step = 1 + int(np.sqrt(max(bottom - top, 0) * max(right - left, 0) / _MOST_COMPARED))
        best, down, across = np.inf, 0, 0
        for offset in range((2 * _REACH + 1) ** 2):
            side = 2 * _REACH + 1  # the search starts with no shift
            dy, dx = (offset // side + _REACH) % side - _REACH, (offset + _REACH) % side - _REACH
            total, count = 0.0, 0
            for y in range(top, bottom, step):
                for x in range(left, right, step):
                    for c in range(channels if labels[y, x] == 0 else 0):
                        squared = (target[c, y, x] - source[c, y + dy, x + dx]) ** 2
                        squared /= variance[c, y, x] + source_variance[c, y + dy, x + dx]
                        if squared >= 0:
                            total, count = total + np.log1p(squared), count + 1
            mismatch = total / count if count >= 16 else np.inf
            if offset == 0 and not _MISMATCH < mismatch < np.inf:
                break
            if mismatch < best:
                best, down, across = mismatch * (_CLEARLY_BETTER if offset == 0 else 1), dy, dx
        for y in range(top, bottom if down or across else top):
            for x in range(left, right):
                touches = False
                for near in range(9):  # the box keeps clear of the image's edge
                    touches |= labels[y - 1 + near // 3, x - 1 + near % 3] == label
                for c in range(channels if touches else 0):
                    pasted[c, y, x] = source[c, y + down, x + across]
                    pasted_variance[c, y, x] = source_variance[c, y + down, x + across]
