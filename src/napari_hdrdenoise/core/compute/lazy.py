"""Dask arrays whose planes are made on demand, and windows of any array."""

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary, finalize

import numpy as np
from numpy.typing import DTypeLike

from .limits import memory_limit
from .parallel import Monitor, monitored

Index = tuple[int, ...]  # a plane's place along the axes before y and x
Area = tuple[slice, slice]  # rows and columns
Read = Callable[[Index, slice, slice], np.ndarray]  # a plane's rows and columns

WHOLE = slice(None)
_LARGEST_BLOCK = 4096


@dataclass(eq=False)
class LazyPlanes:
    shape: tuple[int, ...]
    dtype: np.dtype
    leading: int
    read: Read
    tile: int | None
    slab: Index

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def window(self, index: Index, rows: slice, columns: slice) -> np.ndarray:
        height, width = self.shape[self.leading : self.leading + 2]
        with monitored(Monitor()):  # the stages of one plane are not the job's
            values = self.read(index, slice(*rows.indices(height)[:2]), slice(*columns.indices(width)[:2]))
        return np.asarray(values, self.dtype)


class Recent:
    """What was made last, within a share of the memory. Threads take turns, so that nothing is made twice."""

    _turn = threading.RLock()  # one for all, as what one makes may come from another

    def __init__(self, most_bytes: float, share: float) -> None:
        self._most_bytes, self._share = most_bytes, share
        self._kept: dict[tuple[int, Hashable], tuple[Any, int]] = {}
        self._owners: set[int] = set()

    def get(self, owner: object, name: Hashable, make: Callable[[], tuple[Any, int]], least: int = 1) -> Any:
        """`make` gives the thing and its bytes. It goes with its `owner`. The last `least` always stay."""
        key, room = (id(owner), name), min(self._most_bytes, self._share * memory_limit())
        with self._turn:
            if id(owner) not in self._owners:
                self._owners.add(id(owner))
                finalize(owner, self._forget, id(owner))
            self._kept[key] = found = self._kept.pop(key) if key in self._kept else make()
            for oldest in list(self._kept)[:-least]:
                if sum(size for _, size in list(self._kept.values())) > room:
                    self._kept.pop(oldest, None)
            return found[0]

    def _forget(self, owner: int) -> None:
        """The garbage collector calls this at any moment, so it does not wait for its turn."""
        self._owners.discard(owner)
        for key in list(self._kept):
            if key[0] == owner:
                self._kept.pop(key, None)


# Slicing a dask array takes longer the more planes it has, so our own are read without their graphs.
_OURS: WeakValueDictionary[str, LazyPlanes] = WeakValueDictionary()


def lazy_array(
    shape: tuple[int, ...],
    dtype: DTypeLike,
    leading: int,
    read: Read,
    tile: int | None = None,
    slab: Index = (),
) -> Any:
    """A dask array with `leading` axes before y and x, in chunks of one plane or one `tile` of it.

    If neighbouring planes are made together, `slab` says how many to read in a row along each leading axis.
    """
    import dask.array as da

    planes = LazyPlanes(tuple(shape), np.dtype(dtype), leading, read, tile, slab)
    side = tile or (_LARGEST_BLOCK if np.prod(shape[leading : leading + 2]) > 4 * _LARGEST_BLOCK**2 else -1)
    array = da.from_array(
        planes,
        (1,) * leading + (side, side) + shape[leading + 2 :],
        name=f"hdrdenoise-{uuid4().hex}",
        getitem=_block,
        asarray=False,
        meta=np.empty((0,) * len(shape), dtype),
    )
    register(array.name, planes)
    return array


def register(name: str, planes: LazyPlanes) -> None:
    """Let the dask array of this name be read without its graph."""
    _OURS.setdefault(name, planes)


def window(array: Any, index: Index, rows: slice = WHOLE, columns: slice = WHOLE) -> np.ndarray:
    """Load part of one plane of a numpy, dask or zarr array."""
    if (planes := lazy_planes_of(array)) and planes.leading == len(index):
        return planes.window(index, rows, columns)
    part = array[(*index, rows, columns)]
    # This may be inside a dask task already, where waiting for the same threads would hang.
    return np.asarray(part.compute(scheduler="synchronous") if hasattr(part, "dask") else part)


def block_side(array: Any) -> int:
    """The side of the blocks in which an array's planes are best read."""
    planes = lazy_planes_of(array)
    if planes is None:
        return _LARGEST_BLOCK
    return planes.tile or max(array.chunksize[planes.leading : planes.leading + 2])


def slabs(array: Any, leading: int) -> Iterator[list[Index]]:
    """All planes, in the groups and the order in which they cost least to read."""
    shape, planes = array.shape[:leading], lazy_planes_of(array)
    sizes = planes.slab if planes and len(planes.slab) == leading else (1,) * leading
    spans = (
        [range(at, min(at + size, length)) for at in range(0, length, size)]
        for length, size in zip(shape, sizes, strict=True)
    )
    return ([index[::-1] for index in product(*slab[::-1])] for slab in product(*spans))


def boxes(shape: tuple[int, ...], side: int) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of each tile of a plane."""
    spans = ([slice(at, min(at + side, size)) for at in range(0, size, side)] for size in shape[:2])
    return ((rows, columns) for rows, columns in product(*spans))


def inserted(index: Index, axis: int, value: int) -> Index:
    return (*index[:axis], value, *index[axis:])


def without(values: tuple[Any, ...], axis: int) -> tuple[Any, ...]:
    return values[:axis] + values[axis + 1 :]


def lazy_planes_of(array: Any) -> LazyPlanes | None:
    return _OURS.get(array.name) if hasattr(array, "dask") and isinstance(array.name, str) else None


def _block(planes: LazyPlanes, key: tuple[slice, ...]) -> np.ndarray:
    index = tuple(part.start for part in key[: planes.leading])
    return planes.window(index, key[planes.leading], key[planes.leading + 1])[(None,) * planes.leading]
