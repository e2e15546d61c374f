"""Any function of a positive float32 as a table that the number's own bits index.

There is a knot at every float32 whose low 16 bits are 0: 128 to the octave, over the whole range.
"""

from collections.abc import Callable

import numpy as np

KNOTS = (np.arange(0x7F80, dtype=np.uint32) << 16).view(np.float32).astype(float)


class Tabulated:
    """Interpolates between the knots. Values below 0 count as 0."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._values = np.clip(function(KNOTS), -1e38, 1e38).astype(np.float32)
        self._steps = np.append(np.diff(self._values), np.float32(0)) * np.float32(2**-16)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        bits = np.maximum(values.view(np.int32), 0)
        knots = bits >> 16
        fraction = (bits & 0xFFFF).astype(np.float32)
        return self._values.take(knots, mode="clip") + fraction * self._steps.take(knots, mode="clip")
