"""What a merged image says about itself: its unit, and the metadata behind reports and tables."""

from typing import Any

import numpy as np

from ..core.align.motion import describe_motion
from ..core.calibrate import Calibration
from ..core.calibrate.steps import as_exposures
from ..core.types.bracket import Bracket, stated_exposures
from ..core.types.radiance import PHOTOGRAPH_UNIT, Radiance
from ..core.types.sensor import sensor_to_json
from .align import Aligned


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
    seconds = shortest_seconds(bracket, calibration)
    return ("DN/s", calibration.model.full / seconds) if seconds else ("DN", calibration.model.full)


def describe_frames(aligned: Aligned) -> list[dict[str, Any]]:
    """One row for each frame, from short to long."""
    bracket, calibration, indices = aligned.bracket, aligned.calibration, aligned.indices
    steps = calibration.steps
    measured = as_exposures(np.where(np.isnan(steps.measured), steps.used, steps.measured))
    has_evidence = np.append(np.isfinite(steps.measured).any(), np.isfinite(steps.measured))
    return [
        {
            "file": shot.file,
            "index": int(indices[at]),
            "stated_seconds": bracket.exposures[at] if bracket.exposures else shot.seconds,
            "iso": shot.iso,
            "f_number": shot.f_number,
            "exposure": float(calibration.model.exposures[at]),
            "measured": float(measured[at]) if has_evidence[at] else None,
            "motion": describe_motion(aligned.motions[at], bracket.frames.shape[1:]),
        }
        for at, shot in enumerate(bracket.source.shots)
    ]


def describe_source(bracket: Bracket, calibration: Calibration, reference: int) -> dict[str, Any]:
    """What carries over from the files."""
    metadata = {"name": bracket.source.name, **bracket.source.metadata}
    if header := bracket.source.shots[reference].header:
        metadata["header"] = list(header)
    seconds, shortest = shortest_seconds(bracket, calibration), bracket.source.shots[0]
    if seconds and unit_of(bracket, calibration)[0] == PHOTOGRAPH_UNIT:
        metadata["to_common_scale"] = (shortest.f_number or 1) ** 2 / (seconds * (shortest.iso or 100) / 100)
    return metadata


def report(radiance: Radiance) -> dict[str, Any]:
    """What ``--report`` writes."""
    kept = {key: value for key, value in radiance.metadata.items() if key not in ("header", "noise_spectra")}
    sensor = radiance.sensor and sensor_to_json(radiance.sensor)
    return {"format": "hdrdenoise-report", "version": 1, **kept, "unit": radiance.unit, "sensor": sensor}
