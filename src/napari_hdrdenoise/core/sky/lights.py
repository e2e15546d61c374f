"""A night's frames, corrected one at a time, and what each shows of the stars and the sky."""

from dataclasses import dataclass, replace

import numpy as np

from ..calibration_frames import Corrections
from ..calibration_frames.defects import Places, patch, stuck_pixels
from ..calibration_frames.masters import sample_of
from ..compute.robust import clipped_mean, spread
from ..noise.model import black_pattern, tiled
from ..types.bracket import Bracket, take
from .stars import FWHM_PER_SIGMA, Stars, aperture_fluxes, find_stars, grey

_F = np.float32
_NEARLY_WHITE = 0.98  # sensors bend before they clip
_NO_DATA = 1e25  # beyond this are infinities, and the values with which programs mark gaps
_STUCK_IN = 5  # frames

# The bits of a sample's state.
PATCHED, CLIPPED, MISSING, REJECTED = 1, 2, 4, 8


@dataclass(frozen=True, eq=False)
class Lights:
    bracket: Bracket  # as stored
    corrections: Corrections | None
    white: float | None
    stuck: Places | None = None  # hot pixels that no dark frame told of

    @property
    def period(self) -> tuple[int, ...]:
        return (1, 1) if self.bracket.mosaic is None else self.bracket.mosaic.shape

    def take(self, order: np.ndarray) -> "Lights":
        corrections = self.corrections and self.corrections.take(order)
        return replace(self, bracket=take(self.bracket, order), corrections=corrections)

    def load(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A corrected frame in DN, with NaN for no data; and each pixel's state."""
        stored = self.bracket.frames[index]
        if self.corrections:
            frame = self.corrections.apply(index, stored)
        else:
            frame = stored.astype(_F)
            if self.bracket.source.shots[index].black is not None:
                frame -= tiled(black_pattern(self.bracket)[index], frame.shape)
        if (padding := _padding(stored)) is not None:
            frame[padding] = np.nan
        state = np.zeros(frame.shape[:2], np.uint8)
        if self.white is not None:
            state = _any_colour(stored >= self._limit(stored.dtype)).view(np.uint8)
            state *= CLIPPED
        if self.corrections:
            state[self.corrections.defects] = PATCHED
        if self.stuck:
            patch(frame, self.stuck, self.period)
            state[self.stuck[:2]] = PATCHED
        if stored.dtype.kind == "f" or self.corrections or padding is not None:
            missing = ~(np.abs(frame) < _NO_DATA)
            frame[missing], state[_any_colour(missing)] = np.nan, MISSING
        return frame, state

    def _limit(self, dtype: np.dtype) -> float:
        limit = _NEARLY_WHITE * (self.white or 0)
        return int(limit) if dtype.kind == "u" else limit  # whole numbers compare quicker

    def with_stuck_pixels(self) -> "Lights":
        """Judged in a few of the longer frames, spread over the night."""
        count = len(self.bracket)
        some = np.unique(
            np.linspace(count // 2 if count > 2 * _STUCK_IN else 0, count - 1, _STUCK_IN).round()
        )
        stuck = stuck_pixels((self.load(int(index))[0] for index in some), self.period)
        return replace(self, stuck=stuck if len(stuck[0]) else None)


def _any_colour(mask: np.ndarray) -> np.ndarray:
    return mask if mask.ndim == 2 else mask[..., 0] | mask[..., 1] | mask[..., 2]


def _padding(stored: np.ndarray) -> np.ndarray | None:
    """The zeros with which another program filled a border, if the sky is clear of 0."""
    if max((edge == 0).mean() for edge in (stored[0], stored[-1], stored[:, 0], stored[:, -1])) < 0.05:
        return None
    lit = (sample := sample_of(stored))[sample != 0]
    return (
        stored == 0
        if not lit.size or np.median(lit) > 4 * max(spread(lit), 1e-30) + (stored.dtype.kind == "u")
        else None
    )


@dataclass(frozen=True, eq=False)
class Look:
    """One frame, measured on its own pixels."""

    stars: Stars
    fluxes: np.ndarray  # DN; NaN for a star that cannot be measured
    sky: np.ndarray  # DN with the black level, for each colour
    variance: np.ndarray  # of the sky, for each colour
    fwhm: float  # pixels

    @property
    def blank(self) -> bool:
        return not np.isfinite(self.sky).all() or not (self.variance.any() or len(self.stars.places))


def aperture(stars: Stars) -> float:
    """The radius that holds nearly all of such stars' light, so that the seeing does not sway it."""
    return float(np.clip(3 * FWHM_PER_SIGMA * stars.width, 5, 30))


def look_at(lights: Lights, index: int, binning: int, radius: float) -> Look:
    (frame, state), mosaic = lights.load(index), lights.bracket.mosaic
    image = grey(frame, mosaic)
    stars = find_stars(image, binning)
    state &= CLIPPED | MISSING
    fluxes = aperture_fluxes(image, state, stars.places, radius)

    if mosaic is None:
        skies = np.array([_sky(plane) for plane in np.moveaxis(np.atleast_3d(frame), 2, 0)])
    else:
        sites = np.array(
            [_sky(frame[y :: len(mosaic), x :: mosaic.shape[1]]) for y, x in np.ndindex(mosaic.shape)]
        )
        skies = np.array([sites[mosaic.ravel() == colour].mean(axis=0) for colour in range(3)])
    blurred = 0 if mosaic is None else 0.5  # the variance that `grey` adds
    fwhm = FWHM_PER_SIGMA * float(np.sqrt(max(stars.width**2 - blurred, 0.1)))
    return Look(stars, fluxes, skies[:, 0], skies[:, 1], fwhm)


def _sky(plane: np.ndarray) -> tuple[float, float]:
    """Its level, and its variance from second differences, which a gradient does not reach."""
    rows = plane[:: max(1, plane.size // 60_000)]
    left, middle, right = rows[:, :-2], rows[:, 1:-1], rows[:, 2:]
    level, noise = (left + middle + right).ravel() / 3, (left - 2 * middle + right).ravel() / _F(np.sqrt(6))
    if (present := np.isfinite(level)).sum() < 100:
        return np.nan, np.nan
    level, noise = level[present], noise[present]
    # The noise where the level is the sky's: a nebula's own would pass for a higher gain.
    away = np.abs(level - (sky := clipped_mean(level[::7])[0]))
    noise = noise[away <= np.percentile(away[::7], 50)]
    # Clipped, since a median's deviation is coarse on whole numbers.
    width = max(spread(noise[::7]), float(np.percentile(np.abs(noise[::7]), 90)) / 1.64)
    return sky, float(np.mean(noise[np.abs(noise) <= 4.5 * width] ** 2))
