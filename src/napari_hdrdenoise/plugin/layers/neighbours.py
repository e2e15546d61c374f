"""Along which of a layer's axes the neighbouring planes show the same thing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.compute.lazy import window
from ...core.imaging.reduce import block_means
from ...core.types.series import Series, leading_shape, plane_shape
from ...pipeline.denoise.series import helping_axes
from ...pipeline.planewise import grid_of
from .geometry import is_unnamed

_LEAST_PLANES = 5
_SIDE, _BLOCK = 1024, 8


def may_help(axis: str) -> bool:
    return axis not in ("c", "position")


def likely_along(series: Series) -> tuple[str, ...]:
    """Those that `denoise` takes by itself."""
    return tuple(series.axes[at] for at in helping_axes(series, grid_of(series), None))


def changes_slowly(series: Series, axis: int) -> bool:
    """Whether planes differ from the next by less than they vary within, once blocks average the noise.
    Channels, positions and exposures do not."""
    shape, plane = leading_shape(series), plane_shape(series)[:2]
    if shape[axis] < _LEAST_PLANES or min(plane) < 2 * _BLOCK:
        return False
    box = [slice(start := max(size - _SIDE, 0) // 2, start + _SIDE) for size in plane]

    def blocks(step: int) -> np.ndarray:
        index = tuple(step if at == axis else size // 2 for at, size in enumerate(shape))
        values = window(series.data, index, *box).astype(np.float32)
        return block_means(np.nan_to_num(values, posinf=0, neginf=0), _BLOCK).astype(float)

    # A run of planes, since channels may take turns along one axis.
    run = np.array([blocks((shape[axis] - _LEAST_PLANES) // 2 + step) for step in range(_LEAST_PLANES)])
    # Unrelated planes differ by twice their variance.
    alike = np.square(np.diff(run, axis=0)).mean((1, 2)) < run[1:].var((1, 2))
    return bool(alike.sum() >= len(alike) - 1)  # one may be a cut or a flash


def named_for_files(series: Series, along: Sequence[str]) -> Series:
    """OME makes an image of each plane of an axis with no name, so one that served as depth is called so."""
    free = [name for name in "zt" if name not in series.axes]
    unnamed = [name for name in reversed(series.axes) if name in along and is_unnamed(name)]
    names = dict(zip(unnamed, free, strict=False))
    scale = {name: step for name, step in series.scale.items() if name not in names}  # the layer has it
    return replace(series, axes=[names.get(name, name) for name in series.axes], scale=scale)
