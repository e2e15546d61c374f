"""A series of brackets to a series of radiance images, plane by plane and only when asked."""

import logging
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.compute.lazy import Index, boxes, lazy_array
from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.types.radiance import Radiance
from ...core.types.recipe import repeatable
from ...core.types.sensor import Sensor
from ...core.types.series import Series, channel_at, leading_shape, plane_shape
from ...io.brackets.typed import parse_exposures
from ..options import MergeOptions
from .axis import exposure_axis, exposures_first
from .channel import Channel

_MARGIN = 128  # beyond the reach of the denoiser's coarsest scale
_GRID = 32  # tiles start where the whole plane's cells and patches do
_TILE = 2048
_MOST_PIXELS, _MOST_SAMPLES = 32_000_000, 200_000_000  # in a plane, and a bracket, that is merged whole
_KEPT = 4  # merged tiles, so that an image, its sigma and its flags come from one merge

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

    Returns
    -------
    Series
        Without the exposure axis. Its `data`, `sigma` and `flags` are dask arrays; `write` streams them
        to ``.ome.tif`` or ``.ome.zarr``. ``metadata["calibrations"]`` has each channel's ``"frames"``.
    """
    if not isinstance(series, Series):
        raise InputError(f"Give a Series, not a {type(series).__name__}: Series(data, axes) makes one.")
    options = MergeOptions.among(locals())
    if tile is not None and (not isinstance(tile, int | np.integer) or tile < _GRID or tile % _GRID):
        raise InputError(f"tile must be a multiple of {_GRID}, not {tile!r}.")
    given = parse_exposures(exposures) if isinstance(exposures, str) else exposures
    only_choice = given is not None and len(leading_shape(series)) == 1
    along = exposure_axis(series, 0 if axis is None and only_choice else axis)
    brackets, notes = exposures_first(series, along, given)
    count, plane = brackets.data.shape[0], plane_shape(brackets)
    tile = tile or default_tile(count, plane)
    tile = tile if tile and tile < max(plane[:2]) else None

    stage("Calibrating")
    numbers = range(brackets.sizes.get("c", 1))
    channels = [
        Channel(brackets, number, options, linear, exposures_given=given is not None) for number in numbers
    ]
    warnings = [*series.metadata.get("warnings", ()), *notes, *_channel_warnings(brackets, channels, tile)]
    for warning in warnings:
        _log.warning("%s", warning)
    parameters = {**options.parameters(), "axis": series.axes[along], "tile": tile}
    del parameters["demosaic"]  # a series holds no mosaic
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
        },
        **_merged_arrays(brackets, channels, tile),
    )


def default_tile(count: int, plane: tuple[int, ...]) -> int | None:
    """None if a bracket of such planes is merged whole."""
    if plane[0] * plane[1] <= _MOST_PIXELS and count * np.prod(plane, dtype=float) <= _MOST_SAMPLES:
        return None
    return int(np.clip(np.sqrt(_MOST_SAMPLES / 2 / count) // 256 * 256, 256, _TILE))


def _channel_warnings(brackets: Series, channels: list[Channel], tile: int | None) -> list[str]:
    """Each sentence once, after the names of its channels unless it holds for all."""
    concerned: dict[str, list[str]] = {}
    for number, channel in enumerate(channels):
        moved = ["The frames have moved, but planes in tiles are not aligned."] * bool(tile and channel.moved)
        for sentence in (*channel.warnings, *moved):
            name = brackets.channels[number] if brackets.channels else f"Channel {number}"
            concerned.setdefault(sentence, []).append(name)
    return [
        text if len(names) == len(channels) else f"{', '.join(names)}: {text}"
        for text, names in concerned.items()
    ]


def _merged_arrays(brackets: Series, channels: list[Channel], tile: int | None) -> dict[str, Any]:
    leading, plane = leading_shape(brackets)[1:], plane_shape(brackets)
    side = tile or max(plane)

    @lru_cache(_KEPT)
    def merged(index: Index, top: int, left: int) -> Radiance:
        spans = [slice(max(at - _MARGIN, 0), at + side + _MARGIN) for at in (top, left)]
        result = channels[channel_at(brackets, (0, *index))].merge(index, *spans, align=tile is None)
        inner = _within([(top, top + side), (left, left + side)], spans)
        assert result.sigma is not None and result.flags is not None
        return Radiance(result.image[inner], result.sigma[inner], flags=result.flags[inner])

    def array(part: str, dtype: type, shape: tuple[int, ...]) -> Any:
        def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
            values = np.empty((rows.stop - rows.start, columns.stop - columns.start, *shape[2:]), dtype)
            for box in boxes(plane, side):
                shared = [
                    (max(a.start, b.start), min(a.stop, b.stop))
                    for a, b in zip(box, (rows, columns), strict=True)
                ]
                if all(start < stop for start, stop in shared):
                    piece = getattr(merged(index, box[0].start, box[1].start), part)
                    values[_within(shared, (rows, columns))] = piece[_within(shared, box)]
            return values

        return lazy_array(leading + shape, dtype, len(leading), read, side)

    return {
        "data": array("image", np.float32, plane),
        "sigma": array("sigma", np.float32, plane),
        "flags": array("flags", np.uint8, plane[:2]),
    }


def _within(spans: list[tuple[int, int]], box: Sequence[slice]) -> tuple[slice, ...]:
    return tuple(
        slice(start - at.start, stop - at.start) for (start, stop), at in zip(spans, box, strict=True)
    )
