"""A PNG as one plane, since programs export a stack as numbered pictures."""

from pathlib import Path

import numpy as np

from ...core.compute.lazy import Index, lazy_array
from ...core.types.series import Series
from ..formats import probe
from ..guard import reading


def read(path: Path) -> Series:
    record = probe(path)

    def read_plane(index: Index, rows: slice, columns: slice) -> np.ndarray:
        with reading(path):
            return record.decode().pixels[0, rows, columns]

    return Series(
        lazy_array(record.shape, record.dtype, 0, read_plane), ("y", "x", "rgb")[: len(record.shape)]
    )
