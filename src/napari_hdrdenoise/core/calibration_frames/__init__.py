"""Apply bias, dark and flat frames, and carry what they do into the sigma.

The result is an ordinary linear bracket with one black level and one clipping level, so that every later
stage works on it unchanged.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..calibrate.clipping import clipping_level
from ..compute.parallel import checkpoint, stage
from ..errors import InputError
from ..noise.model import stated_black
from ..types.bracket import Bracket, take
from ..types.sensor import Sensor
from .defects import dead_pixels, hot_pixels, neighbours
from .dust import follow_dust
from .masters import above_stated_black, master, scatter, typical


@dataclass(frozen=True, eq=False)
class Corrections:
    """What was applied. Maps have a frame's shape; the rest is in DN."""

    white: float | None  # of the frames as they were stored
    defects: np.ndarray  # (Y, X): pixels that now hold their neighbours' median
    flat: np.ndarray | None  # about 1
    dark: np.ndarray | None  # above the bias, in the dark frames' time
    dark_seconds: float | None
    counts: dict[str, int]  # the frames in each master
    flat_level: float
    read_noise_known: bool  # so that it holds none of the masters' noise


def apply_calibration_frames(
    bracket: Bracket, given: Sensor | None
) -> tuple[Bracket, Sensor | None, Corrections | None]:
    """A sorted bracket less its offsets and over its flat, and the sensor with the levels that it now has."""
    others = {kind: frames for kind in ("bias", "dark", "flat") if (frames := getattr(bracket, kind))}
    areas = [shot.data_area for shot in bracket.source.shots]
    if not others and not any(areas):
        return bracket, given, None
    stage("Applying calibration frames")
    given, notes = given or Sensor(), list[str]()
    _require_usable(bracket, others)
    white = clipping_level(bracket) if given.white is None else given.white
    stated = stated_black(bracket)
    if any((stated_black(frames) is None) != (stated is None) for frames in others.values()):
        bracket, stated = _without_black(bracket), None  # an overscan counts only if all frames have one
        others = {kind: _without_black(frames) for kind, frames in others.items()}

    def offsets(kind: str) -> np.ndarray | None:
        return above_stated_black(others[kind]) if kind in others else None

    biases, darks = offsets("bias"), offsets("dark")
    bias = None if biases is None else master(biases)
    # With no bias frames, a level stands in: the user's, an overscan's, or that of the dark's coldest pixels.
    level = typical(bias) if bias is not None else 0.0 if stated is not None else given.black
    dark, dark_seconds = None, None
    if darks is not None:
        dark, dark_seconds, level = _dark_current(others["dark"], darks, bias, level)
    floor = bias if bias is not None else np.float32(level or 0)

    def corrected(frames: Bracket) -> np.ndarray:
        values = above_stated_black(frames) - floor
        for frame, share in zip(
            values, dark_shares(frames, dark_seconds) if dark is not None else (), strict=False
        ):
            frame -= np.asarray(dark) * np.float32(share)
        return values

    period = (1, 1) if bracket.mosaic is None else bracket.mosaic.shape
    defects = np.zeros(bracket.frames.shape[1:], bool) if dark is None else hot_pixels(dark)
    if bias is not None and len(others["bias"]) == 1:  # a cosmic ray in it would leave a hole in every frame
        defects |= hot_pixels(bias)
    flat, flat_level = None, 0.0
    if "flat" in others:
        if level is None:
            raise InputError(f"{bracket.source.name}: a flat needs bias or dark frames, or the black level.")
        flat, flat_level = _master_flat(corrected(others["flat"]), period, others["flat"].source.name)
        defects |= dead_pixels(flat, period)
        flat[defects] = 1
        flat, moved = follow_dust(flat, corrected(take(bracket, [len(bracket) - 1]))[0])
        if moved:
            notes.append(
                f"Dust shadows lie {moved:.0f} pixels from where the flat has them, and were followed."
            )
    other_times = np.ptp(np.append(dark_shares(bracket, dark_seconds), 1)) > 0.05
    if dark is not None and bias is None and stated is None and other_times:
        notes.append(
            "With no bias frames, only the dark frames' pattern is scaled to each exposure, not their level."
        )

    checkpoint(0.5)
    frames = corrected(bracket)
    black = None if level is None else level + (0 if stated is None else float(stated.mean()))
    # Each pixel now clips at a level of its own. All but the extremes share the lowest.
    ceiling = np.inf
    if white is not None:
        room = white - (bracket.frames[-1] - frames[-1])
        room = (room if flat is None else room / flat)[~defects & np.isfinite(room)]
        ceiling = float(np.percentile(room[:: max(1, room.size // 200_000)], 0.1)) if room.size else white
    for frame, stored, area in zip(frames, bracket.frames, areas, strict=True):
        if flat is not None:
            frame /= flat
        np.minimum(frame, ceiling, out=frame)
        if white is not None:
            frame[stored >= white] = ceiling
        frame[defects] = np.nan
        frame[defects] = neighbours(frame, defects, period)
        frame += np.float32(black or 0)
        if area:
            top, bottom, left, right = area
            frame[:top] = frame[bottom:] = frame[:, :left] = frame[:, right:] = np.nan

    from_bias = biases is not None and len(biases) > 1 and dark is None and given.read_noise is None
    sensor = replace(
        given,
        black=black if others.keys() & {"bias", "dark"} or given.black is None else given.black,
        white=None if white is None else float(np.float32(ceiling) + np.float32(black or 0)),
        read_noise=scatter(biases) if from_bias and biases is not None else given.read_noise,
    )
    shots = tuple(replace(shot, black=None, data_area=None) for shot in bracket.source.shots)
    source = replace(bracket.source, shots=shots, warnings=(*bracket.source.warnings, *notes))
    if "flat" in others and source.camera:  # the flat has undone the shading already
        source = replace(source, camera=replace(source.camera, gain_maps=()))
    bracket = replace(bracket, frames=frames, linear=True, bias=None, dark=None, flat=None, source=source)
    counts = {kind: len(each) for kind, each in others.items()}
    mask = np.asarray(np.atleast_3d(defects).any(axis=2))
    known = sensor.read_noise is not None
    return bracket, sensor, Corrections(white, mask, flat, dark, dark_seconds, counts, flat_level, known)


def dark_shares(bracket: Bracket, dark_seconds: float | None) -> np.ndarray:
    """Each frame's time over the dark frames'. Darks of unknown time are taken to match."""
    times = bracket.exposures or [shot.seconds for shot in bracket.source.shots]
    return np.array([time / dark_seconds if time and dark_seconds else 1.0 for time in times])


def _require_usable(bracket: Bracket, others: dict[str, Bracket]) -> None:
    if others and bracket.linear is False:
        raise InputError(f"{bracket.source.name}: calibration frames need linear data, such as RAW or FITS.")
    for kind, frames in others.items():
        if (theirs := frames.frames.shape[1:]) != (ours := bracket.frames.shape[1:]):
            raise InputError(
                f"{frames.source.name}: the {kind} frames have the shape {theirs}, the bracket {ours}."
            )


def _without_black(bracket: Bracket) -> Bracket:
    shots = tuple(replace(shot, black=None) for shot in bracket.source.shots)
    return replace(bracket, source=replace(bracket.source, shots=shots))


def _dark_current(
    bracket: Bracket, darks: np.ndarray, bias: np.ndarray | None, level: float | None
) -> tuple[np.ndarray, float | None, float]:
    """The master dark above its floor, from the longest darks; their time; and the floor's level."""
    times = np.array(bracket.exposures or [shot.seconds or 0 for shot in bracket.source.shots])
    combined = master(darks[times >= 0.98 * times.max()])
    level = typical(combined) if level is None else level
    return combined - (np.float32(level) if bias is None else bias), float(times.max()) or None, level


def _master_flat(flats: np.ndarray, period: tuple[int, ...], name: str) -> tuple[np.ndarray, float]:
    """The master flat, 1 at each colour's median so that the lamp's tint stays out; and its DN."""
    levels = []
    for frame in flats:
        for y, x, channel in np.ndindex(*period, np.atleast_3d(frame).shape[2]):
            plane = np.atleast_3d(frame)[y :: period[0], x :: period[1], channel]
            levels.append(typical(plane))
            if levels[-1] <= 0:
                raise InputError(f"{name}: the flat frames hold no light above their bias.")
            plane /= levels[-1]
    return master(flats), float(np.mean(levels))
