"""What most frames show at each pixel: the mean of a few, less those that disagree."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..compute.jit import kernel, subroutine
from ..compute.parallel import run, strips
from ..compute.scratch import Scratch
from .lights import CLIPPED, PATCHED

_F = np.float32
_SIGMAS = _F(4)
MOST_MEMBERS = 16


@dataclass(frozen=True, eq=False)
class Centre:
    """(C, Y, X) each."""

    level: np.ndarray  # NaN where no frame tells
    variance: np.ndarray
    members: np.ndarray  # a bit for each frame that went into it
    contrast: np.ndarray  # how far the level varies nearby, beyond its noise


def find_centre(
    values: Scratch, states: Scratch, noise: np.ndarray, topmost: np.ndarray, reach: int
) -> Centre:
    """`values` are (N, Y, C, X). The `topmost` frames count even where they clip.

    `noise` is (N, C, 3): a value v has the variance ``[0] + [1] * v``, which on the sky is ``[2]``.
    """
    _, height, colours, width = values.shape
    level, variance = np.empty((2, colours, height, width), _F)
    members = np.empty(level.shape, np.uint16)
    ignored = np.where(topmost, 255 - CLIPPED - PATCHED, 255 - PATCHED).astype(np.uint8)

    def work(top: int, bottom: int) -> None:
        _centre(
            values.rows(top, bottom), states.rows(top, bottom), ignored, noise, top, level, variance, members
        )

    strips(work, height, 8)
    contrast = np.empty_like(level)

    def span(piece: tuple[int, int]) -> None:
        colour, top = piece
        rows, start = slice(top, top + 256), max(top - reach, 0)
        part = np.nan_to_num(level[colour, start : top + 256 + reach], nan=1e30)
        spans = scipy.ndimage.morphological_gradient(part, 2 * reach + 1)[top - start :][:256]
        contrast[colour, rows] = np.fmax(spans - 5 * np.sqrt(variance[colour, rows]), 0)

    run(span, [(colour, top) for colour in range(colours) for top in range(0, height, 256)])
    return Centre(level, variance, members, contrast)


@kernel
def _centre(
    values: np.ndarray,
    states: np.ndarray,
    ignored: np.ndarray,
    noise: np.ndarray,
    top: int,
    level: np.ndarray,
    variance: np.ndarray,
    members: np.ndarray,
) -> None:
    """The weighted mean. Only where a sample is far from it does `_agreed` look closer."""
    count, rows, colours, width = values.shape
    weights, worst = np.empty((count, width), _F), np.empty(width, _F)
    for y in range(rows):
        for c in range(colours):
            mean, spread, bits = level[c, top + y], variance[c, top + y], members[c, top + y]
            mean[:], spread[:], bits[:], worst[:] = 0, 0, 0, 0
            for f in range(count):  # a first mean, which sets the photon noise
                row, state, weight, sky = values[f, y, c], states[f, y], weights[f], _F(1) / noise[f, c, 2]
                for x in range(width):
                    weight[x] = _F(0) if state[x] & ignored[f] else sky
                    mean[x] += weight[x] * row[x]
                    spread[x] += weight[x]
            for x in range(width):
                worst[x], mean[x], spread[x] = mean[x] / spread[x], 0, 0
            for f in range(count):
                row, weight, (base, slope, sky), bit = (
                    values[f, y, c],
                    weights[f],
                    noise[f, c],
                    np.uint16(1 << f),
                )
                for x in range(width):
                    used = weight[x] > 0
                    weight[x] = _F(1) / max(base + slope * worst[x], sky) if used else _F(0)
                    mean[x] += weight[x] * row[x]
                    spread[x] += weight[x]
                    bits[x] |= bit if used else np.uint16(0)
            for x in range(width):
                worst[x], mean[x], spread[x] = 0, mean[x] / spread[x], _F(1) / spread[x]
            for f in range(count):
                row, weight = values[f, y, c], weights[f]
                for x in range(width):
                    miss = (row[x] - mean[x]) ** 2 * weight[x] / (_F(1.0001) - weight[x] * spread[x])
                    worst[x] = miss if miss > worst[x] else worst[x]
            for x in range(width):
                if worst[x] > _SIGMAS * _SIGMAS:
                    mean[x], spread[x], bits[x] = _agreed(values[:, y, c, x], weights[:, x], noise[:, c])


@subroutine
def _agreed(values: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> tuple[float, float, int]:
    """While any sample is far from the mean of the others, leave out the one furthest from the median."""
    left = 0
    for weight in weights:
        left += weight != 0
    fewest, middle = max(left // 2, 1), 0
    for f in range(len(values)):  # of two, the lower: it is far likelier that one gained light
        below = 0
        for other in range(len(values)):
            below += (weights[other] > 0) & (
                (values[other] < values[f]) | ((values[other] == values[f]) & (other < f))
            )
        if weights[f] > 0 and below == (left - 1) // 2:
            middle = f
    while True:
        light, total, bits = 0.0, 0.0, 0
        for f in range(len(values)):
            light, total = light + weights[f] * values[f], total + weights[f]
            bits |= (weights[f] > 0) << f
        worst, furthest, agreed = 0, -1.0, True
        for f in range(len(values)):
            if weights[f] > 0:
                miss = (values[f] - light / total) ** 2 * weights[f] / (1.000001 - weights[f] / total)
                apart = (values[f] - values[middle]) ** 2 / (1 / weights[f] + 1 / weights[middle])
                agreed &= miss <= _SIGMAS * _SIGMAS
                if apart > furthest:
                    worst, furthest = f, apart
        if agreed or left <= fewest:
            return light / total, 1 / total, bits
        light, total, left = light - weights[worst] * values[worst], total - weights[worst], left - 1
        weights[worst] = 0
        for f in range(len(values)):
            if weights[f] > 0:
                weights[f] = 1 / max(noise[f, 0] + noise[f, 1] * light / total, noise[f, 2])
