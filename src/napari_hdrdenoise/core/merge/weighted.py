"""The weighted mean behind the classic merges and the cluster merge.

Each is a mean of the frames' estimates ``signal / exposure``. A sample's *share* is its weight over its
exposure, so the mean is ``Σ share signal / Σ share exposure``, and its variance
``Σ share² variance / (Σ share exposure)²``. Clusters only change the shares, which is why their overlap is
counted in the sigma. Photon noise is taken at the merged value, which is steadier than each sample's own.
"""

from typing import Any

from ..colour.srgb import LUMINANCE
from ..jit import inline_step
from ..simd import at_least
from .blocks import Frames, Output, Place, with_curve, write
from .lanes import channels_of, splat, tripled

_RED, _GREEN, _BLUE = (2 * float(part) for part in LUMINANCE)
Sums = tuple[
    Any, Any, Any, Any
]  # the mean's numerator and denominator; its variance's steady and photon parts


@inline_step
def luminance_hat(codes: Any) -> Any:
    """Table 1's broad hat, of each pixel's luminance."""
    red, green, blue = channels_of(codes)
    centred = _RED * red - 1 + _GREEN * green + _BLUE * blue
    fourth = (centred * centred) * (centred * centred)
    return tripled(at_least(1 - fourth * fourth * fourth, 0))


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
