"""Where the stages get their pixels."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np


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
