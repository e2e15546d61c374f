"""How one frame's sky differs from the others': by a smooth gradient, and by a roof, a tree or a cloud."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..compute.robust import spread
from .lights import CLIPPED, MISSING

_F = np.float32
_ALONG = 40  # cells along the longer side, at most
_SAMPLES = 16  # along a cell's side
_SIGMAS = 5
_WORTH_FITTING = 25  # in chi-square
_LEAST_SHADE = 0.02  # of the light in a cell
SHADES = 15  # the upper half of a state's bits say how many of so many parts of its weight a sample loses


@dataclass(frozen=True)
class Cells:
    """A coarse grid over the reference, with a few sample pixels in each cell."""

    shape: tuple[int, ...]

    @cached_property
    def counts(self) -> tuple[int, ...]:
        side = max(max(self.shape) / _ALONG, _SAMPLES)
        return tuple(max(int(length / side), 1) for length in self.shape)

    def sample(self, image: np.ndarray) -> np.ndarray:
        """From (..., Y, X) to (..., cells, samples)."""
        rows, columns = (
            (np.arange(count * _SAMPLES) + 0.5) * length // (count * _SAMPLES)
            for count, length in zip(self.counts, self.shape, strict=True)
        )
        taken = image.take(rows.astype(int), axis=-2).take(columns.astype(int), axis=-1)
        blocks = taken.reshape(*image.shape[:-2], self.counts[0], _SAMPLES, self.counts[1], _SAMPLES)
        return blocks.swapaxes(-2, -3).reshape(*image.shape[:-2], -1, _SAMPLES**2)

    def usable(self, values: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The samples, with NaN where they are missing or clipped."""
        return np.where(self.sample(state) & (CLIPPED | MISSING), _F(np.nan), self.sample(values))

    @cached_property
    def design(self) -> np.ndarray:
        """1, y, x, y², yx and x² at the cells' centres, with the frame from -1 to 1."""
        y, x = ((np.indices(self.counts).reshape(2, -1).T + 0.5) / self.counts * 2 - 1).T
        return np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=1)

    def enlarged(self, values: np.ndarray) -> np.ndarray:
        """From cells to pixels, linearly."""
        down, across = (
            np.stack(
                [
                    np.interp((np.arange(size) + 0.5) * count / size - 0.5, np.arange(count), one)
                    for one in np.eye(count)
                ]
            )
            for count, size in zip(self.counts, self.shape, strict=True)
        )
        return (down.T @ values.reshape(self.counts)).astype(_F) @ across.astype(_F)


def levels_and_widths(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's clipped mean and robust deviation. NaN for a cell that is mostly NaN."""
    ordered, count = np.sort(samples, axis=-1), np.isfinite(samples).sum(axis=-1, keepdims=True)
    low, middle, high = (
        np.take_along_axis(ordered, (count * share).astype(int), -1) for share in (0.159, 0.5, 0.841)
    )
    # A trail widens one side. On whole numbers, one side can have no width at all.
    narrower = np.minimum(high - middle, middle - low)
    width = np.where(narrower > 0, np.minimum((high - low) / 2, 1.2 * narrower), (high - low) / 2)
    kept = np.abs(ordered - middle) <= 3 * width
    mean = np.where(kept, ordered, 0).sum(axis=-1) / np.maximum(kept.sum(axis=-1), 1)
    enough = count[..., 0] > samples.shape[-1] / 4
    return np.where(enough, mean, np.nan), np.where(enough, width[..., 0], np.nan)


def fit_gradient(cells: Cells, excess: np.ndarray) -> np.ndarray:
    """The polynomial that most cells' excess follows, whatever lies over the rest."""
    known, terms = np.isfinite(excess), np.zeros(6)
    design, excess = cells.design[known], excess[known]
    if len(excess) < 12:
        terms[0] = np.median(excess) if len(excess) else 0
        return terms
    # Least median of squares, among a constant and planes through three cells.
    triples = np.random.default_rng(0).integers(0, len(excess), (60, 3))
    planes = (np.linalg.pinv(design[triples, :3]) @ excess[triples, None])[..., 0]
    planes = np.vstack([[np.median(excess), 0, 0], planes])
    terms[:3] = planes[np.argmin(np.median(np.abs(planes @ design[::3, :3].T - excess[::3]), axis=1))]
    for count in (3, 3, 6, 6) if len(excess) > max(60, len(known) / 2) else (3, 3):
        misses = np.abs(excess - design @ terms)
        near = misses <= 3 * 1.48 * np.median(misses)
        terms[:count] = np.linalg.lstsq(design[near, :count], excess[near])[0]
    # Terms that the cells do not clearly ask for would only add their noise.
    design, excess = design[near], excess[near]
    least = np.sum((excess - design @ terms) ** 2) * (1 + _WORTH_FITTING / len(excess))
    for simpler in (1, 3):
        fewer = np.linalg.lstsq(design[:, :simpler], excess)[0]
        if np.sum((excess - design[:, :simpler] @ fewer) ** 2) <= least:
            return np.pad(fewer, (0, 6 - simpler))
    return terms


def shaded_cells(cells: Cells, left: np.ndarray, widths: np.ndarray, light: np.ndarray) -> np.ndarray:
    """From (C, cells) values that the gradient left: where something lies over a frame, with a margin."""
    if not (known := np.isfinite(left).all(axis=0)).any():
        return np.zeros(cells.counts, bool)
    scatter = np.array([[spread(colour[known])] for colour in left])
    # A cell's samples are few, and on a star or a bright nebula they differ more.
    bound = np.maximum(_SIGMAS * np.maximum(scatter, 2 * widths / _SAMPLES), _LEAST_SHADE * np.abs(light))
    with np.errstate(all="ignore"):
        misses = np.nan_to_num(np.abs(left) / bound).max(axis=0).reshape(cells.counts)
    # One cell alone is a satellite or a cosmic ray, which are better left out pixel by pixel.
    seeds = scipy.ndimage.binary_erosion(misses > 1, np.ones((2, 2)))
    if not seeds.any():
        return seeds
    found = scipy.ndimage.binary_propagation(seeds, np.ones((3, 3)), mask=misses > 0.5)
    return scipy.ndimage.binary_dilation(found, np.ones((3, 3)))


def mark_shade(cells: Cells, shaded: np.ndarray, state: np.ndarray) -> None:
    """Its weight fades out over a cell, so that it leaves no edge."""
    if shaded.any():
        state |= np.rint(cells.enlarged(shaded * float(SHADES))).astype(np.uint8) << 4
