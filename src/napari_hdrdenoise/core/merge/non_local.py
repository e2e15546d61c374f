"""Merge each pixel of the reference with the pixels, in all frames, whose patches look like its own.

Nothing has to be in register, and what moved is merged from wherever it went.
Reference: Aguerrebere, Delon, Gousseau and Musé, "Simultaneous HDR image reconstruction and denoising for
dynamic scenes", ICCP 2013.
"""

from functools import partial

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import checkpoint, strips
from ..imaging.filters import blur, box_taps
from ..imaging.inpaint import fill_from
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource
from ..types.merged import Merged
from ..types.radiance import Flag

SEARCH = 5  # pixels of a plane each way: the paper's window of 11 x 11
SIGMAS = 1.5  # a patch is similar up to this far above the chi-square's mean
_F = np.float32
_MOST_UNDEREXPOSED = 0.02
_UNDEREXPOSED_SNR = 3
# The variance that the scene's own differences add; see `_unseen_differences`. Fitted to simulated brackets.
_UNSEEN, _UNSEEN_AMONG_FEW = _F(0.05), _F(0.4)


def choose_reference(frames: FrameSource, model: FrameModel) -> int:
    """Section 3.1.4: the shortest exposure with next to no underexposed area; else the least lossy."""
    step = max(1, min(frames.shape[1:3]) // 200) | 1
    losses = []
    for index, frame in enumerate(frames):
        signal = model.signal(frame, index)[::step, ::step]
        dark = np.mean(signal < _UNDEREXPOSED_SNR * np.sqrt(model.noise(signal, index)) + model.toe[index])
        if dark <= _MOST_UNDEREXPOSED:
            return index
        losses.append(dark + np.mean(signal >= model.limit) / 2)
    return int(np.argmin(losses))


def merge_non_local(
    frames: FrameSource,
    model: FrameModel,
    trust: np.ndarray | None,
    reference: int,
    mosaic: np.ndarray | None,
) -> Merged:
    """Eqs. 7 and 8, in the reference's geometry. A mosaic's sites are the planes of one patch."""
    period = (1, 1) if mosaic is None else mosaic.shape
    radiances = [_radiance(frames, model, trust, index, period) for index in range(len(frames))]
    guide, variance, flags = _filled_reference(radiances, model, reference)
    reach = {1: 2, 3: 1, 4: 1}.get(len(guide), 0)
    margin = SEARCH + reach

    def padded(planes: np.ndarray, by: int) -> np.ndarray:
        return np.pad(planes, ((0, 0), (by, by), (by, by)), constant_values=np.nan)

    # The variances follow a steadier estimate than each noisy sample, which would bias the mean.
    level = np.stack([(plane + blur(plane, box_taps(1))) / 2 for plane in np.nan_to_num(guide)])
    sums, weights, per_pixel = np.zeros((3, *guide.shape), _F)
    padded_guide = padded(guide, reach)
    for index, exposure in enumerate(model.exposures.tolist()):
        signal = level * _F(exposure)
        own = _F(model.noise(signal, index) / exposure**2)
        total, count = np.zeros((2, *guide.shape), _F)
        unclipped = np.where(radiances[index] < np.inf, radiances[index], _F(np.nan))
        images = padded_guide, padded(1 / (variance + own), reach), padded(unclipped, margin)
        strips(partial(_gather, *images, reach, _F(SIGMAS), total, count), guide.shape[1], 16)
        start, end = model.fade[index]
        precision = _F(np.clip((end - signal) / (end - start), 1e-6, 1)) / own
        sums += precision * total
        weights += precision * count
        per_pixel += precision * (radiances[index] < np.inf)

    found = (weights > 0) & (flags == 0)
    image = np.divide(sums, weights, out=guide, where=found)  # eq. 7
    one_pixel = 1 / np.maximum(per_pixel[found], 1 / variance[found])
    variance[found] = 1 / weights[found] + _unseen_differences(weights[found], one_pixel, variance[found])
    sigma = np.sqrt(variance)
    flags |= np.where(~found & (flags == 0), np.uint8(Flag.FILLED), np.uint8(0))
    shape = frames.shape[1:]
    marks = np.atleast_3d(_interleave(flags, shape, period))
    image, sigma = _interleave(image, shape, period), _interleave(sigma, shape, period)
    return Merged(image, sigma, np.bitwise_or.reduce(marks, axis=2))


def _unseen_differences(weights: np.ndarray, one_pixel: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The variance that the accepted samples add by not being quite alike, which averaging does not reduce.

    The test cannot see differences much below the noise of the two pixels that it compares: the `reference`
    and the merge of `one_pixel`. Where it accepts few, they tend to share the reference's noise.
    """
    rejected = np.maximum(1 - weights * one_pixel / (2 * SEARCH + 1) ** 2, 0)
    return _UNSEEN * (reference + one_pixel) + _UNSEEN_AMONG_FEW * rejected**4 * one_pixel


def _radiance(
    frames: FrameSource, model: FrameModel, trust: np.ndarray | None, index: int, period: tuple[int, ...]
) -> np.ndarray:
    """Eq. 6, as (C, Y, X) planes (Fig. 1): infinite where the frame clips, and NaN where it has no data."""
    signal = np.atleast_3d(model.signal(frames[index], index)).astype(_F)
    missing = ~np.isfinite(signal) if trust is None else ~np.isfinite(signal) | (trust[index, ..., None] == 0)
    signal[signal >= model.limit], signal[missing] = np.inf, np.nan
    padding = [(0, -side % size) for side, size in zip(signal.shape, period, strict=False)]
    signal = np.pad(signal, [*padding, (0, 0)], "reflect") / _F(model.exposures[index])
    height, width, channels = len(signal) // period[0], signal.shape[1] // period[1], signal.shape[2]
    planes = signal.reshape(height, period[0], width, period[1], channels).transpose(1, 3, 4, 0, 2)
    return np.ascontiguousarray(planes.reshape(-1, height, width))


def _interleave(planes: np.ndarray, shape: tuple[int, ...], period: tuple[int, ...]) -> np.ndarray:
    _, height, width = planes.shape
    image = planes.reshape(*period, -1, height, width).transpose(3, 0, 4, 1, 2)
    image = image.reshape(height * period[0], width * period[1], -1)
    return np.ascontiguousarray(image[: shape[0], : shape[1]]).reshape(shape)


def _filled_reference(
    radiances: list[np.ndarray], model: FrameModel, reference: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Section 3.1.4: what the reference clipped comes from shorter frames, and what it lost from longer."""

    def with_variance(index: int) -> tuple[np.ndarray, np.ndarray]:
        exposure = _F(model.exposures[index])
        values = np.where(radiances[index] < np.inf, radiances[index], _F(np.nan))
        level = np.stack([(plane + blur(plane, box_taps(1))) / 2 for plane in np.nan_to_num(values)])
        return values, (model.noise(level * exposure, index) / exposure**2).astype(_F)

    guide, variance = with_variance(reference)
    clipped = np.isposinf(radiances[reference]).any(axis=0)
    missing = np.isnan(radiances[reference]).any(axis=0)
    floor = max(model.toe[reference], np.sqrt(model.variance[reference, 0]) / 8) / model.exposures[reference]
    lost = (blur(np.nan_to_num(radiances[reference], posinf=1).mean(axis=0), box_taps(2)) < floor) | missing
    # With a margin, since the samples beside a clipped area are those that noise kept below the limit.
    bright = blur(_F(clipped), box_taps(1)) > 0

    shorter, longer = range(reference - 1, -1, -1), range(reference + 1, len(radiances))
    for hole, sources in ((bright, shorter), (lost & ~bright, longer), (missing, shorter)):
        for index in sources:
            checkpoint()
            if hole.any():
                values, noise = with_variance(index)
                dim = values + 4 * np.sqrt(noise) < 0.8 / model.exposures[reference]
                too_dark = np.isposinf(radiances[reference]) & dim
                values[:, blur(_F(too_dark.any(axis=0)), box_taps(1)) > 0.15] = (
                    np.nan
                )  # something was in the way
                hole = fill_from(guide, variance, hole, values, noise)

    # What no frame has in all planes: each takes the nearest frame that is bright enough, or else its bound.
    flags = np.zeros(guide.shape, np.uint8)
    for index in range(reference, -1, -1):
        exposure, empty = model.exposures[index], np.isnan(guide) | (flags > 0)
        if empty.any():
            values, noise = with_variance(index)
            seen = empty & (values >= 0.8 * np.where(flags > 0, guide, -np.inf))
            guide[seen], variance[seen], flags[seen] = values[seen], noise[seen], 0
            bound = empty & np.isposinf(radiances[index])
            guide[bound], flags[bound] = 1 / exposure, Flag.CLIPPED
            variance[bound] = model.variance[index].sum() / exposure**2
    return guide, variance, flags


@kernel
def _gather(
    guide: np.ndarray,
    precision: np.ndarray,
    frame: np.ndarray,
    reach: int,
    sigmas: np.float32,
    total: np.ndarray,
    count: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Sum and count the samples whose patch distance (eqs. 5 and 9) passes the test. NaN is no sample."""
    channels, _, width = total.shape
    side, padded = 2 * reach + 1, width + 2 * reach
    squares = np.empty((bottom - top + 2 * reach, padded), _F)
    samples = np.empty_like(squares)
    column, column_samples = np.empty(padded, _F), np.empty(padded, _F)
    distance, compared = np.empty(width, _F), np.empty(width, _F)
    fewest = _F(channels * side * side / 3)
    for dy in range(2 * SEARCH + 1):
        for dx in range(2 * SEARCH + 1):
            squares[:], samples[:] = 0, 0
            for row in range(len(squares)):
                square, sample = squares[row], samples[row]
                for c in range(channels):
                    own, weight = guide[c, top + row], precision[c, top + row]
                    other = frame[c, top + row + dy, dx:]
                    for x in range(padded):
                        term = (own[x] - other[x]) ** 2 * weight[x]
                        square[x] += term if term >= 0 else _F(0)
                        sample[x] += _F(1) if term >= 0 else _F(0)
            for y in range(top, bottom):
                column[:], column_samples[:], distance[:], compared[:] = 0, 0, 0, 0
                for row in range(y - top, y - top + side):
                    for x in range(padded):
                        column[x] += squares[row, x]
                        column_samples[x] += samples[row, x]
                for offset in range(side):
                    first, second = column[offset:], column_samples[offset:]
                    for x in range(width):
                        distance[x] += first[x]
                        compared[x] += second[x]
                for x in range(width):
                    similar = distance[x] <= compared[x] + sigmas * np.sqrt(_F(2) * compared[x])
                    distance[x] = _F(1) if similar & (compared[x] >= fewest) else _F(0)
                for c in range(channels):
                    other, sums, counts = frame[c, y + reach + dy, reach + dx :], total[c, y], count[c, y]
                    for x in range(width):
                        used = (distance[x] > 0) & (other[x] == other[x])
                        sums[x] += other[x] if used else _F(0)
                        counts[x] += _F(1) if used else _F(0)
