"""A frame reduced to the mean signal of each colour in small square blocks."""

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource, channel_count

_F = np.float32


def block_side(shape: tuple[int, ...], mosaic: np.ndarray | None, most: int) -> int:
    """Pixels along a block, which holds every colour, for at `most` so many blocks."""
    unit = side = 2 if mosaic is None or max(mosaic.shape) <= 2 else 3
    while shape[0] * shape[1] / side**2 > most:
        side += unit
    return side


def any_in_blocks(mask: np.ndarray, side: int) -> np.ndarray:
    """Which blocks hold a true pixel."""
    for _ in range(2):
        blocks = np.zeros((-(-len(mask) // side), mask.shape[1]), bool)
        for offset in range(side):
            part = mask[offset::side]
            blocks[: len(part)] |= part
        mask = np.ascontiguousarray(blocks.T)
    return mask


def colour_means(
    frames: FrameSource,
    model: FrameModel,
    index: int,
    mosaic: np.ndarray | None,
    side: int,
    covered: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(colours, rows, columns) means, NaN where data is missing; their peaks; each colour's samples."""
    height, width = frames.shape[1:3]
    channels = channel_count(frames)
    colours = np.arange(channels, dtype=np.uint8)[None] if mosaic is None else mosaic
    counts = np.bincount(colours.ravel()) / colours.size * channels * side**2
    means, peaks = np.empty((2, len(counts), -(-height // side), -(-width // side)), _F)
    frame = frames[index]

    def work(top: int, bottom: int) -> None:
        rows = model.row_signals(frame[top * side : bottom * side], index, top * side)
        _sum_blocks(rows, colours, side, side * channels, top, means, peaks)

    strips(work, means.shape[1], 16)
    if covered is not None:
        means[:, any_in_blocks(covered[index] == 0, side)] = np.nan
    return means, peaks, counts


@kernel
def _sum_blocks(
    rows: np.ndarray,
    colours: np.ndarray,
    side: int,
    span: int,
    top: int,
    means: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Rows of one phase of the pattern are summed first, so that most of the work vectorises."""
    height, samples = rows.shape
    period, across = colours.shape
    sums, highest, counts = (
        np.empty(samples, _F),
        np.empty(samples, _F),
        np.empty((len(means), means.shape[2]), _F),
    )
    for block in range(top, top + -(-height // side)):
        for colour in range(len(means)):
            for column in range(means.shape[2]):
                means[colour, block, column] = peaks[colour, block, column] = counts[colour, column] = 0
        first, last = (block - top) * side, min((block - top + 1) * side, height)
        for start in range(first, min(first + period, last)):
            sums[:], highest[:], added = 0, 0, 0
            for y in range(start, last, period):
                signal, added = rows[y], added + 1
                for i in range(samples):
                    sums[i], highest[i] = sums[i] + signal[i], max(highest[i], signal[i])
            for place in range(min(span, samples)):
                for phase in range(1 if span % across == 0 else across):  # a block may hold half a pattern
                    step = 1 if span % across == 0 else across
                    colour = colours[(top * side + start) % period, (phase * span + place) % across]
                    mean, peak, count = means[colour, block], peaks[colour, block], counts[colour]
                    for column in range(phase, (samples - place + span - 1) // span, step):
                        at, to = np.uint64(column * span + place), np.uint64(column)
                        mean[to], peak[to], count[to] = (
                            mean[to] + sums[at],
                            max(peak[to], highest[at]),
                            count[to] + added,
                        )
        for colour in range(len(means)):
            for column in range(means.shape[2]):
                means[colour, block, column] /= counts[colour, column]
