"""Portable float maps: a line of text and bare floats, bottom row first.

By hand, because Pillow reads only the grey kind.
"""

import math
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...core.types.radiance import Radiance
from ..guard import Unreadable
from ..record import TRUNCATED, Decoded, Record

_HEADER = re.compile(rb"P([Ff])\s+(?:#.*\s+)?(\d+)\s+(\d+)\s+([-+]?)[\d.]+(?:[eE][-+]?\d+)?(?: *\r?\n|\s)")


def probe(path: Path) -> Record:
    with path.open("rb") as file:
        match = _HEADER.match(file.read(1024))
    if not match:
        raise Unreadable("it is not a portable float map, whatever its suffix says")
    shape = (int(match[3]), int(match[2]), 3)[: 3 if match[1] == b"F" else 2]
    if match.end() + 4 * math.prod(shape) > path.stat().st_size:
        raise Unreadable(TRUNCATED)

    def decode() -> Decoded:
        # The scale's sign gives the byte order. Programs disagree on its size, so that is ignored.
        stored = np.fromfile(path, "<f4" if match[4] == b"-" else ">f4", math.prod(shape), offset=match.end())
        return Decoded(stored.reshape(shape)[None, ::-1])

    return Record(
        path=path, shape=shape, dtype=np.dtype(np.float32), decode=decode, linear=True, kind="radiance"
    )


def write_radiance(file: BinaryIO, radiance: Radiance) -> None:
    image = radiance.image
    file.write(f"{'PF' if image.ndim == 3 else 'Pf'}\n{image.shape[1]} {image.shape[0]}\n-1.0\n".encode())
    file.writelines(row.astype("<f4").tobytes() for row in image[::-1])
