"""Where the stages get their pixels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..compute.parallel import run


class FrameSource(Protocol):
    """(N, Y, X) or (N, Y, X, 3) frames that need not be in memory: an array, a mapped file or a zarr store.

    A stage asks for one frame, ``frames[index]``, or for a part of all, ``frames[:, top:bottom]``.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[np.ndarray]: ...

    def __getitem__(self, part: Any, /) -> np.ndarray: ...


def channel_count(frames: FrameSource) -> int:
    return 3 if len(frames.shape) == 4 else 1


@dataclass(frozen=True, eq=False)
class LazyFrames:
    """Frames that are read or made one at a time, whenever they are asked for.

    They can be indexed like an array. Choosing among them, ``frames[[3, 1]]``, reads nothing.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int], np.ndarray]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self.read, range(len(self)))

    def __getitem__(self, part: Any, /) -> Any:
        if isinstance(part, list):
            return LazyFrames((len(part), *self.shape[1:]), self.dtype, lambda at: self.read(int(part[at])))
        first, *rest = part if isinstance(part, tuple) else (part,)
        if isinstance(first, int | np.integer):
            return self.read(range(len(self))[first])[tuple(rest)]
        chosen = np.arange(len(self))[first]
        shape = np.broadcast_to(0, self.shape[1:])[tuple(rest)].shape
        parts = np.empty((len(chosen), *shape), self.dtype)
        run(lambda at: np.copyto(parts[at, ...], self[chosen[at], *rest]), range(len(chosen)))
        return parts

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
