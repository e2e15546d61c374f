"""The weighted mean behind the classic merges and the cluster merge.

Each is a mean of the frames' estimates ``signal / exposure``. A sample's *share* is its weight over its
exposure, so the mean is ``Σ share signal / Σ share exposure``, and its variance
``Σ share² variance / (Σ share exposure)²``. Clusters only change the shares, which is why their overlap is
counted in the sigma. Photon noise is taken at the merged value, which is steadier than each sample's own.
"""

from typing import Any

from ..compute.jit import inline_step
from ..compute.simd import at_least
from .blocks import Frames, Output, Place, with_curve, write
from .lanes import splat

# The mean's numerator and denominator; its variance's steady and photon parts.
Sums = tuple[Any, Any, Any, Any]


@inline_step
def no_sums() -> Sums:
    return splat(0), splat(0), splat(0), splat(0)


@inline_step
def with_sample(sums: Sums, frames: Frames, f: int, share: Any, signal: Any) -> Sums:
    (total, mass, spread, shot), terms, exposure = sums, frames.variance, frames.exposures[f]
    steady = with_curve(splat(terms[f, 0]), signal * signal, terms, f, frames.terms)
    return (
        total + share * signal,
        mass + share * exposure,
        spread + share * share * steady,
        shot + share * share * (terms[f, 1] * exposure),
    )


@inline_step
def write_mean(at: Place, sums: Sums, out: Output) -> bool:
    total, mass, spread, shot = sums
    inverse = 1 / mass
    return write(at, total, inverse, spread + shot * at_least(total * inverse, 0), out)
