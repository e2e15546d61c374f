"""The unit of a merge, which never depends on what the picture shows."""

import numpy as np

from ...core.calibrate import Calibration
from ...core.types.bracket import Bracket, stated_exposures
from ...core.types.radiance import PHOTOGRAPH_UNIT
from ...core.types.source import Shot


def shortest_seconds(bracket: Bracket, calibration: Calibration) -> float | None:
    """The shortest frame's true time, through the longest that states one: a shutter errs least there."""
    stated = stated_exposures(bracket)
    if stated is None or (not bracket.exposures and all(shot.factor for shot in bracket.source.shots)):
        return None
    longest = np.flatnonzero(np.isfinite(stated))[-1]
    return float(stated[longest] / calibration.model.exposures[longest])


def unit_of(bracket: Bracket, calibration: Calibration) -> tuple[str, float]:
    """The result's unit, and how many of it a signal of 1 is."""
    sensor, declared = calibration.sensor, bracket.source.shots[0].white
    if bracket.source.camera and declared and sensor.white and declared > sensor.white / 2:
        # The measured level shows only where something clips, and the scale must not follow the scene.
        return PHOTOGRAPH_UNIT, calibration.model.full / (declared - (sensor.black or 0))
    if bracket.source.camera or sensor.response:
        return PHOTOGRAPH_UNIT, 1.0
    longest, model = bracket.source.shots[-1], calibration.model
    if longest.rate_factor:
        return longest.unit, float(model.full * model.exposures[-1] / longest.rate_factor)
    unit, seconds = longest.unit or "DN", shortest_seconds(bracket, calibration)
    return (f"{unit}/s", model.full / seconds) if seconds else (unit, model.full)


def light_gathered(shot: Shot, seconds: float) -> float:
    """Relative to one second at f/1 and ISO 100."""
    return seconds * (shot.iso or 100) / 100 / (shot.f_number or 1) ** 2
