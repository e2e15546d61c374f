"""Measure the sensor from the bracket alone: clipping, black, ratios, response and noise."""

from dataclasses import dataclass, replace

import numpy as np

from ..compute.parallel import checkpoint, stage
from ..errors import InputError, require_choice
from ..noise.between_frames import (
    NoisePoints,
    Scatter,
    fit_noise,
    implied_black,
    measure_scatter,
    noise_points,
)
from ..noise.model import (
    POWERS,
    FrameModel,
    code_variance,
    frame_model,
    linearise,
    noise_at_iso,
    stated_black,
)
from ..noise.patches import Locate, Patches, sample_patches
from ..types.bracket import Bracket, exposure_order, is_lazy, stated_exposures, take
from ..types.sensor import Sensor
from .clipping import clipping_level
from .counters import as_counter
from .levels import Levels, fit_levels
from .recoveries import RECOVERIES, Samples, flat_samples, recover
from .response import fit_response, stated_decode
from .scans import tidy_scans
from .steps import Steps, as_exposures, step_warnings

__all__ = [
    "Calibration",
    "NoisePoints",
    "calibrate_bracket",
    "calibrate_sorted",
    "response_curves",
    "sort_and_tidy",
]

_NO_DATA = 1e25  # beyond this are infinities, and the values with which programs mark gaps
_ROUNDING_VARIANCE = 1 / 12
_SPLINE = "spline"  # the recovery of the response that all others start from


@dataclass(frozen=True, eq=False)
class Calibration:
    """All that is known of a bracket's frames, from short to long."""

    sensor: Sensor
    model: FrameModel
    steps: Steps
    misfit: float  # how far encoded frames stray from the response, as a fraction of white
    noise_points: list[NoisePoints]
    warnings: list[str]


def calibrate_bracket(
    bracket: Bracket, sensor: Sensor | None = None, *, response: str = _SPLINE
) -> Calibration:
    """Measure each value that `sensor` does not set."""
    return calibrate_sorted(sort_and_tidy(bracket)[0], sensor, response=response)


def sort_and_tidy(bracket: Bracket) -> tuple[Bracket, np.ndarray]:
    """The bracket sorted and tidied for calibration, and its frames' former indices."""
    frames = bracket.frames
    if frames.dtype.kind == "f" and not is_lazy(bracket) and (absurd := np.abs(frames) > _NO_DATA).any():
        bracket = replace(bracket, frames=np.where(absurd, np.float32(np.nan), frames))
    order = exposure_order(bracket)
    return tidy_scans(take(bracket, order)), order


def calibrate_sorted(
    bracket: Bracket,
    sensor: Sensor | None = None,
    locate: Locate | None = None,
    *,
    response: str = _SPLINE,
    known_steps: Steps | None = None,
    quick: bool = False,
) -> Calibration:
    """Calibrate frames that run from short to long, and that `locate` says have moved."""
    require_choice("response", response, (_SPLINE, *RECOVERIES))
    stage("Calibrating")
    given = sensor or Sensor()
    white = clipping_level(bracket) if given.white is None else given.white
    patches = sample_patches(bracket, white, locate, quick=quick)
    if bracket.linear is not False and not given.response:
        patches, given = as_counter(patches, given)
    checkpoint(0.3)
    found, steps, misfit, warnings = _fit_signal(bracket, patches, given, white, known_steps)
    checkpoint(0.7)

    exposures = as_exposures(steps.used)
    if response != _SPLINE and found.response and not given.response:
        if samples := _response_samples(patches, found, exposures):
            found = replace(found, response=tuple(recover(response, samples)))
        else:
            warnings.append(f"The frames say too little for the {response} response, so the spline is used.")
    full = _full_scale(found, patches)
    scatter = _scatter(patches, found, exposures, full)
    if found.black is None:
        black = implied_black(scatter) * full
        found = replace(found, black=black)
        warnings.append(
            f"The frames do not reveal their black level, so {black:.4g} DN, the least that their noise "
            "allows, is used. Give the black level, or bias frames, for absolute values."
        )
        full = _full_scale(found, patches)
        scatter = _scatter(patches, found, exposures, full)
    if not len(scatter.signal) and None in (given.gain, given.read_noise):
        warnings.append("Too few pixels are well exposed to measure the noise, so the sigma is too small.")

    found = _fit_noise(bracket, found, scatter, full)
    model = frame_model(bracket, found, exposures, full)
    points = noise_points(scatter, model.variance, [shot.iso for shot in bracket.source.shots], full)
    return Calibration(found, model, steps, misfit, points, warnings)


def response_curves(bracket: Bracket, calibration: Calibration) -> dict[str, np.ndarray]:
    """The curve by each recovery that the frames allow, given their default calibration. Empty if linear."""
    sensor = calibration.sensor
    if not sensor.response:
        return {}
    patches = sample_patches(sort_and_tidy(bracket)[0], sensor.white)
    samples = _response_samples(patches, sensor, calibration.model.exposures)
    others = {name: recover(name, samples) for name in RECOVERIES} if samples else {}
    return {_SPLINE: np.array(sensor.response), **others}


def _response_samples(patches: Patches, sensor: Sensor, exposures: np.ndarray) -> Samples | None:
    white = sensor.white or 1
    return flat_samples(patches, white, (sensor.black or 0) / white, exposures, np.array(sensor.response))


def _fit_signal(
    bracket: Bracket, patches: Patches, given: Sensor, white: float | None, known_steps: Steps | None
) -> tuple[Sensor, Steps, float, list[str]]:
    """The sensor with its black, white and response, the exposure steps, and the misfit."""
    exposures = stated_exposures(bracket)
    stated = np.full(len(bracket) - 1, np.nan) if exposures is None else np.diff(np.log(exposures))
    fixed = bracket.exposures is not None
    if known_steps:
        stated, fixed = known_steps.used, True
    warnings = []

    if bracket.linear and given.response:
        raise InputError(
            f"{bracket.source.name}: these frames are linear, but the sensor has a response curve."
        )
    if bracket.linear is not False and not given.response:
        tiles = stated_black(bracket)
        black = given.black if given.black is not None or tiles is None else float(tiles.mean())
        levels = fit_levels(patches, stated, black, fix_steps=fixed, fix_black=given.black is not None)
        if bracket.linear or bracket.mosaic is not None or _looks_linear(bracket, levels, white):
            if white is not None and white <= (levels.black or 0):
                raise InputError(f"{bracket.source.name}: the frames hold nothing above their black level.")
            if bracket.linear is None and bracket.frames.ndim == 4 and np.isnan(stated).all():
                warnings.append("The frames were taken as linear; say so if they went through a tone curve.")
            sensor = replace(given, black=levels.black, white=white)
            steps = known_steps or levels.steps
            return sensor, steps, 0, step_warnings(bracket, steps) + warnings

    if white is None:
        white = _nominal_white(float(patches.values.max()))
    elif given.white is None and white > 0.96 * _nominal_white(white):  # compression smears the pile below it
        white = _nominal_white(white)
    curve = None if given.response is None else np.array(given.response)
    decode = stated_decode(bracket, white)
    response = fit_response(
        patches, white, stated, fix_steps=fixed, black=given.black, curve=curve, decode=decode
    )
    if response.assumed_srgb:
        warnings.append(
            "No stated exposures fix the tone curve's contrast, so sRGB-like mid-tones are assumed."
        )
    sensor = replace(given, black=response.black * white, white=white, response=tuple(response.curve))
    return sensor, response.steps, response.misfit, step_warnings(bracket, response.steps) + warnings


def _looks_linear(bracket: Bracket, levels: Levels, white: float | None) -> bool:
    """Behind a tone curve, frames bend against each other, and differ less than their exposures do."""
    stated, measured = levels.steps.stated, levels.steps.measured
    known = np.isfinite(stated) & np.isfinite(measured)
    if stated[known].sum() > np.log(1.5):
        exponent = measured[known].sum() / stated[known].sum()
        if exponent < 0.75 or (exponent < 1.15 and levels.bend < 0.002):
            return bool(exponent >= 0.75)
    if bracket.frames.ndim == 4 and bracket.frames.dtype == np.uint8:
        return False
    # sRGB is a power law about a point below 0.
    below_zero = white is not None and levels.free_black < -0.005 * white
    return levels.bend < 0.01 and not below_zero


def _nominal_white(top: float) -> float:
    """The end of the range of floats that went through a tone curve."""
    return next((white for white in (1.0, 255.0, 65535.0) if top <= white), top)


def _full_scale(sensor: Sensor, patches: Patches) -> float:
    """The DN that count as a signal of 1."""
    if sensor.white is not None:
        return sensor.white - (0 if sensor.response else sensor.black or 0)
    return float(np.abs(patches.values - (sensor.black or 0)).max()) or 1.0


def _scatter(patches: Patches, sensor: Sensor, exposures: np.ndarray, full: float) -> Scatter:
    if sensor.response:
        signal = linearise(patches.values, np.array(sensor.response), full)
    else:
        signal = (patches.values - np.float32(sensor.black or 0)) / np.float32(full)
    return measure_scatter(patches, signal, exposures, white_noise=not sensor.response)


def _fit_noise(bracket: Bracket, sensor: Sensor, scatter: Scatter, full: float) -> Sensor:
    """The sensor with a gain and a read noise for each ISO of the bracket."""
    of_frames = [shot.iso for shot in bracket.source.shots]
    isos = list(dict.fromkeys(of_frames))
    sensor = replace(sensor, iso=sensor.iso or isos[0])
    sure = scatter.variance[scatter.error < 0.1]
    if sensor.gain is None and len(isos) == 1 and (not sure.size or sure.max() < 3 * sure.min()):
        sensor = replace(sensor, gain=bracket.source.shots[0].gain)  # one level of sky cannot tell it
    gains, reads = np.array([noise_at_iso(sensor, iso) for iso in isos], float).T
    code_noise = np.nan if sensor.code_noise is None else sensor.code_noise
    given = np.concatenate([gains / full, (reads / full) ** 2, [code_noise**2]])
    group = np.array([isos.index(iso) for iso in of_frames])
    amplification = np.array([iso / isos[0] if iso and isos[0] else 1 for iso in isos])
    code_terms = code_variance(np.array(sensor.response), full) if sensor.response else np.zeros(len(POWERS))
    values = fit_noise(scatter, group, amplification, code_terms, given)
    if bracket.frames.dtype.kind == "u":
        rounded = slice(-1, None) if sensor.response else slice(len(isos), -1)
        least = _ROUNDING_VARIANCE / (1 if sensor.response else full**2)
        values[rounded] = np.maximum(values[rounded], least * np.isnan(given[rounded]))
    gains = np.where(np.isnan(gains), values[: len(isos)] * full, gains)
    reads = np.where(np.isnan(reads), np.sqrt(values[len(isos) : -1]) * full, reads)
    return replace(
        sensor,
        gain=gains[0],
        read_noise=reads[0],
        iso=isos[0],
        other_isos={iso: (gains[at], reads[at]) for at, iso in enumerate(isos) if at and iso},
        code_noise=np.sqrt(values[-1]) if sensor.response else None,
    )
