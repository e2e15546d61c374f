"""The orthonormal 8-point DCT on blocks of lanes. A block is a tuple of eight `Lanes`."""

from collections.abc import Callable

import numpy as np

from ..compute.jit import inline
from ..compute.simd import Lanes, store

Block = tuple[Lanes, ...]

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (np.float32(np.cos(k * np.pi / 16) / 2) for k in range(1, 8))
# Patches count for less at their rims, where their estimates are worst.
WINDOW = np.kaiser(8, 2.0).astype(np.float32)


def block_loader(load: Callable[..., Lanes]) -> Callable[..., Block]:
    """For the lanes that `load` gives."""

    @inline
    def load_block(array: np.ndarray, at: int, stride: int) -> Block:
        return (
            load(array, at),
            load(array, at + stride),
            load(array, at + 2 * stride),
            load(array, at + 3 * stride),
            load(array, at + 4 * stride),
            load(array, at + 5 * stride),
            load(array, at + 6 * stride),
            load(array, at + 7 * stride),
        )

    return load_block


@inline
def store_block(array: np.ndarray, at: int, stride: int, block: Block) -> None:
    for row in range(8):
        store(array, at + row * stride, block[row])


@inline
def _odd(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Block:
    """The transform's odd half, which is its own inverse's."""
    return (
        a * _C1 + b * _C3 + c * _C5 + d * _C7,
        a * _C3 - b * _C7 - c * _C1 - d * _C5,
        a * _C5 - b * _C1 + c * _C7 + d * _C3,
        a * _C7 - b * _C5 + c * _C3 - d * _C1,
    )


@inline
def forward(v: Block) -> Block:
    s0, s1, s2, s3 = v[0] + v[7], v[1] + v[6], v[2] + v[5], v[3] + v[4]
    outer, inner, wide, narrow = (s0 + s3) * _C4, s1 + s2, s0 - s3, s1 - s2
    f1, f3, f5, f7 = _odd(v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4])
    f2, f6 = wide * _C2 + narrow * _C6, wide * _C6 - narrow * _C2
    return outer + inner * _C4, f1, f2, f3, outer - inner * _C4, f5, f6, f7


@inline
def inverse(f: Block) -> Block:
    mean = f[0] * _C4
    outer, inner = mean + f[4] * _C4, mean - f[4] * _C4
    wide, narrow = f[2] * _C2 + f[6] * _C6, f[2] * _C6 - f[6] * _C2
    s0, s1, s2, s3 = outer + wide, inner + narrow, inner - narrow, outer - wide
    d0, d1, d2, d3 = _odd(f[1], f[3], f[5], f[7])
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0
