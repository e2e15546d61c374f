"""Frames of one scene at several exposures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..compute.limits import memory_limit
from ..errors import InputError
from .frame_source import LazyFrames
from .source import Shot, Source


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Bracket:
    """Frames of one scene at several exposures.

    Parameters
    ----------
    frames
        ``(N, Y, X)`` or ``(N, Y, X, 3)`` values as the camera stored them, in any order. uint8 and
        uint16 are kept; other types become float32, where NaN means no data.
    exposures
        Seconds, one for each frame, used as given. Without them, exposures come from the files'
        metadata and from the pixels.
    mosaic
        The colour filter over the top left corner: a Bayer order such as ``"RGGB"``, or a 2-D array
        of colour indices (0 red, 1 green, 2 blue).
    linear
        True if values are proportional to light, False if they went through a tone curve, as in a
        JPEG. By default the pixels decide.
    bias, dark, flat
        Calibration frames, each as a `Bracket` or an array of frames. Darks are scaled by their exposures,
        and with none are taken to match the frames'.
    source
        Private: what `read_bracket` found in the files.
    """

    frames: np.ndarray
    exposures: tuple[float, ...] | None
    mosaic: np.ndarray | None
    linear: bool | None
    bias: "Bracket | None"
    dark: "Bracket | None"
    flat: "Bracket | None"
    source: Source

    def __init__(
        self,
        frames: ArrayLike,
        exposures: Sequence[float] | np.ndarray | None = None,
        *,
        mosaic: str | ArrayLike | None = None,
        linear: bool | None = None,
        bias: "Bracket | ArrayLike | None" = None,
        dark: "Bracket | ArrayLike | None" = None,
        flat: "Bracket | ArrayLike | None" = None,
        source: Source | None = None,
    ) -> None:
        source = source or Source()
        stack: Any = _stacked(frames, source.name)
        if source.shots and len(source.shots) != len(stack):
            raise InputError(f"{source.name}: {len(stack)} frames, but metadata for {len(source.shots)}.")
        values = {
            "frames": stack,
            "exposures": None if exposures is None else _seconds(exposures, len(stack), source.name),
            "mosaic": None if mosaic is None else _pattern(mosaic, stack, source),
            "linear": linear,
            "bias": _calibration(bias, "bias", stack),
            "dark": _calibration(dark, "dark", stack),
            "flat": _calibration(flat, "flat", stack),
            "source": replace(source, shots=source.shots or (Shot(),) * len(stack)),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.frames)

    def __repr__(self) -> str:
        return f"<Bracket {self.source.name!r}: {self.frames.shape} {self.frames.dtype}>"


def frame_name(bracket: Bracket, index: int) -> str:
    """How messages and tables refer to a frame."""
    shot = bracket.source.shots[index]
    if shot.file is None:
        return f"frame {index}"
    return PurePath(shot.file).name + ("" if shot.page is None else f"[{shot.page}]")


def take(bracket: Bracket, indices: Sequence[int] | np.ndarray) -> Bracket:
    """The chosen frames, in that order, with their metadata."""
    if list(indices) == list(range(len(bracket))):
        return bracket
    return replace(
        bracket,
        frames=bracket.frames[list(indices)],
        exposures=bracket.exposures and tuple(bracket.exposures[i] for i in indices),
        source=replace(bracket.source, shots=tuple(bracket.source.shots[i] for i in indices)),
    )


def is_lazy(bracket: Bracket) -> bool:
    """Whether the frames stay in their files until each is asked for."""
    return isinstance(bracket.frames, LazyFrames)


def loaded(bracket: Bracket) -> Bracket:
    """With its frames in memory."""
    if not is_lazy(bracket):
        return bracket
    shape = bracket.frames.shape
    if (needed := math.prod(shape) * bracket.frames.dtype.itemsize) > (limit := memory_limit()):
        raise InputError(
            f"{bracket.source.name}: {shape[0]} frames of {shape[2]} x {shape[1]} pixels need "
            f"{needed / 1e9:.1f} GB of memory and there are {limit / 1e9:.1f} GB; use fewer frames, or crop "
            "them. Only star fields are stacked from disk, by the methods auto and likelihood."
        )
    return replace(bracket, frames=bracket.frames[:])


def with_warnings(bracket: Bracket, *warnings: str) -> Bracket:
    return replace(bracket, source=replace(bracket.source, warnings=(*bracket.source.warnings, *warnings)))


def stated_exposures(bracket: Bracket) -> np.ndarray | None:
    """The user's exposures, or else time x ISO / f-number² from the metadata; NaN where unknown.

    ISO and aperture count only if every frame states them, and are relative to the first frame's.
    """
    if bracket.exposures:
        return np.array(bracket.exposures)

    def column(name: str) -> np.ndarray:
        return np.array([getattr(shot, name) or np.nan for shot in bracket.source.shots])

    if np.isfinite(factors := column("factor")).all():
        return factors
    stated = column("seconds")
    for name, power in (("iso", 1), ("f_number", -2)):
        if np.isfinite(values := column(name)).all():
            stated = stated * (values / values[0]) ** power
    return stated if np.isfinite(stated).any() else None


def brightness(bracket: Bracket) -> np.ndarray:
    """Each frame's mean over a sample: it rises with the exposure, whatever the tone curve."""
    step = max(1, int(np.sqrt(np.prod(bracket.frames.shape[1:3]) / 40_000))) | 1  # odd: all mosaic sites
    sample = bracket.frames[:, ::step, ::step].reshape(len(bracket), -1)
    present = np.isfinite(sample)
    return np.where(present, sample, 0).sum(axis=1, dtype=float) / np.maximum(present.sum(axis=1), 1)


def exposure_order(bracket: Bracket) -> np.ndarray:
    """Frame indices from the shortest exposure to the longest: as stated, unless the pixels deny it."""
    stated = stated_exposures(bracket)
    if is_lazy(bracket) and stated is not None and np.isfinite(stated).all():
        return np.argsort(stated, kind="stable")  # looking would read every file
    level = brightness(bracket)
    if stated is not None and np.isfinite(stated).all():
        order = np.lexsort((level, stated))
        fall = np.maximum.accumulate(level[order]) - level[order]
        if bracket.exposures or fall.max() <= 0.03 * np.ptp(level):  # nearly black frames can swap by chance
            return order
    return np.argsort(level, kind="stable")


def _stacked(frames: ArrayLike, name: str) -> ArrayLike:
    if isinstance(frames, LazyFrames):
        return frames
    try:
        stack = np.asarray(frames)
    except ValueError:
        raise InputError(f"{name}: the frames differ in size.") from None
    if stack.dtype.kind not in "buif":
        raise InputError(f"{name}: frames must hold real numbers, not {stack.dtype}.")
    if stack.size == 0 or not (stack.ndim == 3 or (stack.ndim == 4 and stack.shape[3] == 3)):
        raise InputError(f"{name}: frames must have the shape (N, Y, X) or (N, Y, X, 3), not {stack.shape}.")
    native = stack.dtype.newbyteorder("=")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(stack, native if native in (np.uint8, np.uint16) else np.float32)


def _calibration(frames: "Bracket | ArrayLike | None", kind: str, stack: np.ndarray) -> "Bracket | None":
    if frames is None or isinstance(frames, Bracket):
        return frames
    one = np.ndim(frames) == stack.ndim - 1
    return Bracket(np.asarray(frames)[None] if one else frames, source=Source(kind))


def _seconds(exposures: Sequence[float] | np.ndarray, count: int, name: str) -> tuple[float, ...]:
    try:
        seconds = tuple(float(value) for value in exposures)
    except (TypeError, ValueError):
        raise InputError(f"{name}: exposures must be numbers, not {exposures!r}.") from None
    if len(seconds) != count:
        raise InputError(f"{name}: {count} frames, but {len(seconds)} exposures.")
    if not all(0 < value < np.inf for value in seconds):
        raise InputError(f"{name}: exposures must be above 0 and finite, not {seconds}.")
    return seconds


def _pattern(mosaic: str | ArrayLike, stack: np.ndarray, source: Source) -> np.ndarray:
    if isinstance(mosaic, str):
        if mosaic.upper() not in ("RGGB", "BGGR", "GRBG", "GBRG"):
            raise InputError(f"{source.name}: {mosaic!r} is not a Bayer order (RGGB, BGGR, GRBG or GBRG).")
        mosaic = np.reshape(["RGB".index(letter) for letter in mosaic.upper()], (2, 2))
    pattern = np.asarray(mosaic)
    colours = len(source.camera.white_balance) if source.camera else 3
    if pattern.ndim != 2 or set(pattern.flat) != set(range(colours)):
        raise InputError(f"{source.name}: a mosaic is a 2-D array with each index from 0 to {colours - 1}.")
    if stack.ndim != 3:
        raise InputError(f"{source.name}: frames that are already in colour have no mosaic.")
    if stack.shape[1] < pattern.shape[0] or stack.shape[2] < pattern.shape[1]:
        raise InputError(f"{source.name}: the frames are smaller than their mosaic pattern.")
    return pattern.astype(np.uint8)
