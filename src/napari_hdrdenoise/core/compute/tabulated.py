"""Any function of a positive float32 as a table that the number's own bits index.

There is a knot at every float32 whose low 16 bits are 0: 128 to the octave, over the whole range.
"""

from collections.abc import Callable

import numpy as np

from .jit import kernel

KNOTS = (np.arange(0x7F80, dtype=np.uint32) << 16).view(np.float32).astype(float)


class Tabulated:
    """Interpolates between the knots. Values below 0 count as 0."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._values = np.clip(function(KNOTS), -1e38, 1e38).astype(np.float32)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        results = np.maximum(values, 0, dtype=np.float32, order="C")
        look_up(results.reshape(-1), self._values)
        return results


@kernel
def look_up(values: np.ndarray, table: np.ndarray) -> None:
    """Replace flat values, none below 0, by interpolation in a table with an entry for each knot."""
    bits, last = values.view(np.uint32), np.uint32(len(table) - 2)
    for x in range(len(values)):
        knot = min(np.uint32((bits[x] >> 16) & 0x7FFF), last)  # without the sign, which -0.0 has
        fraction = np.float32(bits[x] & 0xFFFF) * np.float32(2**-16)
        values[x] = table[knot] + fraction * (table[np.uint32(knot + 1)] - table[knot])
