"""What a merged image says about itself: the metadata behind reports and tables."""

from functools import partial
from typing import Any

import numpy as np

from ...core.align.motion import describe_motion, moved
from ...core.calibrate.steps import as_exposures
from ...core.types.bands import BandedRadiance
from ...core.types.merged import Merged
from ...core.types.radiance import PHOTOGRAPH_UNIT, Flag, Radiance
from ...core.types.sensor import sensor_to_json
from ...core.types.source import Camera
from ...io.metadata.tags import wraps
from ..options import MergeOptions
from .locate import Located
from .units import light_gathered, shortest_seconds

_BULKY = ("header", "wcs_tables", "noise_spectra", "tags", "camera_colours")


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
            **(located.qualities[at] if located.qualities else {}),
        }
        for at, shot in enumerate(bracket.source.shots)
    ]


def describe(located: Located, options: MergeOptions) -> dict[str, Any]:
    """What carries over from the files, and how the image was made."""
    source, reference = located.bracket.source, located.reference
    metadata = {"name": source.name, **source.metadata}
    if source.shots[reference].header:
        metadata["header"], tables = _header(located)
        metadata |= {"wcs_tables": tables} if tables else {}
    if tags := source.shots[reference].tags:
        metadata |= {"tags": tags} | ({"wraps": True} if wraps(tags) else {})
    if source.camera and source.camera.to_srgb.shape == (3, 3):
        metadata["camera_colours"] = _colours(source.camera)
    is_photograph = located.unit == PHOTOGRAPH_UNIT
    if located.shortest_white != 1 or (not is_photograph and located.calibration.sensor.white):
        metadata["shortest_white"] = located.shortest_white if is_photograph else located.scale
    if is_photograph and (seconds := shortest_seconds(located.bracket, located.calibration)):
        metadata["to_common_scale"] = 1 / (light_gathered(source.shots[0], seconds) * located.shortest_white)
    parameters = {**options.parameters(), "reference": int(located.indices[reference])}
    return {
        **metadata,
        "frames": describe_frames(located),
        "parameters": parameters,
        "warnings": located.warnings,
    }


def _colours(camera: Camera) -> dict[str, Any]:
    """What a DNG needs to undo the developing."""
    daylight = camera.white_balance if camera.daylight is None else camera.daylight
    parts = {"white_balance": camera.white_balance, "daylight": daylight, "to_srgb": camera.to_srgb}
    return {name: values.tolist() for name, values in parts.items()}


def with_findings(metadata: dict[str, Any], merged: Merged) -> dict[str, Any]:
    moved = np.count_nonzero(merged.flags & np.uint8(Flag.MOVED)) / merged.flags.size
    warnings = [*metadata["warnings"], *merged.warnings]
    return {**metadata, "moved": moved, "misfit": merged.misfit, "warnings": warnings}


def _header(located: Located) -> tuple[list[str], str]:
    """The reference's cards with the totals, and with another frame's WCS if need be; and its tables."""
    from ...io.metadata import fits_cards, fits_wcs

    shots, shape = located.bracket.source.shots, located.bracket.frames.shape[1:3]
    own, tables = shots[located.reference].header, (located.grid or shots[located.reference]).wcs_tables
    cards = fits_wcs.with_wcs_of(own, located.grid.header) if located.grid else own
    if not fits_wcs.is_solved(cards):
        for shot, motion in zip(shots, located.motions, strict=True):
            if wcs := fits_wcs.moved_wcs(shot.header, shot.wcs_tables, partial(moved, motion), shape):
                cards, tables = fits_wcs.with_wcs_of(own, wcs), ""
                break

    seconds = np.array(located.bracket.exposures or [shot.seconds or np.nan for shot in shots])
    middles = np.array([np.nan if shot.start is None else shot.start for shot in shots]) + seconds / 2
    weights = located.night.weights if located.night else located.calibration.model.exposures
    total, middle = seconds.sum(), np.average(middles, weights=weights)
    known = (float(each) if np.isfinite(each) else None for each in (total, middle))
    return fits_cards.with_totals(cards, len(shots), *known), tables


def report(radiance: Radiance | BandedRadiance) -> dict[str, Any]:
    """What ``--report`` writes."""
    kept = {key: value for key, value in radiance.metadata.items() if key not in _BULKY}
    sensor = radiance.sensor and sensor_to_json(radiance.sensor)
    return {"format": "hdrdenoise-report", "version": 1, **kept, "unit": radiance.unit, "sensor": sensor}
