"""Work on one image, extended to a layer of many: the plane on show now, and each other when it is shown."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from napari.layers import Image

from ...core.compute.lazy import Index, lazy_array, window
from ...core.errors import InputError
from ...core.tonemap import choose_tones
from ...core.tonemap.tones import Tones
from ...core.types.radiance import Radiance
from ...core.types.series import axis_name, radiance_at
from .radiance import radiance_of
from .results import Result, origin_of
from .series import known_series
from .spec import full_size, place_on_show


class Planes:
    """A layer as it is now, with one plane or many. Cheap to make on the GUI thread; loading belongs on a
    worker. An index may be longer than the layer needs: as in napari, axes are matched from the last."""

    def __init__(self, layer: Image, point: Sequence[float]) -> None:
        self.data, self.metadata, self.name = full_size(layer), dict(layer.metadata), layer.name
        self.origin, self.shown = origin_of(layer, layer.ndim), place_on_show(layer, point)
        self.shape: tuple[int, ...] = tuple(self.data.shape[: layer.ndim - 2])
        self._is_channel = [axis_name(label) == "c" for label in layer.axis_labels[:-2]]

    def array(self, index: Index) -> np.ndarray:
        return window(self.data, self._own(index))

    def radiance(self, index: Index) -> tuple[Radiance, list[str]]:
        """As `radiance_of`."""
        if not self.shape:
            return radiance_of(self.data, self.metadata, self.name)
        series = known_series(self.data, self.metadata)
        return radiance_at(series, self._own(index)) if series else Radiance(self.array(index)), []

    def require_match(self, *others: "Planes | None") -> None:
        """Refuse layers that have no plane for some of this one's."""
        for other in others:
            if other and other.shape != self.shape[max(len(self.shape) - len(other.shape), 0) :]:
                raise InputError(f"{other.name} has the planes {other.shape}, and {self.name} {self.shape}.")

    def steady_tones(self, operator: str, options: dict[str, Any]) -> Callable[[Index], Tones]:
        """Each plane's tones. What is automatic is settled once for each channel, on the plane on show,
        so that the picture does not flicker."""

        @cache
        def settled(index: Index) -> Tones:
            return choose_tones(self.radiance(index)[0], operator, **options)

        def at(index: Index) -> Tones:
            places = zip(self._is_channel, index, self.shown, strict=True)
            return settled(tuple(own if is_channel else shown for is_channel, own, shown in places))

        return at if self.shape else lambda index: settled(self.shown)

    def spread(self, make: Callable[[Index], Result]) -> Result:
        """The result that `make` gives for the plane on show, with layers of all planes."""
        result, made = make(self.shown), lru_cache(2)(make)

        def whole(number: int) -> Any:
            return self.lazily(lambda at: (result if at == self.shown else made(at)).specs[number].data)

        specs = [spec._replace(data=whole(number)) for number, spec in enumerate(result.specs)]
        return replace(result, specs=specs, origin=self.origin)

    def lazily(self, make: Callable[[Index], np.ndarray]) -> Any:
        """An array of all the planes that `make` gives."""
        shown = make(self.shown)

        def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
            return (shown if index == self.shown else make(index))[rows, columns]

        shape = self.shape + shown.shape
        return lazy_array(shape, shown.dtype, len(self.shape), read) if self.shape else shown

    def _own(self, index: Index) -> Index:
        return index[len(index) - len(self.shape) :]
