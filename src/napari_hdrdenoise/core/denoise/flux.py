"""Give back the light that shrinkage takes from stars and spreads across edges.

Any denoiser flattens a faint peak a little, and photometry sees that as several percent of its flux. So
where the scene has structure, the lowest frequencies of what was removed are put back, and around
compact sources, all that an aperture would sum.
"""

import numpy as np

from ..compute.jit import kernel
from ..imaging.filters import blur, gaussian_taps

_F = np.float32
_LOWEST = gaussian_taps(2.0, 4)
_HALF_BAND = np.array([-1, 0, 9, 16, 9, 0, -1], _F) / 32
_STRUCTURE = _F(0.2)  # the local variance, over the noise's, at which half is put back
_PEAK = _F(60)  # a peak counts for so much more structure, since its flux is what gets measured
_SOURCE = _F(0.5)  # likewise, for the squared height of peaks spread over their surroundings
_SHARP = _F(200)  # likewise, for one pixel of a source: its fainter neighbours could not make up its loss
_SURROUNDINGS = gaussian_taps(2.5, 7)
_RING = 4  # pixels from a peak to its surroundings
_SPOT, _GRAIN = gaussian_taps(1.5, 4), gaussian_taps(0.8, 2)
_CHANCE = _F(3.7**2 * np.sum(_SPOT**2) ** 2)  # the squared height of a spot that noise seldom makes
_ONE_PIXEL = _F(3)  # standard deviations
_WIDER = _F(6)  # from the few pixels at which a spot stands out to all that it covers


def flux_to_restore(clean: np.ndarray, removed: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The part of `removed` that goes back into a stabilised plane, whose variance was `noise`."""
    detail = clean - blur(clean, _LOWEST)
    detail *= detail
    structure, sources = blur(detail, _LOWEST), blur(_peaks(clean, _RING), _SURROUNDINGS)
    structure += _PEAK * sources
    _saturate(structure, noise, _STRUCTURE)
    _saturate(sources, noise, _SOURCE)
    _saturate(detail, noise, _SHARP)
    planes = removed, blur(removed, _HALF_BAND), blur(removed, _LOWEST), detail, sources, structure
    return np.reshape(_blend(*(plane.ravel() for plane in planes)), removed.shape)


def spots_to_restore(removed: np.ndarray, noise: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The bright spots that stand out in what was removed from one plane of a stack.

    A faint flash is spread too thinly over a window's components to pass their thresholds, but not here.
    `noise` is the variance in all planes. Half of a spot's `own` counts too, as photons meet by chance.
    """
    # No one pixel may make a spot: some of a camera's are far noisier than the rest.
    lifted = np.maximum(blur(np.minimum(removed, _ONE_PIXEL * np.sqrt(noise)), _SPOT), _F(0))
    height = lifted**2 / (_CHANCE * np.maximum(noise, (noise + blur(own, _GRAIN)) / 2) + _F(1e-20))
    found = np.square(np.square(np.minimum(height, _F(100))))
    return np.minimum(_WIDER * blur(found / (1 + found), _SPOT), _F(1)) * blur(removed, _GRAIN)


@kernel
def _peaks(plane: np.ndarray, ring: int) -> np.ndarray:
    """The square of each pixel's height over the highest of eight around it: 0 on edges and ridges."""
    heights, slant = np.zeros(plane.shape, _F), ring - 1
    for y in range(ring, len(plane) - ring):
        own, out = plane[y, ring:], heights[y, ring:]
        west, east, north, south = (
            plane[y],
            plane[y, 2 * ring :],
            plane[y - ring, ring:],
            plane[y + ring, ring:],
        )
        a, b = plane[y - slant, 1:], plane[y - slant, ring + slant :]
        c, d = plane[y + slant, 1:], plane[y + slant, ring + slant :]
        for x in range(len(east)):
            around = max(
                max(max(west[x], east[x]), max(north[x], south[x])), max(max(a[x], b[x]), max(c[x], d[x]))
            )
            out[x] = max(own[x] - around, _F(0)) ** 2
    return heights


@kernel
def _saturate(energy: np.ndarray, noise: np.ndarray, half: np.float32) -> None:
    for y in range(len(energy)):
        row, variance = energy[y], noise[y]
        for x in range(len(row)):
            row[x] /= row[x] + half * variance[x] + _F(1e-20)


@kernel
def _blend(
    whole: np.ndarray,
    half_band: np.ndarray,
    lowest: np.ndarray,
    sharp: np.ndarray,
    sources: np.ndarray,
    structure: np.ndarray,
) -> np.ndarray:
    blended = np.empty(len(whole), _F)
    for i in range(len(whole)):
        of_source = half_band[i] + sharp[i] * (whole[i] - half_band[i])
        blended[i] = structure[i] * lowest[i] * (_F(1) - sources[i]) + sources[i] * of_source
    return blended
