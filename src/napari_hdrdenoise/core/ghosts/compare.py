"""A frame beside the merge of those accepted so far, block by block and colour by colour."""

from typing import NamedTuple

import numpy as np

from ..compute.jit import kernel, subroutine
from ..compute.parallel import run, strips
from ..imaging.filters import blur, box_taps
from ..merge.matching import Matching
from ..noise.model import FrameModel, variance_in_kernel
from ..types.frame_source import FrameSource
from .blocks import colour_means
from .match import Misfit

_F = np.float32
# Misfits that the large blocks of `match` do not see, as standard deviations. At an edge, a share of the
# change across two pixels, for registration and sharpening. In a camera's pictures, a share of the signal
# near white, and of the brightest colour.
_AT_EDGES, _AT_RESAMPLED_EDGES, _AT_ENCODED_EDGES = 0.007, 0.02, 0.045
_SHOULDER = 0.2  # at white, and falling with the fourth power of the signal
_MIXED, _MIXED_IF_CLIPPED = _F(0.015), _F(0.08)


class View:
    """One matched frame in blocks, as (colours, rows, columns) radiance."""

    def __init__(
        self,
        frames: FrameSource,
        model: FrameModel,
        index: int,
        mosaic: np.ndarray | None,
        side: int,
        covered: np.ndarray | None,
        matching: Matching,
        misfit: Misfit,
    ) -> None:
        self.means, peaks, counts = colour_means(frames, model, index, mosaic, side, covered)
        encoded = model.response.size > 0  # the shoulder of a camera's curve clips before white does
        tops = np.minimum(matching.ceilings[index], _F(model.fade[index, 0 if encoded else 1]))[:, None, None]
        self.clipped = peaks >= tops
        np.minimum(self.means, tops, out=self.means)  # which is all that a clipped value proves
        self.noise, self.misfit = peaks, np.empty_like(peaks)  # a variance, and a standard deviation
        self.encoded, self.side, self.rendering = encoded, side, _F(misfit.rendering)
        noise, doubt = model.variance[index], misfit.variance.copy()
        doubt[0] += (model.toe[index] / 4) ** 2  # what is cut off at black is biased
        doubt[-1] += (misfit.rendering * _SHOULDER) ** 2

        def measure(colour: int) -> None:
            means = self.means[colour]
            means -= matching.blacks[index, colour]
            exposure = np.full_like(means, model.exposures[index])
            if index in matching.changed:
                exposure *= matching.gain(means, index, colour)
            terms = tuple((noise / counts[colour]).astype(_F)), tuple(doubt.astype(_F))
            planes = means, blur(means, box_taps(1)), exposure, self.noise[colour], self.misfit[colour]
            _as_radiance(*(plane.ravel() for plane in planes), *terms)

        run(measure, range(len(counts)))


class Difference(NamedTuple):
    sigmas: np.ndarray  # the frame's excess, over their noise
    misfits: np.ndarray  # the variance of their misfit, over that of their noise

    def too_dark(self) -> np.ndarray:
        return np.asarray((self.sigmas < -4 * np.sqrt(1 + self.misfits)).any(axis=0))


class Consensus:
    def __init__(self, like: View) -> None:
        # Weighted sums of 1, the radiance, its noise and its misfit; and the least that clipped frames allow.
        self._sums = np.zeros((5, *like.means.shape), _F)
        self._precision = np.zeros_like(like.means)  # by the noise alone, as in the merge

    def add(self, view: View, accepted: np.ndarray) -> None:
        arrays = view.means, view.clipped, view.noise, view.misfit, accepted, self._sums, self._precision
        strips(lambda top, bottom: _include(*arrays, top, bottom), len(accepted))

    def blind(self) -> np.ndarray:
        return self._sums[0] == 0

    def compare(self, view: View, *, resampled: bool) -> Difference:
        at_edges = _AT_ENCODED_EDGES if view.encoded else _AT_RESAMPLED_EDGES if resampled else _AT_EDGES
        found = Difference(np.empty_like(view.means), np.empty_like(view.means))
        arrays = view.means, view.clipped, view.noise, view.misfit, self._sums, *found, resampled
        strips(
            lambda top, bottom: _compare(*arrays, _F(at_edges * 2 / view.side), view.rendering, top, bottom),
            view.means.shape[1],
        )
        # The tests repeat the edge, and would count it often.
        found.sigmas[:, [0, -1]] = found.sigmas[:, :, [0, -1]] = 0
        return found

    def loss(self, view: View, ghost: np.ndarray) -> np.ndarray:
        """The weight that a frame loses on a ghost, and that times its departure, in the middle colour."""
        colour = len(view.means) // 2
        weight = np.where(ghost & ~view.clipped[colour], np.nan_to_num(1 / view.noise[colour]), 0)
        radiance = self._sums[1, colour] / np.maximum(self._sums[0, colour], _F(1e-30))
        return np.array([weight, weight * np.nan_to_num(np.abs(view.means[colour] - radiance))])

    def mattered(self, lost: np.ndarray, share: float) -> np.ndarray:
        """Where what was `lost` had over this share of the weight, or would move the result by as much."""
        colour = len(self._precision) // 2
        radiance = self._sums[1, colour] / np.maximum(self._sums[0, colour], _F(1e-30))
        whole = lost[0] + self._precision[colour]
        return (lost[0] > share * whole) | (lost[1] > share * whole * np.abs(radiance))


@kernel
def _as_radiance(
    means: np.ndarray,
    around: np.ndarray,
    exposure: np.ndarray,
    noise: np.ndarray,
    misfit: np.ndarray,
    noise_terms: tuple[np.float32, ...],
    misfit_terms: tuple[np.float32, ...],
) -> None:
    """A block's own level would bias the tests, so off edges its noise is that of the level around it."""
    for i in range(len(means)):
        nearby, own = variance_in_kernel(around[i], noise_terms), variance_in_kernel(means[i], noise_terms)
        scale = _F(1) / exposure[i]
        noise[i] = (nearby if (means[i] - around[i]) ** 2 < _F(16) * nearby else own) * scale * scale
        misfit[i] = np.sqrt(variance_in_kernel(means[i], misfit_terms)) * scale
        means[i] *= scale


@kernel
def _include(
    means: np.ndarray,
    clipped: np.ndarray,
    noise: np.ndarray,
    misfit: np.ndarray,
    accepted: np.ndarray,
    sums: np.ndarray,
    precision: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    for c in range(len(means)):
        for y in range(top, bottom):
            for x in range(means.shape[2]):
                seen, share = means[c, y, x], accepted[y, x]
                if not (share > 0 and abs(seen) < np.inf):
                    continue
                if clipped[c, y, x]:
                    sums[4, c, y, x] = max(sums[4, c, y, x], seen)
                    continue
                weight = share / (noise[c, y, x] + misfit[c, y, x] ** 2)
                total = sums[0, c, y, x] + weight
                new = weight / total
                sums[0, c, y, x] = total
                sums[1, c, y, x] += weight * seen
                sums[2, c, y, x] = (_F(1) - new) ** 2 * sums[2, c, y, x] + new * new * noise[c, y, x]
                sums[3, c, y, x] += new * (misfit[c, y, x] - sums[3, c, y, x])
                precision[c, y, x] += share / noise[c, y, x]


@kernel
def _compare(
    means: np.ndarray,
    clipped: np.ndarray,
    noise: np.ndarray,
    misfit: np.ndarray,
    sums: np.ndarray,
    sigmas: np.ndarray,
    misfits: np.ndarray,
    resampled: bool,
    at_edges: np.float32,
    rendering: np.float32,
    top: int,
    bottom: int,
) -> None:
    """A clipped value, on either side, only bounds the other."""
    colours, rows, columns = means.shape
    mixed, slope = np.zeros(columns, _F), np.zeros(columns, _F)
    for y in range(top, bottom):
        mixed[:] = 0
        # A camera mixes its colours, most of all once one has clipped.
        for c in range(colours if rendering else 0):
            for x in range(columns):
                clips = clipped[c, y, x] | (sums[0, c, y, x] == 0)
                mixed[x] = max(
                    mixed[x], means[c, y, x] * rendering * (_MIXED_IF_CLIPPED if clips else _MIXED)
                )
        for c in range(colours):
            own, above, below = means[c, y], means[c, max(y - 1, 0)], means[c, min(y + 1, rows - 1)]
            weight, total, bound = sums[0, c, y], sums[1, c, y], sums[4, c, y]
            their_noise, their_misfit = sums[2, c, y], sums[3, c, y]
            out, ratio = sigmas[c, y], misfits[c, y]
            for x in range(columns - 2):
                slope[x + 1] = abs(below[x + 1] - above[x + 1]) + abs(own[x + 2] - own[x])
            for x in range(columns):
                excess = own[x] - total[x] / weight[x] if weight[x] > 0 else min(own[x] - bound[x], _F(0))
                edge = at_edges * slope[x] if slope[x] > 0 else _F(0)
                variance = noise[c, y, x] + their_noise[x]
                systematic = misfit[c, y, x] ** 2 + their_misfit[x] ** 2 + edge * edge + mixed[x] ** 2
                present = abs(own[x]) < np.inf
                out[x] = excess / np.sqrt(variance) if present else _F(0)
                ratio[x] = systematic / variance if present else _F(0)
            for x in range(columns):
                if (
                    clipped[c, y, x]
                    and out[x] != 0
                    and (out[x] < 0 or _bright_nearby(sums, c, y, x, own[x] / 2))
                ):
                    out[x] = 0
                if resampled and out[x] < 0 and weight[x] == 0 and _seen_nearby(sums, c, y, x):
                    out[x] = 0


@subroutine
def _bright_nearby(sums: np.ndarray, c: int, y: int, x: int, level: float) -> bool:
    """Resampling spreads what is clipped, so anything bright nearby explains it."""
    for row in range(max(y - 2, 0), min(y + 3, sums.shape[2])):
        for column in range(max(x - 2, 0), min(x + 3, sums.shape[3])):
            if sums[1, c, row, column] > level * sums[0, c, row, column] or sums[4, c, row, column] > level:
                return True
    return False


@subroutine
def _seen_nearby(sums: np.ndarray, c: int, y: int, x: int) -> bool:
    """For the same reason, the rim of what is clipped may be darker than its bound."""
    for row in range(max(y - 2, 0), min(y + 3, sums.shape[2])):
        for column in range(max(x - 2, 0), min(x + 3, sums.shape[3])):
            if sums[0, c, row, column] > 0:
                return True
    return False
