"""A series, denoised along its depth and time, and only when its planes are read."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.compute.lazy import Index
from ...core.compute.parallel import checkpoint, quietly, stage
from ...core.errors import InputError
from ...core.types.sensor import Sensor
from ...core.types.series import Series, axis_name, describe_axes, name_of, radiance_at
from ..pixel_maps import Frames, PixelMaps
from ..planewise import Grid, channel_warnings, grid_of, lazy_results, spread_windows
from .findings import is_denoised
from .image import check_sensor
from .windowed import MARGIN, WindowedChannel

_APART = {"c": "channels", "position": "positions"}
_UNNAMED = re.compile(r"axis\d+")
_LEAST_UNNAMED = 8  # planes: fewer may well be channels
_MOST_VALUES = 22_000_000  # in one window of a tile, which takes some 20 bytes for each
_RUN = 64  # planes to read in a row: each new start denoises one window again

_log = logging.getLogger("napari_hdrdenoise")


def denoise_series(
    series: Series,
    level: str,
    strength: float,
    sensor: Sensor,
    along: str | Sequence[str] | None,
    frames: dict[str, Frames],
) -> Series:
    grid, has_sigma = grid_of(series), series.sigma is not None and not is_denoised(series)
    axes = helping_axes(series, grid, along)
    check_sensor(sensor, has_sigma=has_sigma)
    if frames and series.sigma is not None:
        raise InputError(f"{name_of(series)}: calibration frames apply only to planes as they were recorded.")

    def channel_of(channel: int) -> WindowedChannel:
        maps = _pixel_maps(series, channel, frames, sensor) if frames else None
        known = replace(sensor, black=maps.sensor.black, white=maps.known_white) if maps else sensor
        read = partial(radiance_at, series)
        return WindowedChannel(
            read, grid, channel, axes, level=level, strength=strength, sensor=known, maps=maps
        )

    windowed, arrays = denoised_arrays(grid, axes, channel_of)
    warnings = channel_warnings(series.channels, [each.warnings for each in windowed])
    if along is None and not axes and (unnamed := next(filter(_UNNAMED.fullmatch, grid.axes), None)):
        warnings.append(
            f"{unnamed} may hold channels, so each plane is denoised alone; if not, give --along {unnamed}."
        )
    if is_denoised(series) and series.metadata["parameters"].get("strength") != 0:
        warnings.append("This series is denoised already, so its fine detail may now pass for noise.")
    for warning in warnings:
        _log.warning("%s", warning)
    parameters = {"denoise": level, "strength": strength, "along": [grid.axes[axis] for axis in axes]}
    metadata = {
        "stored_type": np.dtype(series.data.dtype).name,
        **series.metadata,
        "parameters": series.metadata.get("parameters", {}) | parameters,
        "denoising": [each.findings for each in windowed],
        "warnings": [*series.metadata.get("warnings", ()), *warnings],
    }
    return replace(series, metadata=metadata, **arrays)


def helping_axes(series: Series, grid: Grid, along: str | Sequence[str] | None) -> list[int]:
    """The numbers of the axes to denoise along, but for those with one plane."""
    if along is None:
        unnamed = [
            name
            for name, length in zip(grid.axes, grid.leading, strict=True)
            if _UNNAMED.fullmatch(name) and length >= _LEAST_UNNAMED
        ]
        names = [name for name in grid.axes if name in ("t", "z")] or unnamed[-2:]
    else:
        words = (
            along.split(",") if isinstance(along, str) else along if isinstance(along, Iterable) else [along]
        )
        names = [name for word in words if (name := axis_name(str(word).strip())) not in ("", "none")]
    for name in names:
        if name in _APART:
            raise InputError(f"{name_of(series)}: {_APART[name]} never mix, so leave {name} out of along.")
        if name in series.axes[series.axes.index("y") :]:
            raise InputError(f"{name_of(series)}: {name} lies within each plane, so leave it out of along.")
        if name not in grid.axes:
            raise InputError(
                f"{name_of(series)}: it has no axis {name!r} to denoise along ({describe_axes(series)})."
            )
    return [axis for axis, name in enumerate(grid.axes) if name in names and grid.leading[axis] > 1]


def denoised_arrays(
    grid: Grid, along: list[int], channel_of: Callable[[int], WindowedChannel], tile: int | None = None
) -> tuple[list[WindowedChannel], dict[str, Any]]:
    """Each channel, and the series' data, sigma and flags."""
    stage("Measuring the noise")
    windowed = []
    for channel in grid.channels:
        checkpoint(channel / len(grid.channels))
        with quietly():
            windowed.append(channel_of(channel))

    planes = max(math.prod(each.depths) for each in windowed) * math.prod(grid.plane[2:])
    if planes * grid.plane[0] * grid.plane[1] > _MOST_VALUES:
        fitting = 1 << int(math.log2(math.sqrt(_MOST_VALUES / planes) - 2 * MARGIN))
        tile = min(tile or fitting, fitting)
    slab = [1] * len(grid.leading)
    for at, axis in enumerate(along):
        deepest = max(each.depths[at] for each in windowed)
        slab[axis] = _RUN if axis == along[-1] and deepest > 1 else max(deepest // 2, 1)

    def make(index: Index, rows: slice, columns: slice) -> Any:
        return windowed[grid.channel_at(index)].denoised(index, rows, columns)

    return windowed, lazy_results(make, grid, tile, tuple(slab))


def _pixel_maps(series: Series, channel: int, frames: dict[str, Frames], sensor: Sensor) -> PixelMaps:
    places = [index for index, _ in spread_windows(grid_of(series), channel, 1)]
    if "dark" in frames and series.exposures is not None:
        seconds = (
            series.exposures.take([channel], series.axes.index("c"))
            if "c" in series.axes
            else series.exposures
        )
        if np.fmax.reduce(seconds, None) > 1.1 * np.fmin.reduce(seconds, None):
            raise InputError(
                f"{name_of(series)}: its exposures differ, so one dark cannot fit; merge it instead."
            )
    return PixelMaps(series, channel, [places[len(places) // 2]], frames, sensor)
