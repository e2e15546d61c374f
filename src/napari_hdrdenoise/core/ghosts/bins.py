"""A frame reduced to the mean signal of each colour in small square cells."""

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..noise.model import FrameModel
from ..types.frame_source import FrameSource, channel_count

_F = np.float32
_MOST_CELLS = 1_600_000


def cell_side(shape: tuple[int, ...], mosaic: np.ndarray | None) -> int:
    """Pixels along a cell, which holds every colour."""
    unit = side = 2 if mosaic is None or max(mosaic.shape) <= 2 else 3
    while shape[0] * shape[1] / side**2 > _MOST_CELLS:
        side += unit
    return side


def any_in_cells(mask: np.ndarray, side: int) -> np.ndarray:
    """Which cells hold a true pixel."""
    for _ in range(2):
        cells = np.zeros((-(-len(mask) // side), mask.shape[1]), bool)
        for offset in range(side):
            part = mask[offset::side]
            cells[: len(part)] |= part
        mask = np.ascontiguousarray(cells.T)
    return mask


def cell_means(
    frames: FrameSource, model: FrameModel, index: int, mosaic: np.ndarray | None, side: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(colours, rows, columns) means, NaN where data is missing; their peaks; each colour's samples."""
    height, width = frames.shape[1:3]
    channels = channel_count(frames)
    colours = np.arange(channels, dtype=np.uint8)[None] if mosaic is None else mosaic
    counts = np.bincount(colours.ravel()) / colours.size * channels * side**2
    means, peaks = np.empty((2, len(counts), -(-height // side), -(-width // side)), _F)
    frame, table, black, per_dn = frames[index], np.empty(0, _F), model.black[index], 1 / model.full
    if model.response.size and frame.dtype.kind == "u":
        table = model.signal(np.arange(np.iinfo(frame.dtype).max + 1, dtype=frame.dtype), index)
    elif model.response.size:
        frame, black, per_dn = model.signal(frame, index), np.zeros_like(black), 1
    black = np.ascontiguousarray(black[:, np.arange(width * channels) // channels % black.shape[1]])
    arguments = frame.reshape(height, -1), table, black, _F(per_dn), colours, side, side * channels
    strips(lambda top, bottom: _reduce(*arguments, top, bottom, means, peaks), means.shape[1], 32)
    return means, peaks, counts


@kernel
def _reduce(
    rows: np.ndarray,
    table: np.ndarray,
    black: np.ndarray,
    per_dn: np.float32,
    colours: np.ndarray,
    side: int,
    span: int,
    top: int,
    bottom: int,
    means: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Rows of one phase of the pattern are summed first, so that most of the work vectorises."""
    height, samples = rows.shape
    period, across = colours.shape
    sums, highest, counts = np.empty(samples, _F), np.empty(samples, _F), np.empty_like(means[:, 0])
    for cell in range(top, bottom):
        means[:, cell], peaks[:, cell], counts[:] = 0, 0, 0
        first, last = cell * side, min(cell * side + side, height)
        for start in range(first, min(first + period, last)):
            sums[:], highest[:], added = 0, 0, 0
            for y in range(start, last, period):
                stored, offset, added = rows[y], black[y % len(black)], added + 1
                for i in range(samples):
                    signal = (
                        table[np.uint32(stored[i])] if table.size else (_F(stored[i]) - offset[i]) * per_dn
                    )
                    sums[i], highest[i] = sums[i] + signal, max(highest[i], signal)
            for place in range(min(span, samples)):
                for phase in range(1 if span % across == 0 else across):  # a cell may hold half a pattern
                    step = 1 if span % across == 0 else across
                    colour = colours[start % period, (phase * span + place) % across]
                    mean, peak, count = means[colour, cell], peaks[colour, cell], counts[colour]
                    for column in range(phase, (samples - place + span - 1) // span, step):
                        at, to = np.uint64(column * span + place), np.uint64(column)
                        mean[to], peak[to], count[to] = (
                            mean[to] + sums[at],
                            max(peak[to], highest[at]),
                            count[to] + added,
                        )
        for colour in range(len(means)):
            for column in range(means.shape[2]):
                means[colour, cell, column] /= counts[colour, column]
