"""How each frame's stored values relate to light: the sensor, laid out for the kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ..compute.jit import inline, kernel
from ..types.bracket import Bracket
from ..types.sensor import Sensor

_F = np.float32

# A frame's variance is a polynomial in its signal, with these powers. A linear sensor needs the first
# two; the rest follow a tone curve's shoulder without a table look-up, so that the merge vectorises.
POWERS = (0, 1, 2, 4, 8)

# A frame's weight fades out between these fractions of white: sensors bend before they clip, and
# compression rings around what has clipped.
_LINEAR_FADE = (0.92, 0.98)
_ENCODED_FADE = (0.90, 0.98)
_ENCODED_TOE = 0.02  # the fraction of the stored range above black that cameras crush


@dataclass(frozen=True, eq=False)
class FrameModel:
    """Frames run from short to long. A *signal* is linear light above black, in units of `full`."""

    exposures: np.ndarray  # (N,) the shortest is 1
    black: np.ndarray  # (N, rows, columns) DN, a tile that repeats over each frame
    response: np.ndarray  # the signal at evenly spaced values from 0 to white; empty for linear frames
    full: float  # DN from black to white; any typical signal where nothing clips
    white: float  # DN, or infinity
    variance: np.ndarray  # (N, len(POWERS)) coefficients
    limit: float  # the signal from which a sample counts as clipped
    fade: np.ndarray  # (N, 2) the signals between which a frame's weight falls to 0
    toe: np.ndarray  # (N,) the signal below which a frame was cut off at black, and so is biased

    def signal(self, values: np.ndarray, frame: int) -> np.ndarray:
        """Stored values, starting at the frame's corner, as signals."""
        if self.response.size:
            return linearise(values, self.response, self.white)
        return (values - tiled(self.black[frame], values.shape)) / np.float32(self.full)

    def noise(self, signal: np.ndarray, frame: int) -> np.ndarray:
        """The variance of a frame's signal."""
        return variance_at(signal, self.variance[frame].tolist())  # plain floats keep float32 so

    def row_signals(self, rows: np.ndarray, frame: int, top: int) -> np.ndarray:
        """`signal`, quickly, for some rows from `top` on: as float32, with the colours side by side."""
        flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
        if not self.response.size:
            black = self.black[frame]
            lines = np.tile(black.repeat(rows[0, 0].size, axis=1), -(-rows.shape[1] // black.shape[1]))
            return _above_black(flat, lines.astype(_F), top, _F(1 / self.full))
        return _looked_up(flat, self._by_value) if flat.dtype.kind == "u" else self.signal(flat, frame)

    @cached_property
    def _by_value(self) -> np.ndarray:
        return self.signal(np.arange(1 << 16, dtype=np.uint16), 0)


def variance_at(signal: Any, terms: Any) -> Any:
    """The polynomial with these coefficients of `POWERS`. The first two are Aguerrebere's eq. 2."""
    level = np.maximum(signal, _F(0))
    square = np.minimum(level, _F(1)) ** 2
    curved = square * (terms[2] + square * (terms[3] + square * square * terms[4]))
    return terms[0] + terms[1] * level + curved


variance_in_kernel = inline(variance_at)


@inline
def terms_of(variance: np.ndarray, frame: int) -> tuple[np.float32, ...]:
    """A frame's coefficients as numbers, which a kernel keeps in registers."""
    terms = variance[frame]
    return terms[0], terms[1], terms[2], terms[3], terms[4]


@kernel
def _above_black(rows: np.ndarray, black: np.ndarray, top: int, per_dn: np.float32) -> np.ndarray:
    signals = np.empty(rows.shape, _F)
    for y in range(len(rows)):
        line = black[(top + y) % len(black)]
        for x in range(rows.shape[1]):
            signals[y, x] = (_F(rows[y, x]) - line[x]) * per_dn
    return signals


@kernel
def _looked_up(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    signals = np.empty(rows.shape, _F)
    for y in range(len(rows)):
        for x in range(rows.shape[1]):
            signals[y, x] = table[rows[y, x]]
    return signals


def tiled(tile: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A 2-D tile repeated over an image, ready to broadcast against it."""
    if tile.size == 1:
        return tile.reshape(())
    repeats = [-(-size // period) for size, period in zip(shape[:2], tile.shape, strict=True)]
    whole = np.tile(tile, repeats)[: shape[0], : shape[1]]
    return whole if len(shape) == 2 else whole[..., None]


def linearise(values: np.ndarray, response: np.ndarray, white: float) -> np.ndarray:
    """Stored values through a response curve."""
    codes = np.linspace(0, white, len(response))
    if values.dtype.kind == "u":
        table = np.interp(np.arange(np.iinfo(values.dtype).max + 1), codes, response)
        return table.astype(np.float32)[values]
    return np.interp(values, codes, response).astype(np.float32)


def stated_black(bracket: Bracket) -> np.ndarray | None:
    """The (N, rows, columns) black levels that the files state, if all do."""
    tiles = [shot.black for shot in bracket.source.shots if shot.black is not None]
    if len(tiles) < len(bracket):
        return None
    shape = tuple(np.lcm.reduce([tile.shape for tile in tiles]))
    return np.stack([np.broadcast_to(tiled(tile, shape), shape) for tile in tiles]).astype(np.float32)


def black_pattern(bracket: Bracket) -> np.ndarray:
    """How the black level differs between frames and mosaic sites, about its mean."""
    stated = stated_black(bracket)
    return np.zeros((len(bracket), 1, 1), np.float32) if stated is None else stated - stated.mean()


def noise_at_iso(sensor: Sensor, iso: float | None) -> tuple[float | None, float | None]:
    """The gain and read noise that the sensor states for an ISO."""
    if iso is not None and iso in sensor.other_isos:
        return sensor.other_isos[iso]
    if iso is None or sensor.iso in (None, iso):
        return sensor.gain, sensor.read_noise
    return None, None


def code_variance(response: np.ndarray, white: float) -> np.ndarray:
    """The polynomial for the variance that a noise of 1 DN in the stored values gives the signal."""
    slope = np.gradient(response, white / (len(response) - 1))
    used = (response > 0) & (np.linspace(0, 1, len(response)) <= _ENCODED_FADE[1]) & (slope > 0)
    if not used.any():
        return np.eye(len(POWERS))[0] / white**2
    terms = response[used, None] ** np.array(POWERS) / (slope[used, None] * white) ** 2
    return nnls(terms, np.ones(used.sum()))[0] / white**2


def frame_model(bracket: Bracket, sensor: Sensor, exposures: np.ndarray, full: float) -> FrameModel:
    """Lay out a fully calibrated sensor for a sorted bracket."""
    white = np.inf if sensor.white is None else sensor.white
    black = sensor.black or 0.0
    variance = np.zeros((len(bracket), len(POWERS)))
    for terms, shot in zip(variance, bracket.source.shots, strict=True):
        gain, read_noise = noise_at_iso(sensor, shot.iso)
        terms[:2] = max(((read_noise or 0) / full) ** 2, 1e-24), (gain or 0) / full

    response = np.array(sensor.response or ())
    if response.size:
        variance += (sensor.code_noise or 0) ** 2 * code_variance(response, white)
        fractions = [*_ENCODED_FADE, black / white + _ENCODED_TOE]
        start, end, crushed = np.interp(fractions, np.linspace(0, 1, response.size), response)
        limit = max(end, start * 1.001)
        fade = np.tile([start, limit], (len(bracket), 1))
        toe = np.maximum(2 * np.sqrt(variance[:, 0]), crushed)
    else:
        # The site with the highest black has the least room.
        limit = 0.999 * (1 - float(black_pattern(bracket).max()) / full) if np.isfinite(white) else 1e15
        # Noise that reaches the limit is cut off, so noisy frames fade sooner.
        headroom = np.clip(1.5 * np.sqrt(variance.sum(axis=1)), 1 - _LINEAR_FADE[1], 0.3)
        fade = limit * (1 - headroom[:, None] + np.array(_LINEAR_FADE) - _LINEAR_FADE[1])
        # Unsigned values with too little offset lose the lower half of their noise.
        cut_off = bracket.frames.dtype.kind == "u"
        toe = cut_off * np.maximum(2 * np.sqrt(variance[:, 0]) - black / full, 0)
    return FrameModel(
        exposures=exposures / exposures.min(),
        black=black_pattern(bracket) + np.float32(black),
        response=response,
        full=full,
        white=white,
        variance=variance,
        limit=limit,
        fade=fade,
        toe=np.where(exposures < exposures.max() / 1.2, toe, 0),  # the longest have no better to yield to
    )
