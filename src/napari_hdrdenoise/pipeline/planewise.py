"""A series' result, made plane by plane and tile by tile when it is read, and the samples that plan it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..core.compute.lazy import Area, Index, boxes, lazy_array
from ..core.types.radiance import Radiance
from ..core.types.series import Series, leading_shape, plane_shape

Part = Callable[[Index, slice, slice], Radiance]  # of the plane at an index

_CANDIDATES = 9
_KEPT = 4  # tiles, so that an image, its sigma and its flags are made once


class Grid(NamedTuple):
    """Where a series has planes."""

    axes: Sequence[str]  # the names of those before y
    leading: Index  # and their lengths
    plane: tuple[int, ...]

    def channel_at(self, index: Index) -> int:
        return index[self.axes.index("c")] if "c" in self.axes else 0

    @property
    def channels(self) -> range:
        return range(self.leading[self.axes.index("c")] if "c" in self.axes else 1)


def grid_of(series: Series, skipped: int = 0) -> Grid:
    """Without so many first axes."""
    leading = leading_shape(series)
    return Grid(series.axes[skipped : len(leading)], leading[skipped:], plane_shape(series))


def lazy_results(make: Part, grid: Grid, tile: int | None, slab: Index = ()) -> dict[str, Any]:
    """A series' data, sigma and flags. `make` is asked only for whole tiles."""
    _, leading, plane = grid
    side = tile or max(plane)
    made = lru_cache(_KEPT)(
        lambda index, top, end, left, right: make(index, slice(top, end), slice(left, right))
    )

    def read(part: str, index: Index, rows: slice, columns: slice) -> np.ndarray:
        size = (rows.stop - rows.start, columns.stop - columns.start)
        values = np.empty(size, np.uint8) if part == "flags" else np.empty(size + plane[2:], np.float32)
        for box in boxes(plane, side):
            shared = [
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(box, (rows, columns), strict=True)
            ]
            if all(span.start < span.stop for span in shared):
                piece = getattr(made(index, box[0].start, box[0].stop, box[1].start, box[1].stop), part)
                values[relative(shared, (rows, columns))] = (
                    0 if piece is None else piece[relative(shared, box)]
                )
        return values

    parts = {"data": ("image", np.float32, plane), "sigma": ("sigma", np.float32, plane)}
    return {
        name: lazy_array(leading + shape, kind, len(leading), partial(read, part), side, slab)
        for name, (part, kind, shape) in {**parts, "flags": ("flags", np.uint8, plane[:2])}.items()
    }


def widened(box: Area, margin: int, plane: tuple[int, ...]) -> Area:
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(box, plane, strict=False)
    )
    return rows, columns


def relative(inner: Sequence[slice], outer: Sequence[slice]) -> Area:
    """One box, counted from the corner of another that holds it."""
    rows, columns = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))
    return rows, columns


def cropped(radiance: Radiance, box: Area) -> Radiance:
    parts = {name: getattr(radiance, name) for name in ("image", "sigma", "flags")}
    return replace(radiance, **{name: part[box] for name, part in parts.items() if part is not None})


def spread_windows(grid: Grid, channel: int, side: int, count: int = _CANDIDATES) -> list[tuple[Index, Area]]:
    """Windows from all over one channel. `count` is a power of three."""
    axes, leading, plane = grid
    steps = [[channel] if name == "c" else range(size) for name, size in zip(axes, leading, strict=False)]
    corners: dict[tuple[Any, ...], None] = {}
    for number in range(count):
        # Each axis is walked at its own pace, so that the windows do not lie along one diagonal.
        index = tuple(
            along[int((number * (1, 4, 2, 7)[at % 4] % count + 0.5) / count * len(along))]
            for at, along in enumerate(steps)
        )
        corner = (
            max(size - side, 0) * part // 2 for size, part in zip(plane, divmod(number % 9, 3), strict=False)
        )
        corners[index, *corner] = None
    return [
        (index, (slice(y, min(y + side, plane[0])), slice(x, min(x + side, plane[1]))))
        for index, y, x in corners
    ]


def channel_warnings(names: Sequence[str], warnings: list[list[str]]) -> list[str]:
    """Each sentence once, after the names of its channels unless it holds for all."""
    concerned: dict[str, list[str]] = {}
    for number, sentences in enumerate(warnings):
        for sentence in dict.fromkeys(sentences):
            concerned.setdefault(sentence, []).append(names[number] if names else f"Channel {number}")
    return [
        text if len(which) == len(warnings) else f"{', '.join(which)}: {text}"
        for text, which in concerned.items()
    ]
