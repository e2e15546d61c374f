"""Find what moved: where a frame disagrees with the reference by more than their noise.

Frames are judged from the reference outward, each against the merge of those accepted before it. So
where the reference is clipped or dark, the nearest frame that saw something stands in for it.
"""

from functools import partial

import numpy as np
import scipy

from ..compute.jit import kernel
from ..compute.parallel import checkpoint, run, strips
from ..imaging.filters import blur, box_taps
from ..noise.model import FrameModel, variance_in_kernel
from ..types.frame_source import FrameSource
from .blocks import any_in_blocks, block_side, colour_means

_F = np.float32
_SEED_SIGMAS, _GROW_SIGMAS = 6, 3  # a ghost starts where a test passes the first, and spreads by the second
_MOST_SIGMAS = _F(8)  # so that one strong edge does not condemn all around it
_REACHES = (0, 2, 5)  # blocks that the tests average over, each way

# Systematic errors do not average out, so they are allowed for: as a share of the signal for the ratios and
# the curve, and of the change across a block for the registration.
_LINEAR, _RESAMPLED, _ENCODED = (0.02, 0.03), (0.02, 0.1), (0.1, 0.25)
_ENCODED_SLACK = 3 / 255  # of the stored range, near black
_NEARBY, _STRICTER = 10, 0.35  # within so many blocks of a ghost, only this share is allowed


def find_ghosts(
    frames: FrameSource,
    model: FrameModel,
    mosaic: np.ndarray | None,
    reference: int,
    covered: np.ndarray | None = None,
    forced: np.ndarray | None = None,
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The (N, Y, X) trust of registered frames, as the merges take it, and the (Y, X) mask of what moved.

    `covered` is the trust so far, and is changed. `forced` pixels count as moved.
    """
    shape = frames.shape[1:3]
    side = block_side(shape, mosaic)
    relative, at_edges = _ENCODED if model.response.size else _LINEAR if covered is None else _RESAMPLED
    allowances = np.array([relative, at_edges * 2 / side, 1], _F)
    painted = None if forced is None else any_in_blocks(forced, side)

    trust, moved = covered, None
    order = sorted(range(len(frames)), key=lambda index: (abs(index - reference), index))
    for done, index in enumerate(order):
        checkpoint(done / len(order))
        frame = _Frame(frames, model, index, mosaic, side)
        accepted = np.ones(frame.means.shape[1:], _F)
        if index == reference:
            merged = np.zeros((3, *frame.means.shape), _F)  # the radiance, its precision, and its lower bound
        else:
            if covered is not None:
                frame.means[:, any_in_blocks(covered[index] == 0, side)] = np.nan
            sigmas = frame.excess(merged, allowances)
            ghost = _significant(sigmas)
            if (
                ghost is not None
                and (stricter := _significant(frame.excess(merged, allowances * _F(_STRICTER)))) is not None
            ):
                ghost |= stricter & _grown(ghost, _NEARBY)
            if painted is not None:
                ghost = painted if ghost is None else ghost | painted
            if ghost is not None:
                moved = ghost if moved is None else moved | ghost
                trust = np.full((len(frames), *shape), 255, np.uint8) if trust is None else trust
                accepted = _leave_out(frame, ghost, sigmas, merged, side, trust[index])
        if index != order[-1]:
            frame.add_to(merged, accepted)
    if moved is not None:
        moved = moved.repeat(side, axis=0).repeat(side, axis=1)[: shape[0], : shape[1]]
    return trust, moved


class _Frame:
    """One frame in blocks."""

    def __init__(
        self, frames: FrameSource, model: FrameModel, index: int, mosaic: np.ndarray | None, side: int
    ) -> None:
        self.means, peaks, counts = colour_means(frames, model, index, mosaic, side)
        self.clipped = peaks >= model.fade[index, 1]
        self._encoded, slack = model.response.size > 0, model.toe[index] / 2
        if self._encoded:
            codes = np.linspace(0, 1, model.response.size)
            slack += np.interp(np.mean(model.response <= 0) + _ENCODED_SLACK, codes, model.response)
        terms = np.array([model.exposures[index], slack, *model.variance[index]], _F)
        variances = peaks  # their memory is free now
        run(lambda c: _variances(self.means[c], terms, _F(1 / counts[c]), variances[c]), range(len(counts)))
        self._arguments = self.means, self.clipped, variances, terms

    def excess(self, merged: np.ndarray, allowances: np.ndarray) -> np.ndarray:
        sigmas = np.empty_like(self.means)
        strips(
            partial(_compare, *self._arguments, merged, allowances, self._encoded, sigmas), sigmas.shape[1]
        )
        sigmas[:, [0, -1]] = sigmas[:, :, [0, -1]] = (
            0  # the tests repeat the edge, which would count it many times
        )
        return sigmas

    def add_to(self, merged: np.ndarray, accepted: np.ndarray) -> None:
        strips(partial(_include, *self._arguments, accepted, merged), len(accepted))


def _leave_out(
    frame: _Frame, ghost: np.ndarray, sigmas: np.ndarray, merged: np.ndarray, side: int, trust: np.ndarray
) -> np.ndarray:
    """Lower a frame's trust to 0 on the ghost, and return each block's share."""
    # It rises slowly at first, since a long frame can outweigh all the rest.
    accepted = np.clip(1 - blur(_grown(ghost, 1).astype(_F), box_taps(1)), 0, 1) ** 2
    # Where nothing else saw the scene, a frame that could be right is better than none.
    blind = ((merged[1] == 0) & ~frame.clipped).any(axis=0)
    stands_in = _grown(blind, 1) & ~_grown((sigmas < -4).any(axis=0) & blind, 1)
    strips(partial(_scale_trust, accepted, stands_in, side, trust), len(trust))
    return np.maximum(accepted, stands_in * _F(1e-3))


def _grown(mask: np.ndarray, reach: int) -> np.ndarray:
    return blur(mask.astype(_F), box_taps(reach)) > 1e-4


def _significant(sigmas: np.ndarray) -> np.ndarray | None:
    """Blocks in a connected area that stands out at some scale, or None."""
    colours = len(sigmas)

    def test(reach: int) -> np.ndarray:
        """2 for a seed and 1 where it may spread, by a chi-square beside that of the bulk of the image."""
        if reach == 0:  # differences of any sign, as where texture has shifted
            freedom, squares = 9 * colours, blur(np.einsum("cyx,cyx->yx", sigmas, sigmas), box_taps(1))
        else:
            freedom, squares = colours, np.zeros_like(sigmas[0])
            for plane in sigmas:
                sums = blur(plane, box_taps(reach) * _F(np.sqrt(2 * reach + 1)))
                squares += np.square(sums, out=sums)
        # Wilson and Hilferty: the cube root of a chi-square is nearly normal.
        centre, width = 1 - 2 / (9 * freedom), np.sqrt(2 / (9 * freedom))
        bulk = max(float(np.median(squares[::5, ::5])) / centre**3, colours)
        seed, grow = (_F(bulk * (centre + sigmas * width) ** 3) for sigmas in (_SEED_SIGMAS, _GROW_SIGMAS))
        return (squares > grow).view(np.uint8) + (squares > seed)

    found = np.maximum.reduce(run(test, _REACHES))
    if found.max() < 2:
        return None
    labels, count = scipy.ndimage.label(found)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[found == 2]] = True
    return ~_grown(
        ~_grown(seeded[labels], 3), 3
    )  # an object that matches the background in places moved there too


def _variances(means: np.ndarray, terms: np.ndarray, per_sample: np.float32, out: np.ndarray) -> None:
    """Each block's, at the level around it: taken at its own noisy level, they would bias the tests."""
    out[:] = blur(means, box_taps(1))
    _variances_at(out.ravel(), means.ravel(), terms, per_sample)


@kernel
def _variances_at(levels: np.ndarray, means: np.ndarray, terms: np.ndarray, per_sample: np.float32) -> None:
    polynomial = terms[2], terms[3], terms[4], terms[5], terms[6]
    for i in range(len(levels)):
        around = variance_in_kernel(levels[i], polynomial) * per_sample
        own = variance_in_kernel(means[i], polynomial) * per_sample
        levels[i] = around if (means[i] - levels[i]) ** 2 < _F(16) * around else own  # unless it is an edge


@kernel
def _compare(
    means: np.ndarray,
    clipped: np.ndarray,
    variances: np.ndarray,
    terms: np.ndarray,
    merged: np.ndarray,
    allowances: np.ndarray,
    encoded: bool,
    sigmas: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """The frame's excess over the merge, in standard deviations. A clipped value only bounds its side."""
    exposure, (relative, at_edges, near_black) = terms[0], allowances
    colours, rows, columns = means.shape
    mixed, slope = np.zeros(columns, _F), np.zeros(columns, _F)
    for y in range(top, bottom):
        if encoded:  # a camera mixes its colours, most of all once one has clipped
            mixed[:] = 0
            for c in range(colours):
                for x in range(columns):
                    clips = clipped[c, y, x] | (merged[1, c, y, x] == 0)
                    mixed[x] = max(mixed[x], means[c, y, x] * (_F(3) if clips else _F(1)))
        for c in range(colours):
            own, above, below = means[c, y], means[c, max(y - 1, 0)], means[c, min(y + 1, rows - 1)]
            radiance, precision, bound, out = merged[0, c, y], merged[1, c, y], merged[2, c, y], sigmas[c, y]
            for x in range(columns - 2):
                slope[x + 1] = abs(below[x + 1] - above[x + 1]) + abs(own[x + 2] - own[x])
            for x in range(columns):
                seen, known = own[x], precision[x] > 0
                expected = (radiance[x] if known else bound[x]) * exposure
                spread = exposure * exposure / precision[x] if known else _F(0)
                excess = seen - expected if known else min(seen - expected, _F(0))
                allowed = relative * max(max(seen, expected), mixed[x]) + at_edges * (
                    slope[x] if slope[x] > 0 else _F(0)
                )
                allowed += near_black * (terms[1] + (np.sqrt(spread) if encoded else _F(0)))
                variance = variances[c, y, x] + spread
                size = min((abs(excess) - allowed) / np.sqrt(variance), _MOST_SIGMAS)
                out[x] = (size if excess > 0 else -size) if abs(excess) > allowed else _F(0)
            for x in range(columns):
                # Resampling spreads what is clipped, so anything bright nearby explains it.
                if clipped[c, y, x] and out[x] != 0:
                    near = merged[::2, c, max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3]
                    if out[x] < 0 or 2 * near.max() * exposure > own[x]:
                        out[x] = 0


@kernel
def _include(
    means: np.ndarray,
    clipped: np.ndarray,
    variances: np.ndarray,
    terms: np.ndarray,
    accepted: np.ndarray,
    merged: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    exposure, slack = terms[0], terms[1]
    for c in range(len(means)):
        for y in range(top, bottom):
            radiance, precision, bound = merged[0, c, y], merged[1, c, y], merged[2, c, y]
            for x in range(means.shape[2]):
                seen = means[c, y, x]
                if not (accepted[y, x] > 0 and abs(seen) < np.inf):
                    continue
                if clipped[c, y, x]:
                    bound[x] = max(bound[x], seen / exposure)
                    continue
                weight = exposure * exposure / (variances[c, y, x] + slack * slack)
                weight *= accepted[y, x] if precision[x] > 0 else _F(1)
                precision[x] += weight
                radiance[x] += (seen / exposure - radiance[x]) * weight / precision[x]


@kernel
def _scale_trust(
    accepted: np.ndarray, stands_in: np.ndarray, side: int, trust: np.ndarray, top: int, bottom: int
) -> None:
    """Each pixel takes its block's share, and keeps the least trust there is where it stands in."""
    for y in range(top, bottom):
        shares, spare, row = accepted[y // side], stands_in[y // side], trust[y]
        for block in range(len(shares)):
            if shares[block] < 0.999:
                for x in range(block * side, min(block * side + side, len(row))):
                    row[x] = max(row[x] * shares[block], min(row[x], 1) if spare[block] else 0)
