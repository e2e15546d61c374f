"""Averages of a picture, weighted by how alike a guide's pixels are in units of its noise.

Each works on one tile, copied with a margin into planes that fit the cache. scikit-image's filters take
neither a guide nor a sigma for each pixel.
"""

import numpy as np

from ..compute.jit import inline, kernel
from ..compute.simd import LANES, Lanes, load, maximum, splat, store

RULES = ("rms", "max", "min")  # how the channels' z-scores become one
_RMS, _MAX = 0, 1
PATCH_REACH = 2
_PATCH_SIDE = 2 * PATCH_REACH + 1
_PATCH_SHARE, _PIXEL_SHARE = np.float32(0.3), np.float32(0.7)
# The first plane of each kind. The guide, its variance and the picture have room for three channels.
_GUIDE, _VARIANCE, _PICTURE, _VALID = 0, 3, 6, 9
_LEAST_VARIANCE, _LARGEST = np.float32(1e-12), np.float32(1e12)

Box = tuple[int, int, int, int]


@kernel
def gather(
    guide: np.ndarray, sigma: np.ndarray, picture: np.ndarray, per_unit: np.float32, box: Box, margin: int
) -> np.ndarray:
    """A tile's planes. What is outside the image, or not a number, has no weight and matches anything."""
    top, bottom, left, right = box
    width = (right - left + LANES - 1) // LANES * LANES + 2 * margin
    planes = np.zeros(
        (_VALID + 1, bottom - top + 2 * margin + 1, width), np.float32
    )  # a spare row for overruns
    planes[_VARIANCE:_PICTURE] = _LARGEST
    for y in range(max(top - margin, 0), min(bottom + margin, len(guide))):
        row = y - top + margin
        for x in range(max(left - margin, 0), min(right + margin, guide.shape[1])):
            column, probe = x - left + margin, np.float32(0)
            for c in range(guide.shape[2]):
                probe += (abs(guide[y, x, c]) + abs(sigma[y, x, c])) * per_unit
            for c in range(picture.shape[2]):
                probe += abs(picture[y, x, c])
            if probe < _LARGEST:
                planes[_VALID, row, column] = 1
                for c in range(guide.shape[2]):
                    noise = sigma[y, x, c] * per_unit
                    planes[_GUIDE + c, row, column] = guide[y, x, c] * per_unit
                    planes[_VARIANCE + c, row, column] = max(noise * noise, _LEAST_VARIANCE)
                for c in range(picture.shape[2]):
                    planes[_PICTURE + c, row, column] = picture[y, x, c]
    return planes


@kernel
def scatter(
    sums: np.ndarray, planes: np.ndarray, picture: np.ndarray, box: Box, margin: int, out: np.ndarray
) -> None:
    """Divide the three weighted sums by the fourth, the weight. A pixel that could not be judged stays."""
    top, bottom, left, right = box
    for y in range(top, bottom):
        row = y - top + margin
        for x in range(left, right):
            column = x - left + margin
            valid, share = planes[_VALID, row, column] > 0, np.float32(1) / sums[3, row, column]
            for c in range(out.shape[2]):
                out[y, x, c] = sums[c, row, column] * share if valid else picture[y, x, c]


@kernel
def bilateral(
    planes: np.ndarray,
    margin: int,
    offsets: np.ndarray,
    nearness: np.ndarray,
    channels: int,
    rule: int,
    k: float,
) -> np.ndarray:
    """The sums of eq. 1 of Granados and others, with the weights of eq. 3."""
    _, height, width = planes.shape
    size = height * width
    sums = np.empty((4, height, width), np.float32)
    rate = np.float32(0.5 / k**2 / (channels if rule == _RMS else 1))
    shifts = offsets[:, 0] * width + offsets[:, 1]
    for y in range(margin, height - 1 - margin):
        for p in range(y * width + margin, (y + 1) * width - margin, LANES):
            first, second, third = load(planes, p), load(planes, p + size), load(planes, p + 2 * size)
            at = p + _VARIANCE * size
            variances = load(planes, at), load(planes, at + size), load(planes, at + 2 * size)
            rates = rate / variances[0], rate / variances[1], rate / variances[2]
            red = green = blue = total = splat(0)
            for tap in range(len(shifts)):
                q = p + shifts[tap]
                score = _squared(load(planes, q) - first) * rates[0]
                if channels == 3:
                    b = _squared(load(planes, q + size) - second) * rates[1]
                    c = _squared(load(planes, q + 2 * size) - third) * rates[2]
                    score = _combined(score, b, c, rule)
                weight = _decay(score) * (nearness[tap] * load(planes, q + _VALID * size))
                red += weight * load(planes, q + _PICTURE * size)
                green += weight * load(planes, q + (_PICTURE + 1) * size)
                blue += weight * load(planes, q + (_PICTURE + 2) * size)
                total += weight
            store(sums, p, red)
            store(sums, p + size, green)
            store(sums, p + 2 * size, blue)
            store(sums, p + 3 * size, total)
    return sums


@kernel
def non_local(
    planes: np.ndarray,
    margin: int,
    offsets: np.ndarray,
    nearness: np.ndarray,
    channels: int,
    rule: int,
    k: float,
) -> np.ndarray:
    _, height, width = planes.shape
    size = height * width
    sums = np.zeros((4, height, width), np.float32)
    scores, columns = np.zeros(size, np.float32), np.zeros(size, np.float32)
    per_channel, rate = np.float32(1 / (channels if rule == _RMS else 1)), np.float32(1 / k**2)
    per_term = per_channel / np.float32(_PATCH_SIDE**2)
    start, stop = margin * width + margin, (height - 1 - margin) * width - margin
    for tap in range(len(offsets)):
        shift = offsets[tap, 0] * width + offsets[tap, 1]
        for p in range(start - PATCH_REACH * (width + 1), stop + PATCH_REACH * (width + 1), LANES):
            score = _score(planes, p, shift, size)
            if channels == 3:
                second, third = (
                    _score(planes, p + size, shift, size),
                    _score(planes, p + 2 * size, shift, size),
                )
                score = _combined(score, second, third, rule)
            store(scores, p, score)
        for p in range(start - PATCH_REACH, stop + PATCH_REACH, LANES):
            store(columns, p, _patch_sum(scores, p, width))
        for p in range(start, stop, LANES):
            # Noise alone gives a mean score of 1.
            excess = maximum(_patch_sum(columns, p, 1) * per_term - 1, 0)
            # The pixel's own score keeps a star or a speck, which a patch's mean would dilute.
            exponent = rate * (_PATCH_SHARE * excess + _PIXEL_SHARE * per_channel * load(scores, p))
            weight = _decay(exponent) * (nearness[tap] * load(planes, p + shift + _VALID * size))
            for c in range(3):
                term = weight * load(planes, p + shift + (_PICTURE + c) * size)
                store(sums, p + c * size, load(sums, p + c * size) + term)
            store(sums, p + 3 * size, load(sums, p + 3 * size) + weight)
    return sums


@inline
def _score(planes: np.ndarray, p: int, shift: int, size: int) -> Lanes:
    variance = load(planes, p + _VARIANCE * size) + load(planes, p + shift + _VARIANCE * size)
    return _squared(load(planes, p + shift) - load(planes, p)) / variance


@inline
def _patch_sum(values: np.ndarray, p: int, stride: int) -> Lanes:
    total = load(values, p)
    for step in range(1, PATCH_REACH + 1):
        total += load(values, p - step * stride) + load(values, p + step * stride)
    return total


@inline
def _combined(a: Lanes, b: Lanes, c: Lanes, rule: int) -> Lanes:
    if rule == _RMS:
        return a + b + c
    if rule == _MAX:
        return maximum(maximum(a, b), c)
    return 0 - maximum(maximum(0 - a, 0 - b), 0 - c)


@inline
def _squared(values: Lanes) -> Lanes:
    return values * values


@inline
def _decay(x: Lanes) -> Lanes:
    """exp(-x) to within 0.0003, as the 32nd power of a parabola. It ends at 2e-10, far above denormals."""
    u = maximum(x * np.float32(-1 / 32), -1)
    return _squared(_squared(_squared(_squared(_squared(1 + u * (1 + u * np.float32(0.5)))))))
