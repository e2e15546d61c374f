"""The response curve and exposure ratios of frames behind a tone curve.

The curve is sRGB, or the one that the files state, after a smooth warp of the stored values, whose log
slope is a cubic spline. That keeps it rising, and makes the least bent curve the answer where the frames
leave it open. It is fitted so that each frame predicts the next shorter one, on patch means taken in
linear light.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from ..compute.robust import Fit, excess_scatter, robust_fit
from ..imaging import srgb
from ..noise.patches import Patches
from ..types.bracket import Bracket
from .comparagram import Comparagram, comparagram
from .steps import Steps, needs_measuring

Decode = Callable[[np.ndarray], np.ndarray]  # stored values to light, both with white at 1

CODES = np.linspace(0, 1, 1021)  # each 8-bit value is among them
_COEFFICIENTS = 14
_KNOTS = np.arange(-3, _COEFFICIENTS + 1) / (_COEFFICIENTS - 3)
_BLACK, _STEPS = _COEFFICIENTS, slice(_COEFFICIENTS + 1, None)  # the parameters after the spline's
_MID_TONES = np.array([0.3, 0.7])
_LEAST_ERROR = 0.1 / 255
_LEAST_POINTS = 6
_LEAST_CLEAR_STEP = 0.015


@cache
def _basis() -> np.ndarray:
    """Made on first use, since linear frames need no splines."""
    return scipy.interpolate.BSpline.design_matrix((CODES[1:] + CODES[:-1]) / 2, _KNOTS, 3).toarray()


@dataclass(frozen=True, eq=False)
class Response:
    curve: np.ndarray  # light at evenly spaced stored values from 0 to white
    black: float  # the stored value, as a fraction of white, at which it is 0
    steps: Steps
    misfit: float  # how far the frames stray from any one curve, as a fraction of white
    assumed_srgb: bool  # no stated exposure fixed the curve's exponent


def fit_response(
    patches: Patches,
    white: float,
    stated: np.ndarray,
    *,
    fix_steps: bool,
    black: float | None = None,
    curve: np.ndarray | None = None,
    decode: Decode = srgb.decode,
) -> Response:
    """Recover what is not given of the curve, its black level (DN) and the steps, starting from `decode`."""
    problem = _Curves(patches, white, curve, decode)
    values = np.concatenate([np.zeros(_COEFFICIENTS), [(black or 0) / white], np.zeros(len(stated))])
    problem.gather(values, guided=False)
    seen = problem.points.points_in(len(stated)) >= _LEAST_POINTS
    if black is None and seen.any():
        values[_BLACK] = problem.floor()
    values[_STEPS] = problem.rough_steps(values)

    if not fix_steps and not _plausible(stated[seen], values[_STEPS][seen]):
        stated = np.full(len(stated), np.nan)
    anchors = seen & np.isfinite(stated)
    anchored = stated[anchors].sum() > np.log(1.2)
    default = np.where(np.isnan(stated), values[_STEPS], stated)
    bracketed = curve is None and values[_STEPS][seen].sum() > np.log(1.2)
    free = np.concatenate([np.full(_COEFFICIENTS, bracketed), [bracketed and black is None], seen])
    if not bracketed:
        values[_BLACK] = (black or 0) / white
    if curve is None:
        problem.anchor(stated, anchors if anchored else None)

    values[_STEPS] = np.where(seen, values[_STEPS], default)
    misfit = 3 / 255
    for _ in range(3):
        values = problem.fit(values, free, misfit).values
        problem.gather(values, guided=True)
        misfit = problem.misfit(values)
    fit = problem.fit(values, free, misfit)
    measured = np.where(seen, fit.values[_STEPS], np.nan)

    least = _LEAST_CLEAR_STEP + 2 * misfit
    replaced = seen & needs_measuring(stated, measured, fit.errors[_STEPS], least) & (not fix_steps)
    # The stated span holds, so one wrong step moves the others too.
    free[_STEPS] = seen if (replaced & anchors).any() and curve is None else replaced
    values = fit.values
    values[_STEPS] = np.where(free[_STEPS], measured, default)
    values = problem.fit(values, free, misfit).values
    found = problem.curve(values)
    return Response(
        curve=found,
        black=max(float(np.interp(0, found, problem.codes)), 0),
        steps=Steps(stated, measured, values[_STEPS]),
        misfit=misfit,
        assumed_srgb=curve is None and decode is srgb.decode and not (anchored and bracketed),
    )


def stated_decode(bracket: Bracket, white: float) -> Decode:
    """The files' own curve up to `white`, or else sRGB's. Like that, it goes on below 0."""
    if (curve := bracket.source.curve) is None:
        return srgb.decode
    stored = np.linspace(0, (255 if bracket.frames.dtype == np.uint8 else 65535) / white, len(curve))
    light = curve / np.interp(1, stored, curve)
    return lambda values: np.sign(values) * np.interp(np.abs(values), stored, light)


def _plausible(stated: np.ndarray, under_srgb: np.ndarray) -> bool:
    """Whether some ordinary tone curve could make the stated steps true."""
    known = np.isfinite(stated)
    span, seen_span = stated[known].sum(), under_srgb[known].sum()
    return bool(max(abs(span), seen_span) < np.log(1.2) or 0.35 * seen_span < span < 3 * seen_span)


class _Curves:
    """The fit. Its parameters are the spline's coefficients, the black level, and the steps."""

    def __init__(self, patches: Patches, white: float, given: np.ndarray | None, decode: Decode) -> None:
        self.patches, self.given, self.decode = patches, given, decode
        self.codes = CODES if given is None else np.linspace(0, 1, len(given))
        flat = patches.values.reshape(*patches.usable.shape, -1)
        self.bins = np.rint(np.clip(flat / np.float32(white), 0, 1) * (len(CODES) - 1)).astype(np.int16)
        self.points = Comparagram(*np.zeros((4, 0), int))
        self.stated: np.ndarray | None = None
        self.anchors: np.ndarray | None = None

    def anchor(self, stated: np.ndarray, anchors: np.ndarray | None) -> None:
        """Fix the exponent: by the stated span of these steps or, with none, by sRGB's mid-tones."""
        self.stated, self.anchors = stated, anchors

    def curve(self, values: np.ndarray) -> np.ndarray:
        if self.given is not None:
            return self.given
        warp = np.append(0, np.cumsum(np.exp(np.clip(_basis() @ values[:_COEFFICIENTS], -8, 8))))
        zero = np.interp(min(values[_BLACK], 0.5), CODES, warp) + min(values[_BLACK], 0) * warp[1] / CODES[1]
        return self.decode((warp - zero) / (warp[-1] - zero))

    def gather(self, values: np.ndarray, *, guided: bool) -> None:
        """Make the comparagram, averaging each patch through the present curve."""
        curve = self.curve(values)
        light = np.interp(CODES, self.codes, curve).astype(np.float32)[self.bins].mean(axis=2)
        levels = np.interp(light, curve, self.codes)[..., None]

        def predict(pair: int, long: np.ndarray) -> np.ndarray:
            return self._shorter(curve, long, values[_STEPS][pair])

        self.points = comparagram(self.patches, levels, levels, predict if guided else None)

    def floor(self) -> float:
        """A first black level: film and video never reach 0, however short the exposure."""
        darkest = np.argmin(self.points.short)
        short, long = self.points.short[darkest], self.points.long[darkest]
        return float(np.clip(short - (long - short), 0, 0.2))

    def rough_steps(self, values: np.ndarray) -> np.ndarray:
        curve = self.curve(values)
        long, short = (np.interp(codes, self.codes, curve) for codes in (self.points.long, self.points.short))
        means = np.interp(CODES, self.codes, curve)[self.bins[..., 0]].mean(axis=1)
        steps = np.diff(np.log(np.maximum(means, 1e-5)))
        for pair in np.unique(self.points.pair):
            if (lit := (self.points.pair == pair) & (short > 0.004) & (long > 0.004)).any():
                steps[pair] = np.median(np.log(long[lit] / short[lit]))
        return steps

    def residual(self, values: np.ndarray) -> np.ndarray:
        steps = values[_STEPS][self.points.pair]
        return self.points.short - self._shorter(self.curve(values), self.points.long, steps)

    def misfit(self, values: np.ndarray) -> float:
        return max(excess_scatter(self.residual(values), self.points.error, 1.0), _LEAST_ERROR)

    def fit(self, start: np.ndarray, free: np.ndarray, misfit: float) -> Fit:
        # What the model misses, it misses alike at neighbouring points, so they count for fewer.
        error = np.hypot(self.points.error, _LEAST_ERROR + 2.5 * (misfit - _LEAST_ERROR))
        return robust_fit(lambda values: self.residual(values) / error, self._priors, start, free)

    def _shorter(self, curve: np.ndarray, long: np.ndarray, step: np.ndarray) -> np.ndarray:
        return np.interp(np.interp(long, self.codes, curve) * np.exp(-step), curve, self.codes)

    def _priors(self, values: np.ndarray) -> np.ndarray:
        spline, steps = values[:_COEFFICIENTS], values[_STEPS]
        priors = [np.diff(spline, 2) / 0.15, np.diff(spline, 3) / 0.03, spline / 0.7, [values[_BLACK] / 0.02]]
        if self.anchors is not None and self.stated is not None:
            off = np.nan_to_num(steps - self.stated)
            priors += [np.arcsinh(off / 0.1), [off[self.anchors].sum() / 1e-4]]
        elif self.given is None:
            black = max(values[_BLACK], 0)
            ours = np.interp(black + (1 - black) * _MID_TONES, CODES, self.curve(values))
            priors.append(np.diff(np.log(np.abs(ours) / self.decode(_MID_TONES) + 1e-12)) / 1e-3)
        return np.concatenate([*priors, steps / 100])
