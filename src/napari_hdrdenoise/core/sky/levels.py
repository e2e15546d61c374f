"""Each frame's transparency, from its stars, and its sky."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ..align.motion import transform
from ..calibrate.steps import Steps, as_exposures, needs_measuring
from ..compute.robust import clipped_mean, spread
from ..noise.model import FrameModel, black_pattern, stated_black, tiled
from ..types.bracket import Bracket, stated_exposures
from .stars import Stars

_FEWEST = 5
_LEAST_CLEAR_STEP = 0.003
_SKY_POINTS = 200_000


def star_steps(
    bracket: Bracket, stars: list[Stars], matrices: list[np.ndarray], reference: int, white: float
) -> Steps | None:
    """The exposure steps by aperture photometry, which changing seeing does not sway. None if it fails."""
    radius = float(np.clip(4 * max(each.width for each in stars), 4, 30))
    places = stars[reference].places
    # A cosmic ray can pass for a star, but not in two frames.
    elsewhere = [
        KDTree(each.places).query(transform(matrix, places))[0] < radius / 2
        for each, matrix in zip(stars, matrices, strict=True)
        if len(each.places)
    ]
    places = places[np.sum(elsewhere, axis=0) >= 2]
    fluxes = [
        _fluxes(frame, transform(matrix, places), radius, white)
        for frame, matrix in zip(bracket.frames, matrices, strict=True)
    ]
    measured, errors = np.full((2, len(bracket) - 1), np.nan)
    for pair, (short, long) in enumerate(pairwise(fluxes)):
        both = np.flatnonzero((short > 0) & (long > 0))
        if len(both) >= _FEWEST:
            brightest = both[np.argsort(-long[both])[: max(len(both) // 3, _FEWEST)]]
            share, error = clipped_mean(short[brightest] / long[brightest])
            measured[pair], errors[pair] = -np.log(share), error / share

    exposures = stated_exposures(bracket)
    stated = np.full(len(measured), np.nan) if exposures is None else np.diff(np.log(exposures))
    replaced = needs_measuring(stated, measured, errors, _LEAST_CLEAR_STEP) & (bracket.exposures is None)
    used = np.where(replaced, measured, stated)
    return Steps(stated, measured, used) if np.isfinite(used).all() else None


def _fluxes(frame: np.ndarray, places: np.ndarray, radius: float, white: float) -> np.ndarray:
    """NaN for a star that is near clipping, or not wholly in the frame."""
    offsets = np.arange(-int(radius) - 5, int(radius) + 6)
    centres = np.rint(places).astype(int)
    inside = ((centres + offsets[0] >= 0) & (centres + offsets[-1] < frame.shape[:2])).all(axis=1)
    y, x = centres[inside, :1, None] + offsets[:, None], centres[inside, 1:, None] + offsets
    stamps = frame.reshape(*frame.shape[:2], -1)[y, x].astype(float)
    distance = np.hypot(y - places[inside, :1, None], x - places[inside, 1:, None])
    light, share = stamps.mean(axis=3), np.clip(radius + 0.5 - distance, 0, 1)
    sky = [
        clipped_mean(ring)[0] if np.isfinite(ring).all() else np.nan
        for ring in light[:, np.hypot(offsets[:, None], offsets) > radius + 1.5]
    ]
    fluxes = np.full(len(places), np.nan)
    sums = ((light - np.reshape(sky, (-1, 1, 1))) * share).sum(axis=(1, 2))
    fluxes[inside] = np.where(stamps.max(axis=(1, 2, 3), initial=0) < 0.85 * white, sums, np.nan)
    return fluxes


def measure_skies(
    bracket: Bracket, matrices: list[np.ndarray], steps: Steps, white: float
) -> np.ndarray | None:
    """Each frame's sky in DN, (N, rows, columns, channels) by mosaic site; None if they share too little."""
    frames, shares = bracket.frames, as_exposures(steps.used) / as_exposures(steps.used)[-1]
    period = np.array((1, 1) if bracket.mosaic is None else bracket.mosaic.shape)
    points = np.random.default_rng(0).integers(0, frames.shape[1:3], (min(_SKY_POINTS, frames[0].size), 2))
    places = np.rint([transform(matrix, points) / period for matrix in matrices]).astype(int) * period
    places = places[:, ((places >= 0) & (places + period <= frames.shape[1:3])).all(axis=(0, 2))]

    pattern, skies = black_pattern(bracket), np.empty((len(frames), *period, frames[0, 0, 0].size))
    for y, x, channel in np.ndindex(skies.shape[1:]):
        frames_and_places = zip(map(np.atleast_3d, frames), places + np.array([y, x]), strict=True)
        values = np.array([frame[*at.T, channel] for frame, at in frames_and_places], float)
        values = values[:, (np.abs(values) < 0.9 * white).all(axis=0)]
        if values.shape[1] < 100:
            return None
        values -= pattern[:, y % pattern.shape[1], x % pattern.shape[2], None]
        # Against the longest frame, pixel by pixel: each frame's own median would differ with its noise.
        above = [clipped_mean(row - share * values[-1])[0] for row, share in zip(values, shares, strict=True)]
        skies[:, y, x, channel] = shares * np.median(values[-1]) + above
    return skies


def sky_black(bracket: Bracket, skies: np.ndarray, steps: Steps) -> float | None:
    """The stated black, or where the sky would be with no exposure if it did not change; None if unknown."""
    if (stated := stated_black(bracket)) is not None:
        return float(stated.mean())
    times = stated_exposures(bracket)  # a cloud dims the stars, not the sky
    if times is None or not np.isfinite(times).all():
        times = as_exposures(steps.used)
    if times.max() < 1.2 * times.min():
        return None
    levels = skies.mean(axis=(1, 2, 3))
    return float(np.clip(np.polyfit(times, levels, 1, w=times**-0.5)[1], min(0, levels.min()), levels.min()))


def with_sky_noise(frames: np.ndarray, model: FrameModel, period: int) -> FrameModel:
    """The model with each frame's own noise on the sky, which follows the moon and the temperature."""
    variance = model.variance.copy()
    for index, frame in enumerate(frames):
        signal = model.signal(frame, index)[:: max(1, len(frame) // 300) | 1]
        left, middle, right = signal[:, : -2 * period], signal[:, period:-period], signal[:, 2 * period :]
        level, noise = (left + middle + right).ravel() / 3, (left - 2 * middle + right).ravel() / np.sqrt(6)
        sky = np.isfinite(level) & (level <= np.nanpercentile(level, 80))
        # Clipped, since a median's deviation is coarse on whole numbers.
        sky &= np.abs(noise) <= 4.5 * spread(noise[sky]) + 1 / model.full
        unexplained = np.mean(noise[sky] ** 2) - np.mean(model.noise(level[sky], index))
        if abs(unexplained) > 0.05 * np.mean(noise[sky] ** 2):
            variance[index, 0] = max(variance[index, 0] + unexplained, variance[index, 0] / 10)
    return replace(model, variance=variance)


def level_sky(
    bracket: Bracket, skies: np.ndarray, steps: Steps, white: float, *, darkest: bool
) -> tuple[Bracket, float]:
    """Give all frames one sky per unit of exposure, the mean or the darkest of `skies` above black.

    Also returns the level at which all now clip.
    """
    exposures = as_exposures(steps.used)
    rates = skies / exposures[:, None, None, None]
    common = rates.min(axis=0) if darkest else np.average(rates, axis=0, weights=exposures)
    offsets = ((rates - common) * exposures[:, None, None, None]).astype(np.float32)
    levelled, white = bracket.frames.astype(np.float32), white - float(offsets.max())
    for frame, offset in zip(levelled, offsets, strict=True):
        frame -= offset[0, 0] if frame.ndim == 3 else tiled(offset[..., 0], frame.shape)
        np.minimum(frame, white, out=frame)
    return replace(bracket, frames=levelled, linear=True), white


def sky_changes(skies: np.ndarray, steps: Steps, model: FrameModel) -> bool:
    """Whether the skies, above black, differ by enough of their noise to matter."""
    exposures = as_exposures(steps.used)[:, None, None, None]
    excess = np.abs(skies - exposures * skies.sum(axis=0) / exposures.sum())
    return any(
        (excess[at] > 0.05 * model.full * np.sqrt(model.noise(sky / model.full, at))).any()
        for at, sky in enumerate(skies)
    )
