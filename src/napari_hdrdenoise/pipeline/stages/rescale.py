"""The scales that a user can ask for, and the white balance of another frame."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from ... import io
from ...core.errors import InputError
from ...core.types.bracket import Bracket
from ...core.types.radiance import PHOTOGRAPH_UNIT
from ...io.guard import shown
from ..options import MergeOptions
from .locate import Located
from .units import light_gathered, shortest_seconds


def frame_to_match(path: str | PathLike[str]) -> Bracket:
    frame = io.read_bracket([path])
    if len(frame) != 1 or not frame.source.shots[0].seconds:
        raise InputError(f"{shown(Path(path))}: to be matched, it must be one frame that states its time.")
    return frame


def rescaled(located: Located, options: MergeOptions, frame: Bracket | None) -> Located:
    """By the options' `scale`, or to match a frame."""
    if frame is not None:
        white, located = _exposure_of(frame, located), _balanced_as(frame, located)
    elif options.scale == "reference":
        white = float(located.calibration.model.exposures[located.reference])
    else:
        return located
    usual = located.scale if located.unit == PHOTOGRAPH_UNIT else 1.0
    return replace(located, unit=PHOTOGRAPH_UNIT, scale=usual * white, shortest_white=white)


def _exposure_of(frame: Bracket, located: Located) -> float:
    """Over the bracket's shortest. ISO and aperture count only if both state them."""
    source, seconds = located.bracket.source, shortest_seconds(located.bracket, located.calibration)
    if seconds is None:
        raise InputError(f"{source.name}: its frames state no times, so it cannot match another.")
    shots = [frame.source.shots[0], source.shots[0]]
    if not all(shot.iso for shot in shots):
        shots = [replace(shot, iso=None) for shot in shots]
    if not all(shot.f_number for shot in shots):
        shots = [replace(shot, f_number=None) for shot in shots]
    return light_gathered(shots[0], shots[0].seconds or 0) / light_gathered(shots[1], seconds)


def _balanced_as(frame: Bracket, located: Located) -> Located:
    source, wanted = located.bracket.source, frame.source.camera
    if source.camera is None:  # a finished picture does not tell what balance it was given
        return located
    same_camera = frame.source.metadata.get("camera") == source.metadata.get("camera")
    if wanted is None or not same_camera or wanted.white_balance.shape != source.camera.white_balance.shape:
        raise InputError(
            f"{source.name}: it can match only a RAW of the same camera, not {frame.source.name}."
        )
    camera = replace(source.camera, white_balance=wanted.white_balance)
    return replace(located, bracket=replace(located.bracket, source=replace(source, camera=camera)))
