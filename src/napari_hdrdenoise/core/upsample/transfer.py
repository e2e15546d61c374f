"""Learns what became of a small guide, and does the same to a large one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..compute.parallel import strips
from .coding import Coding
from .grid import fit_nodes, slice_nodes
from .guided import window_nodes

Window = tuple[float, float, float, float]  # top, bottom, left and right, as fractions of the image
WHOLE: Window = (0.0, 1.0, 0.0, 1.0)

_CHUNK = 16  # rows that are coded, mapped and decoded while they are in the cache


@dataclass(frozen=True)
class Upsampler:
    """`fit(guide, result, first, last, cell)` gives those rows of a grid with a node every `cell` pixels."""

    fit: Callable[[np.ndarray, np.ndarray, int, int, int], np.ndarray]
    finest: int  # cell
    most_nodes: float = np.inf  # along the longer side: tone mappers' scales are fractions of the image

    def cell(self, shape: tuple[int, ...]) -> int:
        return max(self.finest, round(max(shape[:2]) / self.most_nodes))


UPSAMPLERS = {
    "bilateral-guided": Upsampler(partial(fit_nodes, levels=8, epsilon=2e-5), 2, 128),
    "guided-filter": Upsampler(
        lambda guide, result, first, last, _: window_nodes(guide, result, first, last, 1, 1e-5), 1
    ),
    "joint-bilateral": Upsampler(partial(fit_nodes, levels=24, epsilon=0.0), 1, 512),
}


def transfer(
    pair: tuple[np.ndarray, np.ndarray],
    guide: np.ndarray,
    codings: tuple[Coding, Coding],
    method: Upsampler,
    window: Window = WHOLE,
) -> np.ndarray:
    """`pair` is the small guide and the small result, coded; `guide` shows the `window` of them.

    The grid is fitted band by band, and so never takes much memory.
    """
    before, after = (_in_colour(each) for each in pair)
    cell = method.cell(before.shape)
    ys = _places(window[:2], guide.shape[0], before.shape[0], cell)
    xs = _places(window[2:], guide.shape[1], before.shape[1], cell)
    result = np.empty(guide.shape[:2] + pair[1].shape[2:], np.float32)
    last_row = -(-len(before) // cell) - 1

    def work(top: int, bottom: int) -> None:
        first = int(ys[top])
        nodes = method.fit(before, after, first, min(int(ys[bottom - 1]) + 1, last_row) + 1, cell)
        for start in range(top, bottom, _CHUNK):
            rows = slice(start, min(start + _CHUNK, bottom))
            codes = _in_colour(codings[0].encode(guide[rows]))
            out = result[rows] if result.ndim == 3 else np.empty_like(codes)
            slice_nodes(nodes, ys[rows] - first, xs, codes, out)
            if result.ndim == 2:
                result[rows] = (out[..., 0] + out[..., 1] + out[..., 2]) / 3
            codings[1].decode(result[rows])

    nodes_per_row = max(ys[-1] - ys[0], 1) / len(ys)
    strips(work, len(ys), int(np.clip(24 / nodes_per_row, _CHUNK, 416)))
    return result


def _places(span: tuple[float, float], count: int, small: int, cell: int) -> np.ndarray:
    """Where the centres of `count` pixels lie among the nodes."""
    centres = span[0] + (np.arange(count) + 0.5) / count * (span[1] - span[0])
    return np.clip(centres * small / cell - 0.5, 0, -(-small // cell) - 1)


def _in_colour(image: np.ndarray) -> np.ndarray:
    return image if image.ndim == 3 else np.stack([image] * 3, axis=-1)
