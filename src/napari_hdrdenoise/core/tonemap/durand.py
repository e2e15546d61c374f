"""Durand and Dorsey, "Fast bilateral filtering for the display of high-dynamic-range images" (2002).

The filter runs on a bilateral grid, whose cost does not grow with its width as scikit-image's does.
"""

from typing import Annotated

import numpy as np
import scipy

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..imaging.reduce import grid_sample
from ..types.option import Option
from .tones import SATURATION, LocalTones

_CONTRAST = Option("The ratio left between the brightest and darkest large areas.", (2.0, 1000.0))
_DETAIL = Option("Multiplies the contrast of textures.", (0.0, 3.0))
_SIZE = Option("The width of what counts as texture, as a fraction of the image's.", (0.01, 0.1))

_EDGE = 0.4 * np.log(10)  # the paper's range sigma
_CELLS_PER_SIGMA = 2


def durand(
    image: np.ndarray,
    *,
    contrast: Annotated[float, _CONTRAST] = 50.0,
    detail: Annotated[float, _DETAIL] = 1.0,
    size: Annotated[float, _SIZE] = 0.02,
    saturation: Annotated[float, SATURATION] = 1.0,
) -> LocalTones:
    """Bilateral: compresses the lighting and keeps the textures. A natural look with much detail."""

    def display(logs: np.ndarray) -> np.ndarray:
        base = bilateral(logs, size * max(logs.shape), _EDGE)
        low, high = np.percentile(grid_sample(base), [1, 99.5]).tolist()
        compression = float(np.log(contrast) / max(high - low, np.log(contrast)))

        def work(top: int, bottom: int) -> None:
            part = base[top:bottom]
            part[:] = np.exp(np.minimum(compression * (part - high) + detail * (logs[top:bottom] - part), 10))

        strips(work, len(logs))
        return base

    return LocalTones(display, {}, saturation)


def bilateral(plane: np.ndarray, spatial_sigma: float, range_sigma: float) -> np.ndarray:
    lowest = plane.min()
    cell = max(spatial_sigma / _CELLS_PER_SIGMA, 1.0)
    per_pixel, per_level = np.float32(1 / cell), np.float32(_CELLS_PER_SIGMA / range_sigma)
    extent = (*(side * per_pixel for side in plane.shape), (plane.max() - lowest) * per_level)
    grid = np.zeros((*(int(cells) + 3 for cells in extent), 2))
    _splat(plane, lowest, per_pixel, per_level, grid)
    # Splatting and slicing add a variance of 1/12 and 1/6 of a cell.
    across, along = (np.sqrt(max(cells**2 - 0.25, 0)) for cells in (spatial_sigma / cell, _CELLS_PER_SIGMA))
    grid = scipy.ndimage.gaussian_filter(grid.astype(np.float32), (across, across, along, 0), mode="constant")
    result = np.empty_like(plane)
    strips(
        lambda top, bottom: _slice(plane, lowest, per_pixel, per_level, grid, top, bottom, result), len(plane)
    )
    return result


@kernel
def _splat(
    plane: np.ndarray, lowest: np.float32, per_pixel: np.float32, per_level: np.float32, grid: np.ndarray
) -> None:
    for y in range(plane.shape[0]):
        cells = grid[int((y + 0.5) * per_pixel + 0.5)]
        for x in range(plane.shape[1]):
            value = plane[y, x] - lowest
            column, level = int((x + 0.5) * per_pixel + 0.5), int(value * per_level + 0.5)
            cells[column, level, 0] += value
            cells[column, level, 1] += 1


@kernel
def _slice(
    plane: np.ndarray,
    lowest: np.float32,
    per_pixel: np.float32,
    per_level: np.float32,
    grid: np.ndarray,
    top: int,
    bottom: int,
    out: np.ndarray,
) -> None:
    for y in range(top, bottom):
        row, down = divmod((y + 0.5) * per_pixel, 1)
        cells = grid[int(row)] * np.float32(1 - down) + grid[int(row) + 1] * np.float32(down)
        for x in range(plane.shape[1]):
            across, along = (x + 0.5) * per_pixel, (plane[y, x] - lowest) * per_level
            column, level = int(across), int(along)
            total = weight = 0.0
            for i in range(2):
                for j in range(2):
                    share = (1 - abs(across - column - i)) * (1 - abs(along - level - j))
                    total += share * cells[column + i, level + j, 0]
                    weight += share * cells[column + i, level + j, 1]
            out[y, x] = lowest + total / weight
