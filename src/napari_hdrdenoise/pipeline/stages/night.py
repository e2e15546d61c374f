"""From a night's survey to all that stacking needs: exposures, skies, the sensor and a comet's motion."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.align.motion import Motion, moved
from ...core.calibrate import Calibration, calibrate_sorted
from ...core.calibrate.steps import Steps
from ...core.calibration_frames import common_ceiling
from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.noise.model import frame_model, stated_black, tiled
from ...core.sky.comet import comet_velocity
from ...core.sky.lights import CLIPPED, Lights
from ...core.sky.resample import Resampler
from ...core.sky.stack import Night, midmean
from ...core.sky.transparency import throughputs, transparencies
from ...core.types.bracket import Bracket, loaded, stated_exposures, take
from ...core.types.frame_source import LazyFrames
from ...core.types.sensor import Sensor
from ..options import MergeOptions
from .star_field import Survey, moments

_CLOUDED = 0.5  # the transparency below which a frame is left out
_VARIANCE_ERROR = 0.015  # relative, of a sky's
_UNDERSAMPLED = 2.0  # pixels of FWHM
_SENSOR_FRAMES, _SENSOR_VALUES = 6, 30_000_000  # that the sensor is measured on


class Exposed(NamedTuple):
    survey: Survey  # in the order of the exposures that the stars give
    steps: Steps
    exposures: np.ndarray  # the shortest is 1
    measured: np.ndarray  # transparencies; NaN where unknown
    used: np.ndarray


def weigh_exposures(survey: Survey) -> Exposed | None:
    """The stated times in clear sky, and the stars' word through cloud. None if neither tells."""
    bracket = survey.lineup.bracket
    found, errors = throughputs(survey.looks, survey.placements, survey.anchor.places, survey.radius)
    stated = stated_exposures(bracket)
    if stated is None or not np.isfinite(stated).all():
        if not np.isfinite(found).all():
            return None
        logs = found * (np.ptp(found) > 0.1)  # repeats keep one exposure, unless they clearly differ
        known = np.zeros(0) if stated is None else (np.log(stated) - logs)[np.isfinite(stated)]
        from_stars = np.exp(logs + (np.median(known) if known.size else 0))
        times = from_stars if stated is None else np.where(np.isfinite(stated), stated, from_stars)
        survey = survey.noting("No usable exposures are stated, so the pixels give their ratios.")
    else:
        times = stated
    measured, used = transparencies(found, errors, times)

    # A frame whose time is wrongly stated is dim too, but so is its sky.
    noise, clear = np.array([look.variance.mean() for look in survey.looks]), ~(measured < 0.8)
    usual = np.array(
        [np.median(noise[like]) if (like := clear & (times == t)).any() else np.inf for t in times]
    )
    clouded = (measured < _CLOUDED) & (noise > 0.7 * usual) & (clear.sum() >= max(len(clear) / 2, 3))
    clouded[survey.lineup.reference] = False
    survey = survey.without(clouded, f"cloud took over {1 - _CLOUDED:.0%} of the stars' light")
    times, measured, used = (each[~clouded] for each in (times, measured, used))
    if bracket.exposures:
        used = np.ones(len(used))
    if (odd := np.abs(np.log(measured)) > (0.2 if bracket.exposures else 0.05)).any():
        shares = " to ".join(dict.fromkeys(f"{end(measured[odd]):.0%}" for end in (np.min, np.max)))
        survey = survey.noting(
            f"{survey.names(odd)}: the stars are {shares} as bright as the stated exposure implies, "
            + ("which is used." if bracket.exposures else "and that was allowed for.")
        )

    order = np.lexsort((moments(survey.lineup), times * used))  # through cloud, not that of the times
    times, measured, used = (each[order] for each in (times, measured, used))
    given = np.full(len(times), np.nan) if stated is None else times
    steps = Steps(*(np.diff(np.log(each)) for each in (given, times * measured, times * used)))
    return Exposed(survey.take(order), steps, times * used / (times * used)[0], measured, used)


def follow_comet(survey: Survey, wanted: bool) -> tuple[Survey, list[Motion]]:
    """The frames' motions: with the stars, or with what moves among them if that is `wanted`."""
    times = moments(survey.lineup)
    velocity = comet_velocity(
        [look.stars for look in survey.looks], survey.placements, times, expected=wanted
    )
    if wanted:
        if velocity is None:
            raise InputError(
                f"{survey.lineup.bracket.source.name}: nothing was found that moves steadily among the "
                "stars; --align comet needs a target that shows in each of three or more frames."
            )
        offsets = np.outer(times - times[survey.lineup.reference], velocity)
        return survey, [each.motion(by) for each, by in zip(survey.placements, offsets, strict=True)]
    if velocity is not None:
        survey = survey.noting(
            f"Something moves {np.hypot(*velocity) * np.ptp(times):.0f} pixels among the stars, and is "
            "smeared or left out. To stack on it, use --align comet."
        )
    return survey, [each.motion() for each in survey.placements]


def plan_night(
    exposed: Exposed, motions: list[Motion], options: MergeOptions, quick: bool
) -> tuple[Night, Bracket, Calibration]:
    """Also the frames as an ordinary bracket, with one sky and one clipping level, and their calibration."""
    stage("Calibrating")
    survey, exposures = exposed.survey, exposed.exposures
    lights, given = survey.lights, survey.lineup.known or Sensor()
    skies, variances = (
        np.array([getattr(look, name) for look in survey.looks]) for name in ("sky", "variance")
    )
    black = _black(lights.bracket, skies, exposures / exposed.used) if given.black is None else given.black

    def levelled(black: float, darkest: bool) -> tuple[Bracket, float | None, np.ndarray]:
        rates = (skies - black) / exposures[:, None]
        common = rates.min(axis=0) if darkest else midmean(rates, exposures)
        offsets = (rates - common) * exposures[:, None]
        if (offsets**2 <= 0.1**2 * variances).all():
            offsets[:] = 0
        return *_with_offsets(survey.lineup.bracket, lights, offsets), common

    def fit(black: float | None) -> Calibration:
        bracket, ceiling, _ = levelled(black or 0, darkest=False)
        count = np.clip(_SENSOR_VALUES // np.prod(bracket.frames.shape[1:]), 2, _SENSOR_FRAMES)
        some = np.unique(np.linspace(0, len(bracket) - 1, count).round().astype(int))
        if exposures[-1] < 1.2:  # of repeats, the first and the last are the odd ones
            some = np.argsort(np.abs(variances.mean(axis=1) - np.median(variances.mean(axis=1))))
            some = np.sort(some[: min(count, 4)])
        steps = np.diff(np.log(exposures[some]))
        follow = (
            None if all(motions[at].still for at in some) else partial(_follow, [motions[at] for at in some])
        )
        known = replace(given, black=black, white=ceiling)
        return calibrate_sorted(
            loaded(take(bracket, some)), known, follow, known_steps=Steps(steps, steps, steps), quick=quick
        )

    calibration = fit(black)
    black, warnings = calibration.sensor.black or 0.0, calibration.warnings
    sensor = _plausible(calibration, given, survey, skies - black, variances, warnings)
    isos = np.array([shot.iso or np.nan for shot in lights.bracket.source.shots])
    gains = (sensor.gain or 0) * np.nan_to_num(isos / (sensor.iso or np.nan), nan=1)

    # Light that is taken out leaves its noise, which then counts as read noise.
    bracket, ceiling, darkest = levelled(black, darkest=True)
    full = calibration.model.full if ceiling is None else ceiling - black
    variances = np.maximum(variances, (1e-7 * full) ** 2)
    model = frame_model(bracket, replace(sensor, white=ceiling), exposures, full)
    unlit = variances.mean(axis=1) - gains * exposures * darkest.mean()
    model.variance[:, 0], model.variance[:, 1] = (
        np.maximum(unlit, variances.mean(axis=1) / 100) / full**2,
        gains / full,
    )
    calibration = replace(
        calibration,
        sensor=replace(sensor, white=lights.white),
        model=model,
        steps=exposed.steps,
        warnings=warnings,
    )

    fwhms = np.array([look.fwhm for look in survey.looks])
    fwhm = float(midmean(fwhms, exposures))
    dithered = sum(not motion.still for motion in motions) >= 2
    resampler = Resampler(bracket.mosaic, options.demosaic, dithered, fwhm < _UNDERSAMPLED)
    places = survey.anchor.places[: 0 if options.align == "comet" else None]  # there they are intruders
    night = Night(lights, motions, resampler, black, exposures * full, skies, variances, gains, places, fwhm)
    return night, bracket, calibration


def qualities(exposed: Exposed, night: Night) -> list[dict[str, Any]]:
    """For each frame's row in the report."""
    rows = zip(exposed.survey.looks, exposed.measured, night.weights, strict=True)
    return [
        {
            "fwhm": round(look.fwhm, 2) if len(look.stars.places) else None,
            "sky": float(f"{look.sky.mean() - night.black:.5g}"),
            "transparency": round(float(transparency), 4) if np.isfinite(transparency) else None,
            "weight": float(f"{weight:.4g}"),
        }
        for look, transparency, weight in rows
    ]


def _follow(motions: list[Motion], frame: int, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return tuple(moved(motions[frame], np.stack([y, x], axis=1)).T)


def _black(bracket: Bracket, skies: np.ndarray, times: np.ndarray) -> float | None:
    """The stated black, or where the sky would be with no exposure if it did not change; None if unknown."""
    if (stated := stated_black(bracket)) is not None:
        return float(stated.mean())
    if times.max() < 1.2 * times.min():
        return None
    levels = skies.mean(axis=1)
    return float(np.clip(np.polyfit(times, levels, 1, w=times**-0.5)[1], min(0, levels.min()), levels.min()))


def _with_offsets(bracket: Bracket, lights: Lights, offsets: np.ndarray) -> tuple[Bracket, float | None]:
    """The corrected frames less (N, C) offsets, made on demand; and the level at which all of them clip."""
    if not (offsets.any() or lights.corrections or lights.stuck):
        return replace(bracket, linear=True), lights.white
    white = common_ceiling(lights.corrections) if lights.corrections else lights.white
    ceiling = None if white is None else float(np.float32(white - offsets.max()))

    def read(index: int) -> np.ndarray:
        (frame, state), offset = lights.load(index), offsets[index].astype(np.float32)
        frame -= offset if bracket.mosaic is None else tiled(offset[bracket.mosaic], frame.shape)
        if ceiling is not None:
            np.minimum(frame, ceiling, out=frame)
            if frame.ndim == 2:  # in colour, the state does not say which one clipped
                frame[state == CLIPPED] = ceiling
        return frame

    frames: Any = LazyFrames(bracket.frames.shape, np.dtype(np.float32), read)
    stated = stated_black(bracket)
    black = None if stated is None else np.full((1, 1), stated.mean())
    source = replace(bracket.source, shots=tuple(replace(shot, black=black) for shot in bracket.source.shots))
    return replace(bracket, frames=frames, linear=True, source=source), ceiling


def _plausible(
    fitted: Calibration,
    given: Sensor,
    survey: Survey,
    light: np.ndarray,
    variances: np.ndarray,
    warnings: list[str],
) -> Sensor:
    """The sensor with a gain that the sky's noise bears out. One level of sky cannot tell it by itself."""
    sensor, corrections = fitted.sensor, survey.lights.corrections
    if given.gain is not None or sensor.other_isos:
        return sensor
    last = np.argsort(variances.mean(axis=1))[-max(len(variances) // 4, 1)]
    sky, variance = float(light[last].mean()), float(variances[last].mean())
    photons_only = variance / sky if sky > np.sqrt(variance) / 10 else np.inf
    most = 1.15 * photons_only if given.black is not None else np.inf  # a guessed black proves nothing
    points = np.concatenate([each.model for each in fitted.noise_points] or [np.ones(1)])
    read = (corrections and corrections.unlit_noise) or given.read_noise
    from_sky = (variance - read**2) / sky if read and variance > 1.2 * read**2 and most < np.inf else None
    plain_sky = read and variance > 2 * read**2 and not (corrections and corrections.flat is not None)
    candidates = (  # the surest first
        from_sky if plain_sky else None,
        _photon_transfer(light.ravel(), variances.ravel()),
        sensor.gain if points.max() > 2 * points.min() else None,
        survey.lights.bracket.source.shots[0].gain,
        from_sky,
        sensor.gain if (sensor.gain or 0) > photons_only / 10 or photons_only == np.inf else None,
    )
    if (gain := next((each for each in candidates if each and 0 < each < most), None)) == sensor.gain:
        return sensor
    if gain is None:
        if photons_only == np.inf:
            return sensor
        gain = photons_only
        warnings.append(
            f"The frames do not reveal their gain, so the sky's noise is taken for photon noise: {gain:.3g} "
            "DN per electron. Give the gain, or bias frames, for the sigma of bright stars."
        )
    left = np.sqrt(max(variance - gain * sky, 1e-4 * variance))
    return replace(sensor, gain=gain, read_noise=given.read_noise or float(left))


def _photon_transfer(light: np.ndarray, variances: np.ndarray) -> float | None:
    """The gain from skies of several levels, if they tell it to a fifth."""
    if variances.min() <= 0 or np.ptp(light) <= 0 or variances.max() < 1.1 * variances.min():
        return None
    line, spread = np.polyfit(light, variances, 1, w=1 / variances, cov="unscaled")
    misses = np.polyval(line, light) / variances - 1
    scatter = max(np.sqrt(misses @ misses / max(len(light) - 2, 1)), _VARIANCE_ERROR)
    return float(line[0]) if line[0] > 5 * scatter * np.sqrt(spread[0, 0]) else None
