"""A deep stack, whose frames stay in their files."""

import math
from dataclasses import replace

import numpy as np

from ...core.compute.parallel import run
from ...core.types.frame_source import LazyFrames
from ..guard import Unreadable, reading
from ..record import Decoded, Record

_FEWEST = 10
_LEAST_BYTES = 200_000_000
_RAW_PENALTY = 5  # decoding RAW twice takes long, so more of it is held


def is_deep(records: list[Record]) -> bool:
    """Many files of one linear frame each, which together would take much memory."""
    first = records[0]
    size = len(records) * math.prod(first.shape) * first.dtype.itemsize
    plain = all(
        r.count == 1 and (r.kind == "raw" or (r.kind == "data" and r.orientation == 1)) for r in records
    )
    return (
        plain
        and len(records) >= _FEWEST
        and size > _LEAST_BYTES * (_RAW_PENALTY if first.kind == "raw" else 1)
    )


def open_lazily(records: list[Record]) -> tuple[LazyFrames, list[Decoded]]:
    """The frames, and each file's metadata."""
    with reading(records[0].path):
        shape, dtype = records[0].decode().pixels.shape[1:], records[0].dtype

    def outline(record: Record) -> Decoded:
        with reading(record.path):
            return record.outline or replace(record.decode(), pixels=np.empty(0))

    def read(index: int) -> np.ndarray:
        with reading(records[index].path), np.errstate(over="ignore"):
            if (frame := records[index].decode().pixels[0]).shape != shape:
                raise Unreadable("its size is not that of the other frames")
            return np.ascontiguousarray(frame, dtype)

    return LazyFrames((len(records), *shape), dtype, read), run(outline, records)
