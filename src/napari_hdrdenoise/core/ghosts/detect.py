"""Find what moved: where a matched frame disagrees with the others by more than their noise and misfit.

Frames are judged from the reference outward, each against the merge of those accepted before it, in which
each votes as strongly as it sees. So the reference decides where it is well exposed. Where it is clipped or
nearly black it hardly counts, and the frames that saw something decide.
"""

import numpy as np
import scipy

from ..compute.jit import kernel
from ..compute.parallel import checkpoint, run, strips
from ..imaging.filters import blur, box_taps, gaussian_taps
from ..merge.matching import Matching
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource
from .blocks import any_in_blocks, block_side
from .compare import Consensus, Difference, View
from .match import Misfit, outward_order

_F = np.float32
_BLOCKS = 1_600_000
_SEED_SIGMAS, _GROW_SIGMAS = 6, 3  # a ghost starts where a test passes the first, and spreads by the second
_SEED_MISFITS = 5  # a misfit is much the same from block to block, so averaging does not reveal more
_MOST_SIGMAS = _F(8)  # so that one strong edge does not condemn all around it
_REACHES = (0, 2, 5)  # blocks that the tests average over, each way
_FEATHER = 1.5  # blocks
_MATTERS = 0.1  # of a pixel's weight


def find_ghosts(
    frames: FrameSource,
    model: FrameModel,
    mosaic: np.ndarray | None,
    reference: int,
    matched: tuple[Matching, Misfit],
    covered: np.ndarray | None,
    forced: np.ndarray | None,
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The (N, Y, X) trust of registered frames, and the (Y, X) mask of where leaving one out mattered.

    `covered` is the trust so far, and is changed. `forced` pixels count as moved.
    """
    shape = frames.shape[1:3]
    side = block_side(shape, mosaic, _BLOCKS)
    painted = None if forced is None else any_in_blocks(forced, side)
    trust, consensus, lost = covered, None, None
    for done, index in enumerate(outward_order(len(frames), reference)):
        checkpoint(done / len(frames))
        view = View(frames, model, index, mosaic, side, covered, *matched)
        accepted = np.ones(view.means.shape[1:], _F)
        if consensus is None:
            consensus = Consensus(view)
        else:
            difference = consensus.compare(view, resampled=covered is not None)
            ghost = _significant(difference)
            if painted is not None:
                ghost = painted if ghost is None else ghost | painted
            if ghost is not None:
                trust = np.full((len(frames), *shape), 255, np.uint8) if trust is None else trust
                accepted = _leave_out(view, ghost, difference, consensus, side, trust[index])
                lost = consensus.loss(view, ghost) + (0 if lost is None else lost)
        consensus.add(view, accepted)
    if lost is None or consensus is None:
        return trust, None
    moved = consensus.mattered(lost, _MATTERS) | (False if painted is None else painted)
    return trust, moved.repeat(side, axis=0).repeat(side, axis=1)[: shape[0], : shape[1]]


def _leave_out(
    view: View, ghost: np.ndarray, difference: Difference, consensus: Consensus, side: int, trust: np.ndarray
) -> np.ndarray:
    """Lower a frame's trust to 0 on the ghost, gradually from around it, and return each block's share."""
    # It rises slowly at first, since a long frame can outweigh all the rest.
    near = blur(_grown(ghost, 1).astype(_F), gaussian_taps(_FEATHER, 3))
    accepted = np.where(ghost, _F(0), np.clip(1 - _F(1.5) * near, 0, 1) ** 2)
    # Where nothing else saw the scene, a frame that could be right is better than none.
    blind = (consensus.blind() & ~view.clipped).any(axis=0)
    stands_in = _grown(blind, 1) & ~_grown(difference.too_dark() & blind, 1)
    strips(lambda top, bottom: _scale_trust(accepted, stands_in, side, trust, top, bottom), len(trust))
    return np.maximum(accepted, stands_in * _F(1e-3))


def _grown(mask: np.ndarray, reach: int) -> np.ndarray:
    return blur(mask.astype(_F), box_taps(reach)) > 1e-4


def _significant(difference: Difference) -> np.ndarray | None:
    """Blocks in a connected area that stands out at some scale, or None."""
    colours = len(difference.sigmas)

    def test(reach: int) -> np.ndarray:
        """2 for a seed and 1 where it may spread, by a chi-square beside that of the bulk of the image."""
        # Wilson and Hilferty: the cube root of a chi-square is nearly normal.
        width = np.sqrt(2 / (9 * (colours if reach else 9 * colours)))
        typical, grow, seed = ((1 - width**2 + each * width) ** 3 for each in (0, _GROW_SIGMAS, _SEED_SIGMAS))
        squares, scaled = np.zeros((2, *difference.sigmas.shape[1:]), _F)
        for sigmas, misfits in zip(*difference, strict=True):
            _scale(
                sigmas.ravel(),
                misfits.ravel(),
                _F(_SEED_MISFITS**2 / seed),
                _F((2 * reach + 1) ** -2),
                scaled.ravel(),
            )
            mean = blur(scaled, box_taps(reach)) if reach else scaled
            squares += np.square(mean, out=mean)
        if not reach:  # differences of any sign, as where texture has shifted
            squares = blur(squares, box_taps(1))
        bulk = max(float(np.median(squares[::5, ::5])) / typical, colours)
        return (squares > _F(bulk * grow)).view(np.uint8) + (squares > _F(bulk * seed))

    found = np.maximum.reduce(run(test, _REACHES))
    if found.max() < 2:
        return None
    labels, count = scipy.ndimage.label(found)
    seeded = np.zeros(count + 1, bool)
    seeded[labels[found == 2]] = True
    # An object that matches the background in places moved there too.
    return ~_grown(~_grown(seeded[labels], 3), 3)


@kernel
def _scale(
    sigmas: np.ndarray, misfits: np.ndarray, weight: np.float32, noise_left: np.float32, out: np.ndarray
) -> None:
    """In standard deviations of a mean over many blocks, in which the noise falls and the misfit stays."""
    for i in range(len(out)):
        most = _MOST_SIGMAS * np.sqrt(_F(1) + weight * misfits[i])
        out[i] = min(max(sigmas[i], -most), most) / np.sqrt(noise_left + weight * misfits[i])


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
