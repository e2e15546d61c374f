"""Keep the light: whatever a filter took from an area, or added to it, goes back there.

Each pixel's share follows its brightness, so a star's loss does not land on the dark sky beside it. With
the removed light ``r``, the shares ``w`` and a symmetric blur ``B``, the correction ``w B(B r / B w)`` has
exactly the sum of ``r``.
"""

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..imaging.filters import blur, gaussian_taps

_CELL = 4  # pixels that share a correction
_REACH = 8  # cells
_TAPS = gaussian_taps(3.0, _REACH)


def keep_light(clean: np.ndarray, noisy: np.ndarray, skipped: np.ndarray, floor: float) -> None:
    """Correct a plane in place, but for the `skipped` pixels. No value of `clean` is below `floor`."""
    cells = [-(-side // _CELL) for side in clean.shape]
    # With empty cells all around, the blur's way with edges plays no part, and so it is symmetric.
    padded = np.zeros((2, cells[0] + 2 * _REACH, cells[1] + 2 * _REACH), np.float32)
    inner = np.s_[..., _REACH:-_REACH, _REACH:-_REACH]
    sums, base = padded[inner], np.float32(floor)
    strips(lambda top, end: _sum_cells(clean, noisy, skipped, base, top, end, sums), len(clean))
    removed, shares = (blur(part, _TAPS) for part in padded)
    ratio = blur(np.divide(removed, shares, out=np.zeros_like(shares), where=shares > 0), _TAPS)[inner]
    strips(lambda top, end: _add_shares(clean, skipped, base, top, end, ratio), len(clean))


@kernel
def _sum_cells(
    clean: np.ndarray,
    noisy: np.ndarray,
    skipped: np.ndarray,
    floor: np.float32,
    top: int,
    end: int,
    sums: np.ndarray,
) -> None:
    for y in range(top, end):
        removed, shares = sums[0, y // _CELL], sums[1, y // _CELL]
        for x in range(clean.shape[1]):
            if not skipped[y, x]:
                removed[x // _CELL] += noisy[y, x] - clean[y, x]
                shares[x // _CELL] += clean[y, x] - floor


@kernel
def _add_shares(
    clean: np.ndarray, skipped: np.ndarray, floor: np.float32, top: int, end: int, ratio: np.ndarray
) -> None:
    for y in range(top, end):
        for x in range(clean.shape[1]):
            if not skipped[y, x]:
                clean[y, x] += (clean[y, x] - floor) * ratio[y // _CELL, x // _CELL]
