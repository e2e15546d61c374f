"""The scale on which local models are fitted: a picture's own, or a logarithmic one for radiance.

On both, the image runs from about 0 to 1, so that one regularisation suits any unit and range.
"""

from dataclasses import dataclass

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..imaging.gaps import filled
from ..imaging.reduce import grid_sample
from ..tonemap.statistics import BRIGHTEST
from ..types.picture import in_unit_range
from ..types.radiance import Radiance

_WIDEST_RANGE = 1e6
_HUGE = np.float32(1e30)


@dataclass(frozen=True)
class Coding:
    """``sign(x) log(1 + |x| / knee) / span``; with no knee, the values as they are."""

    knee: float = 0.0
    span: float = 1.0

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Always finite: NaN counts as 0."""
        values = np.ascontiguousarray(values)
        codes = np.empty_like(values)
        rows, out = values.reshape(len(values), -1), codes.reshape(len(values), -1)
        _encode(rows, np.float32(self.knee), np.float32(self.span), out)
        return codes

    def encode_all(self, image: np.ndarray) -> np.ndarray:
        """On all cores, with the nearest number in place of NaN."""
        image = filled(image)
        return np.concatenate(strips(lambda top, bottom: self.encode(image[top:bottom]), len(image), 128))

    def decode(self, codes: np.ndarray) -> None:
        """In place."""
        if not self.knee:
            np.clip(codes, 0, 1, out=codes)
            return
        size = np.expm1(np.minimum(np.abs(codes) * np.float32(self.span), np.float32(self.span + 14)))
        np.copysign(size * np.float32(self.knee), codes, out=codes)


def coded(image: Radiance | np.ndarray) -> tuple[np.ndarray, Coding]:
    """float32 values and their scale. A `Radiance`, or an array that goes beyond 0 to 1, is linear."""
    values = image.image if isinstance(image, Radiance) else in_unit_range(image)
    return values, linear_coding(values) if _is_linear(image, values) else Coding()


def _is_linear(image: Radiance | np.ndarray, values: np.ndarray) -> bool:
    def leaves_unit_range(top: int, bottom: int) -> bool:
        part = values[top:bottom]
        return bool(np.fmin.reduce(part, axis=None) < -0.001 or np.fmax.reduce(part, axis=None) > 1.001)

    return isinstance(image, Radiance) or any(strips(leaves_unit_range, len(values), 256))


def linear_coding(values: np.ndarray) -> Coding:
    sample = grid_sample(values)
    sample = sample[np.isfinite(sample)]
    if not sample.any():
        return Coding(1.0)
    darkest, top = np.percentile(np.abs(sample[sample != 0]), [1, BRIGHTEST])
    # Below the noise, which shows in how far values fall below 0, ratios mean nothing.
    knee = max(darkest, -np.percentile(sample, 1), top / _WIDEST_RANGE, 1e-30)
    return Coding(float(knee), float(np.log1p(max(top / knee, 1))))


@kernel
def _encode(rows: np.ndarray, knee: np.float32, span: np.float32, out: np.ndarray) -> None:
    """The logarithm is the float's exponent plus a series in its mantissa, which vectorises."""
    width, one = rows.shape[1], np.float32(1)
    ratios, exponents = np.empty(width, np.float32), np.empty(width, np.float32)
    bits = ratios.view(np.int32)
    for y in range(len(rows)):
        row, result = rows[y], out[y]
        if knee == 0:
            for x in range(width):
                result[x] = row[x] if abs(row[x]) < _HUGE else np.float32(0)
            continue
        for x in range(width):
            ratios[x] = one + min(abs(row[x]) / knee, _HUGE) if row[x] == row[x] else one
        for x in range(width):
            exponent = np.int32(bits[x] - 0x3F3504F3) >> 23  # leaves a mantissa around 1
            exponents[x] = np.int32(exponent)
            bits[x] -= exponent << 23
        for x in range(width):
            s = (ratios[x] - one) / (ratios[x] + one)
            series = s * (np.float32(2) + s * s * (np.float32(2 / 3) + s * s * np.float32(0.4087)))
            code = (np.float32(np.log(2)) * exponents[x] + series) / span
            result[x] = -code if row[x] < 0 else code
