"""A series of brackets to a series of radiance images, plane by plane and only when asked."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.compute.lazy import Index, Recent
from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.types.radiance import Radiance
from ...core.types.recipe import repeatable
from ...core.types.sensor import Sensor
from ...core.types.series import Series, leading_shape, plane_shape
from ...io.brackets.typed import parse_exposures
from ..denoise.series import denoised_arrays, helping_axes
from ..denoise.windowed import WindowedChannel
from ..options import MergeOptions
from ..pixel_maps import Frames, given_frames
from ..planewise import Grid, channel_warnings, cropped, grid_of, lazy_results, relative, widened
from .axis import exposure_axis, exposures_first
from .channel import Channel

_MARGIN = 128  # beyond the reach of the denoiser's coarsest scale
_GRID = 32  # tiles start where the whole plane's cells and patches do
_TILE = 2048
_MOST_PIXELS, _MOST_SAMPLES = 32_000_000, 200_000_000  # in a plane, and a bracket, that is merged whole

_plain_merges = Recent(300e6, 0.1)  # each serves several windows

_log = logging.getLogger("napari_hdrdenoise")


@repeatable
def merge_series(
    series: Series,
    *,
    axis: str | int | None = None,
    exposures: str | Sequence[float] | None = None,
    tile: int | None = None,
    denoise: str = MergeOptions.denoise,
    strength: float = MergeOptions.strength,
    method: str = MergeOptions.method,
    align: str = MergeOptions.align,
    reference: int | None = None,
    sensor: Sensor | None = None,
    linear: bool | None = None,
    response: str = MergeOptions.response,
    weighting: str = MergeOptions.weighting,
    cluster_size: int = MergeOptions.cluster_size,
    along: str | Sequence[str] | None = None,
    bias: Frames = None,
    dark: Frames = None,
    flat: Frames = None,
) -> Series:
    """Merge every bracket of a series. Each channel is calibrated now, once; planes are merged when read.

    Parameters
    ----------
    axis
        The name or number of the axis that holds the exposures. By default it is ``"exposure"``, or the
        one along which the stated exposures change, unless that is the channels'. If its exposures
        repeat in a cycle, each cycle is one bracket and the axis stays, shorter.
    exposures
        Seconds, used as given for all channels: one for each step of the axis, or for each of a cycle.
    tile
        The side of the overlapping tiles in which planes are merged, a multiple of 32. By default only
        planes above 32 megapixels, or brackets above 200, are tiled. Tiles are not aligned.
    reference
        The index, within a bracket, of the frame whose geometry the result has.
    linear
        As in `Bracket`. Grey values of more than 8 bits are taken as linear unless this is False.
    denoise, strength, method, align, sensor, response, weighting, cluster_size
        As in `merge`.
    along, bias, dark, flat
        As in `denoise`.

    Returns
    -------
    Series
        Without the exposure axis. Its `data`, `sigma` and `flags` are dask arrays; `write` streams them
        to ``.ome.tif`` or ``.ome.zarr``. ``metadata["calibrations"]`` has each channel's ``"frames"``.

    Examples
    --------
    >>> merged = hdr.merge_series(hdr.read_series("brackets.ome.tif"), denoise="none")
    >>> merged.axes, merged.unit
    (('t', 'c', 'y', 'x'), 'DN/s')
    >>> plane = merged.data[1, 0].compute()  # merges this plane alone
    """
    if not isinstance(series, Series):
        raise InputError(f"Give a Series, not a {type(series).__name__}: Series(data, axes) makes one.")
    options = MergeOptions.among(locals())
    if tile is not None and (not isinstance(tile, int | np.integer) or tile < _GRID or tile % _GRID):
        raise InputError(f"tile must be a multiple of {_GRID}, not {tile!r}.")
    given = parse_exposures(exposures) if isinstance(exposures, str) else exposures
    only_choice = given is not None and len(leading_shape(series)) == 1
    of_exposures = exposure_axis(series, 0 if axis is None and only_choice else axis)
    brackets, notes = exposures_first(series, of_exposures, given)
    count, plane = brackets.data.shape[0], plane_shape(brackets)
    tile = tile or default_tile(count, plane)
    tile = tile if tile and tile < max(plane[:2]) else None

    grid, frames = grid_of(brackets, 1), given_frames(bias, dark, flat)
    helping = helping_axes(brackets, grid, along)
    helping = helping if denoise != "none" else []

    stage("Calibrating")
    channels = [
        Channel(brackets, number, options, linear, frames, exposures_given=given is not None)
        for number in grid.channels
    ]
    moved = "The frames have moved, but planes in tiles are not aligned."
    of_each = [[*channel.warnings, *[moved] * bool(tile and channel.moved)] for channel in channels]
    warnings = [*series.metadata.get("warnings", ()), *notes, *channel_warnings(brackets.channels, of_each)]
    for warning in warnings:
        _log.warning("%s", warning)
    parameters = {**options.parameters(), "axis": series.axes[of_exposures], "tile": tile}
    del parameters["demosaic"]  # a series holds no mosaic
    findings = {}
    if helping:
        windowed, arrays = _denoised_arrays(grid, channels, tile, helping, options)
        parameters["along"] = [grid.axes[axis] for axis in helping]
        findings["denoising"] = [each.findings for each in windowed]
    else:
        arrays = _merged_arrays(grid, channels, tile)
    return Series(
        axes=brackets.axes[1:],
        channels=brackets.channels,
        scale=brackets.scale,
        unit=" or ".join(dict.fromkeys(channel.unit for channel in channels)),
        sensors=[channel.sensor for channel in channels],
        metadata={
            **series.metadata,
            "calibrations": [channel.record | {"unit": channel.unit} for channel in channels],
            "parameters": parameters,
            "warnings": warnings,
            **findings,
        },
        **arrays,
    )


def default_tile(count: int, plane: tuple[int, ...]) -> int | None:
    """None if a bracket of such planes is merged whole."""
    if plane[0] * plane[1] <= _MOST_PIXELS and count * np.prod(plane, dtype=float) <= _MOST_SAMPLES:
        return None
    return int(np.clip(np.sqrt(_MOST_SAMPLES / 2 / count) // 256 * 256, 256, _TILE))


def _merged_arrays(grid: Grid, channels: list[Channel], tile: int | None) -> dict[str, Any]:
    def merged(index: Index, rows: slice, columns: slice) -> Radiance:
        box = widened((rows, columns), _MARGIN, grid.plane)
        result = channels[grid.channel_at(index)].merge(index, *box, align=tile is None)
        return cropped(result, relative((rows, columns), box))

    return lazy_results(merged, grid, tile)


def _denoised_arrays(
    grid: Grid, channels: list[Channel], tile: int | None, along: list[int], options: MergeOptions
) -> tuple[list[WindowedChannel], dict[str, Any]]:
    """Planes are merged plainly, and then denoised together."""

    def whole_plane(index: Index) -> tuple[Radiance, int]:
        box = (slice(0, size) for size in grid.plane[:2])
        merged = channels[grid.channel_at(index)].merge(index, *box, align=True, plain=True)
        return merged, 9 * merged.image.size

    def read(index: Index, rows: slice, columns: slice) -> Radiance:
        if tile:
            return channels[grid.channel_at(index)].merge(index, rows, columns, align=False, plain=True)
        return cropped(_plain_merges.get(channels[0], index, partial(whole_plane, index)), (rows, columns))

    def channel_of(channel: int) -> WindowedChannel:
        return WindowedChannel(
            read, grid, channel, along, level=options.denoise, strength=options.strength, sensor=Sensor()
        )

    return denoised_arrays(grid, along, channel_of, tile)
