"""A series as OME images, which have only t, c, z, y and x: each step of any other axis is an image."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...core.compute.lazy import Index, block_side, boxes, slabs, window
from ...core.compute.parallel import checkpoint
from ...core.errors import InputError
from ...core.types.sensor import sensor_from_json, sensor_to_json
from ...core.types.series import (
    Series,
    arrays_of,
    flat_places,
    leading_shape,
    name_of,
    of_channels,
    plane_shape,
    rearranged,
    stacked,
)
from ..metadata.channels import colour_of_hex
from ..metadata.embedded import VERSION, plain_json, require_known

KEY = "hdrdenoise"


class Layout:
    """Where each plane of a series goes."""

    def __init__(self, axes: Sequence[str], shape: tuple[int, ...]) -> None:
        leading = list(axes[: len(shape)])
        self.axes = [name for name in "tcz" if name in leading]  # of each image, before y
        self._inner = [leading.index(name) for name in self.axes]
        self._outer = [at for at in range(len(shape)) if at not in self._inner]
        self._names, self._shape = leading, shape
        self.shape = tuple(shape[at] for at in self._inner)
        self.images = int(np.prod([shape[at] for at in self._outer]))

    def by_image(self, values: np.ndarray) -> np.ndarray:
        """One value for each plane, as ``(images, *shape)``."""
        return values.transpose(self._outer + self._inner).reshape(self.images, *self.shape)

    def step_of(self, image: int, axis: str) -> int:
        """An image's place along an axis that OME lacks; 0 if there is no such axis."""
        steps = np.unravel_index(image, [self._shape[at] for at in self._outer]) if self._outer else ()
        return next(
            (int(step) for at, step in zip(self._outer, steps, strict=True) if self._names[at] == axis), 0
        )

    def places(self) -> np.ndarray:
        """Each plane's number when the images follow one another."""
        order = self._outer + self._inner
        numbers = np.arange(np.prod(self._shape, dtype=int)).reshape([self._shape[at] for at in order])
        return numbers.transpose(np.argsort(order).astype(int))


def blocks(
    series: Series, run: Sequence[list[Index]] | None = None
) -> Iterator[tuple[str, int, Index, slice, slice, np.ndarray]]:
    """Each array's name, image, place in it, rows, columns and values, for a `run` of slabs or for all.

    A block's arrays come together, since one merge makes them all.
    """
    layout = Layout(series.axes, leading_shape(series))
    places, tiles = layout.places(), list(boxes(plane_shape(series), block_side(series.data)))
    done = 0
    for slab in run or slabs(series.data, places.ndim):
        for (rows, columns), index in product(tiles, slab):
            checkpoint(done / len(tiles) / places.size)
            image, *inner = map(int, np.unravel_index(places[index], (layout.images, *layout.shape)))
            for name, array in arrays_of(series).items():
                yield name, image, tuple(inner), rows, columns, window(array, index, rows, columns)
            done += 1


def translation_of(series: Series, layout: Layout, image: int) -> dict[str, float]:
    """Where one image's first pixel lies."""
    position = layout.step_of(image, "position")
    return {
        axis: place[position] if isinstance(place, list) else place
        for axis, place in series.metadata.get("translation", {}).items()
        if axis in (*series.axes, "z")
        and (not isinstance(place, list) or len(place) == series.sizes.get("position"))
    }


def colours_of(series: Series) -> list[str | None]:
    colours = of_channels(series, "channel_colours")
    if odd := [colour for colour in colours if colour is not None and not colour_of_hex(colour)]:
        raise InputError(f"{name_of(series)}: a channel's colour must be #rrggbb or None, not {odd[0]!r}.")
    return [colour_of_hex(colour) for colour in colours]


def pack(series: Series) -> dict[str, Any]:
    """All of a series but its arrays."""
    values = {
        "version": VERSION,
        "arrays": list(arrays_of(series)),
        "axes": series.axes,
        "shape": series.data.shape,
        "exposures": series.exposures,
        "channels": series.channels,
        "scale": series.scale,
        "unit": series.unit,
        "sensors": [sensor_to_json(sensor) for sensor in series.sensors],
        "metadata": series.metadata,
    }
    return plain_json(values)


def unpack(embedded: dict[str, Any], image: Callable[[str, int], Series]) -> Series:
    """The inverse of `pack`, given each array's images by name and number."""
    require_known(embedded["version"])
    axes = embedded["axes"]
    leading = axes[: axes.index("y")]
    layout, arrays = Layout(axes, tuple(embedded["shape"][: len(leading)])), {}
    for name in embedded["arrays"]:
        whole = stacked([image(name, number) for number in range(layout.images)], "image")
        places = np.asarray(flat_places(whole).ravel()[layout.places()])
        arrays[name] = rearranged(replace(whole, channels=()), leading, places).data
    return Series(
        axes=axes,
        sensors=[sensor_from_json(sensor) for sensor in embedded["sensors"]],
        **{name: embedded[name] for name in ("exposures", "channels", "scale", "unit", "metadata")},
        **arrays,
    )
