"""Match each frame to those nearer the reference, and measure how far they still disagree.

No camera follows one curve. It clips below white, lifts or crushes its black, and changes its white
balance. Its lens vignettes by the aperture, and the light itself changes. None of that is motion. All of it
is measured here, on blocks so large that noise and registration hardly count.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..compute.parallel import checkpoint
from ..compute.robust import excess_scatter
from ..imaging.resample import fitted, resize
from ..merge.matching import TONE_LEVELS, Matching, tone_index
from ..noise.model import POWERS, FrameModel, code_variance, variance_at
from ..types.frame_source import FrameSource, channel_count
from .blocks import block_side, colour_means
from .levels import FEWEST_BLOCKS, find_blacks, find_ceilings
from .lighting import log_gains

_F = np.float32
_BLOCKS, _GRID = 24_000, 32  # in a frame; and nodes of its lighting along the longer side
_CLEAR_SIGMAS = 5
_MOST_SATURATED = 0.1  # a block's weakest colour over its strongest: cameras render purer ones as they like
_DEEP_SHADOW = 0.02  # a camera's colours mean little below this signal
_CLEAR_BLACKS = 25  # nor below so many times a false black, which may not hold above the shadows
_MID_GREY = 0.2
_SEES_LITTLE = 0.25  # the area that a frame shows best, over the largest such area
_TONE_KNOTS, _TONE_ROUNDS = 24, 4
_WIDEST_TONE = 0.2  # a log ratio
_WORTH_COUNTING = (0.01, 0.02)  # the log ratio from which tones or a misfit start to count, and count in full
_LEAST_CODES, _MOST_CODES = 1 / 255, 2 / 255  # of the stored range: the misfit of encoded frames
_LEAST_SHARE, _MOST_SHARE = 0.004, 0.03  # of the signal: that of linear ones
_RENDERING = (0.3, 0.6), (0.25, 1)  # frames that fit far better than the least misfit follow one curve
_OF_WHAT_WAS_TONED = 0.4  # a curve that mends much has also missed some


class Misfit(NamedTuple):
    """How far one matched frame errs beyond its noise."""

    variance: np.ndarray  # as a polynomial in its signal, like the noise's
    share: float  # of a well-exposed signal, as a standard deviation
    rendering: (
        float  # how much of a real camera's liberties with highlights and colours to allow for, up to 1
    )


class _Evidence(NamedTuple):
    """(N, colours, rows, columns) blocks."""

    signal: np.ndarray  # above black, and 0 where missing
    variance: np.ndarray  # of the noise and the least misfit
    lit: np.ndarray  # well above black, and with no colour near clipping
    usable: np.ndarray  # the same without the first


def outward_order(count: int, reference: int) -> list[int]:
    return sorted(range(count), key=lambda index: (abs(index - reference), index))


def match_tones(
    frames: FrameSource,
    model: FrameModel,
    mosaic: np.ndarray | None,
    reference: int,
    covered: np.ndarray | None,
) -> tuple[Matching, Misfit]:
    """What is not clearly needed stays exactly as calibrated, so a well-behaved camera loses nothing."""
    shape = frames.shape[1], frames.shape[2]
    side = block_side(shape, mosaic, _BLOCKS)
    blocks = [colour_means(frames, model, index, mosaic, side, covered) for index in range(len(frames))]
    means, peaks = (np.array([each[part] for each in blocks]) for part in (0, 1))
    noise = (
        np.array([model.noise(each, index) for index, each in enumerate(means)]) / blocks[0][2][:, None, None]
    )

    ceilings = find_ceilings(means, model)
    tops = np.minimum(ceilings, model.fade[:, :1])[..., None, None]
    unclipped = (peaks < tops).all(axis=1, keepdims=True) & np.isfinite(means)
    unit, least, most = _unit_misfit(model)
    variance = np.nan_to_num(noise + least**2 * variance_at(means, unit), nan=1, posinf=1)
    blacks = find_blacks(means, variance, unclipped, model)
    signal = np.nan_to_num(means - blacks[..., None, None], posinf=0, neginf=0)
    lit = unclipped & (signal > _CLEAR_SIGMAS * np.sqrt(variance) + model.toe[:, None, None, None])
    evidence = _Evidence(signal, variance, lit, unclipped)

    floors = np.maximum(_CLEAR_BLACKS * np.abs(blacks), _DEEP_SHADOW if model.response.size else 0)
    lighting = _lighting(evidence._replace(lit=lit & (signal > floors[..., None, None])), model, reference)
    if model.response.size:
        lighting /= _better_balance(lighting, signal, reference)[:, None, None]
    exposures = np.array([[resize(grid, signal.shape[2:]) for grid in grids] for grids in lighting])
    exposures *= model.exposures[:, None, None, None]
    tones = np.ones((*blacks.shape, len(TONE_LEVELS)), _F)
    if model.response.size:
        tones = _tones(evidence, exposures)
    noisy = evidence._replace(variance=noise)
    (before, _), (after, share) = (
        _misfit(noisy, each, unit) for each in (exposures, exposures * _at_levels(tones, signal))
    )
    in_units = float(np.hypot(after, _OF_WHAT_WAS_TONED * before))
    misfit = Misfit(
        np.clip(in_units, least, most) ** 2 * unit,
        share * float(np.interp(share, _WORTH_COUNTING, (0, 1))),
        float(np.interp(in_units / least, *_RENDERING)) if model.response.size else 0.0,
    )

    pattern = np.arange(channel_count(frames))[None] if mosaic is None else mosaic
    colours = pattern[:, np.arange(shape[1] * channel_count(frames)) % pattern.shape[1]]
    return Matching(blacks, ceilings, lighting, tones, colours.astype(np.uint8, order="C"), shape), misfit


def _lighting(evidence: _Evidence, model: FrameModel, reference: int) -> np.ndarray:
    """Each frame against the mean of those nearer the reference, so that all get the reference's light."""
    signal, variance, lit, _ = evidence
    grid = tuple(np.maximum(fitted(signal.shape[2:], _GRID), 2))
    lighting = np.ones((*signal.shape[:2], *grid), _F)
    total, precision = np.zeros((2, *signal.shape[1:]))
    for done, index in enumerate(outward_order(len(signal), reference)):
        checkpoint(done / len(signal))
        own, exposure = signal[index], model.exposures[index]
        both = (lit[index] & (precision > 0)).all(axis=0) & _moderate(own)
        if both.sum() >= 3 * FEWEST_BLOCKS:
            with np.errstate(invalid="ignore", divide="ignore"):
                logs = np.where(both, np.log(own / exposure * precision / total), np.nan)
                errors = np.sqrt(variance[index] / own**2 + precision / total**2)
            lighting[index] = np.exp(log_gains(logs, errors, own if model.response.size else None, grid))
        exposures = exposure * np.array([resize(each, own.shape[1:]) for each in lighting[index]])
        total += lit[index] * exposures * own / variance[index]
        precision += lit[index] * exposures**2 / variance[index]
    return lighting


def _better_balance(lighting: np.ndarray, signal: np.ndarray, reference: int) -> np.ndarray:
    """The gains of the frames that show the scene best, if the reference saw too little to set a balance."""
    best = np.abs(np.cbrt(signal.mean(axis=1)) - np.cbrt(_MID_GREY)).argmin(axis=0)
    shares = np.bincount(best.ravel(), minlength=len(signal)) / best.size
    logs = shares @ np.log(lighting).mean(axis=(2, 3)) * (shares[reference] < _SEES_LITTLE * shares.max())
    return np.exp(logs - logs[len(logs) // 2], dtype=_F)


def _tones(evidence: _Evidence, exposures: np.ndarray) -> np.ndarray:
    """Draw every frame's tones towards the merge of all. No frame is the standard, so no error adds up."""
    signal, variance, lit, usable = evidence
    knots, curves = np.linspace(0, 1, _TONE_KNOTS), np.zeros((signal[:, :, 0, 0].size, _TONE_KNOTS), _F)
    first = _TONE_KNOTS * np.arange(len(curves)).reshape(*signal.shape[:2], 1, 1)
    knot = first + np.rint(np.cbrt(signal.clip(0, 1)) * (_TONE_KNOTS - 1)).astype(int)
    for _ in range(_TONE_ROUNDS):
        gains = exposures * np.exp(curves).ravel()[knot]
        weights = usable * gains / variance
        merged = (weights * signal).sum(axis=0) / ((weights * gains).sum(axis=0) + _F(1e-30))
        known = lit & (merged > 0) & _moderate(signal)[:, None]
        misses = np.log(signal[known] / (gains * merged)[known])
        votes = (1 + (misses / _WIDEST_TONE) ** 2) ** -2  # what moved hardly counts
        pulls, counts = (
            scipy.ndimage.convolve1d(
                np.bincount(knot[known], each, curves.size).reshape(curves.shape), (1, 2, 1)
            )
            for each in (votes * misses, votes)
        )
        curves += pulls / (counts + FEWEST_BLOCKS)
    size = np.abs(curves.ravel()[knot[lit]]).mean() if lit.any() else 0
    logs = [
        np.interp(np.cbrt(TONE_LEVELS), knots, curve)
        for curve in curves * np.interp(size, _WORTH_COUNTING, (0, 1))
    ]
    return np.exp(logs, dtype=_F).reshape(*signal.shape[:2], -1)


def _moderate(signal: np.ndarray) -> np.ndarray:
    return np.asarray(signal.min(axis=-3) > _MOST_SATURATED * signal.max(axis=-3))


def _at_levels(tones: np.ndarray, signal: np.ndarray) -> np.ndarray:
    index = tone_index(signal).reshape(*signal.shape[:2], -1)
    return np.take_along_axis(tones, index, axis=2).reshape(signal.shape)


def _misfit(evidence: _Evidence, exposures: np.ndarray, unit: np.ndarray) -> tuple[float, float]:
    """The scatter between matched neighbours beyond their noise: in units, and as a share of the signal."""
    signal, variance, lit, _ = evidence
    both = lit[1:] & lit[:-1]

    def of_pairs(variances: np.ndarray) -> np.ndarray:
        return np.sqrt(
            variances[1:][both] / signal[1:][both] ** 2 + variances[:-1][both] / signal[:-1][both] ** 2
        )

    radiance = signal / exposures
    logs, errors = np.log(radiance[1:][both] / radiance[:-1][both]), of_pairs(variance)
    # The share comes from the least noisy, and only beyond twice their noise, which a model may have missed.
    quiet = errors <= np.percentile(errors, 25) if errors.size else errors > 0
    share = excess_scatter(logs[quiet], 2 * errors[quiet], np.sqrt(2))
    return excess_scatter(logs, errors, of_pairs(variance_at(signal, unit))), share


def _unit_misfit(model: FrameModel) -> tuple[np.ndarray, float, float]:
    """The variance of a unit of misfit, and the fewest and the most units. More than that is motion."""
    if model.response.size:
        return code_variance(model.response, 1.0), _LEAST_CODES, _MOST_CODES
    return np.eye(len(POWERS))[POWERS.index(2)], _LEAST_SHARE, _MOST_SHARE
