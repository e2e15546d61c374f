"""What a merged image says about itself: the metadata behind reports and tables."""

from typing import Any

import numpy as np

from ...core.align.motion import describe_motion
from ...core.calibrate.steps import as_exposures
from ...core.types.bands import BandedRadiance
from ...core.types.merged import Merged
from ...core.types.radiance import PHOTOGRAPH_UNIT, Flag, Radiance
from ...core.types.sensor import sensor_to_json
from ..options import MergeOptions
from .locate import Located
from .units import shortest_seconds

_BULKY = ("header", "wcs_tables", "noise_spectra")


def describe_frames(located: Located) -> list[dict[str, Any]]:
    """One row for each frame, from short to long."""
    bracket, calibration, indices = located.bracket, located.calibration, located.indices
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
            "motion": describe_motion(located.motions[at], bracket.frames.shape[1:]),
        }
        for at, shot in enumerate(bracket.source.shots)
    ]


def describe(located: Located, options: MergeOptions) -> dict[str, Any]:
    """What carries over from the files, and how the image was made."""
    source, reference = located.bracket.source, located.reference
    metadata = {"name": source.name, **source.metadata}
    if header := source.shots[reference].header:
        metadata["header"] = list(header)
    if tables := source.shots[reference].wcs_tables:
        metadata["wcs_tables"] = tables
    seconds, shortest = shortest_seconds(located.bracket, located.calibration), source.shots[0]
    if seconds and located.unit == PHOTOGRAPH_UNIT:
        metadata["to_common_scale"] = (shortest.f_number or 1) ** 2 / (seconds * (shortest.iso or 100) / 100)
    parameters = {**options.parameters(), "reference": int(located.indices[reference])}
    return {
        **metadata,
        "frames": describe_frames(located),
        "parameters": parameters,
        "warnings": located.warnings,
    }


def with_findings(metadata: dict[str, Any], merged: Merged) -> dict[str, Any]:
    moved = np.count_nonzero(merged.flags & np.uint8(Flag.MOVED)) / merged.flags.size
    warnings = [*metadata["warnings"], *merged.warnings]
    return {**metadata, "moved": moved, "misfit": merged.misfit, "warnings": warnings}


def report(radiance: Radiance | BandedRadiance) -> dict[str, Any]:
    """What ``--report`` writes."""
    kept = {key: value for key, value in radiance.metadata.items() if key not in _BULKY}
    sensor = radiance.sensor and sensor_to_json(radiance.sensor)
    return {"format": "hdrdenoise-report", "version": 1, **kept, "unit": radiance.unit, "sensor": sensor}
