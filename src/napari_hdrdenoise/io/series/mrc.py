"""MRC, as electron microscopes write it. mrcfile reads the header."""

import math
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ...core.compute.lazy import Index, lazy_array
from ...core.types.series import Series
from ..guard import Unreadable, reading, require_planes
from ..metadata.ome import in_micrometres
from ..record import TRUNCATED

_IMOD_STAMP, _DELTAVISION_STAMP = 1146047817, -16224
_REAL_MODES = (0, 1, 2, 6, 12)


def read(path: Path) -> Series:
    # Permissive, since many files lack the marks that the standard of 2014 asks for.
    with mrcfile.open(path, header_only=True, permissive=True) as file:
        header = file.header
    if _number_at(header, 96, "i2") == _DELTAVISION_STAMP:
        raise Unreadable("it is DeltaVision's kind of MRC, with other axes and units; export it as OME-TIFF")
    if header.mode not in _REAL_MODES:
        raise Unreadable(f"its mode is {header.mode}, and only MRC's modes 0, 1, 2, 6 and 12 are read")
    stored, start = _stored_type(header), header.nbytes + int(header.nsymbt)
    *leading, height, width = shape = tuple(map(int, utils.data_shape_from_header(header)))
    require_planes(leading)
    if min(shape) < 1 or start + math.prod(shape) * stored.itemsize > path.stat().st_size:
        raise Unreadable(TRUNCATED)

    def read_plane(index: Index, rows: slice, columns: slice) -> np.ndarray:
        before = int(np.ravel_multi_index(index, leading)) * height * width if leading else 0
        with reading(path):
            plane = np.memmap(path, stored, "r", start + before * stored.itemsize, (height, width))
            return np.array(plane[rows, columns])

    # Space group 0 is a stack of images: a movie's frames, tilts or unrelated particles.
    axes = ("volume", "z" if header.ispg else "section", "y", "x")[-len(shape) :]
    cell, samples = header.cella.item(), (header.mx, header.my, header.mz)
    steps = [in_micrometres(size / max(int(n), 1), "angstrom") for size, n in zip(cell, samples, strict=True)]
    order = [int(axis) - 1 for axis in (header.mapc, header.mapr, header.maps)]  # the cell's axis for x, y, z
    steps = [steps[at] for at in order] if sorted(order) == [0, 1, 2] else steps
    data = lazy_array(shape, stored.newbyteorder("="), len(leading), read_plane)
    return Series(data, axes, scale=dict(zip("xyz", steps, strict=True)))


def _stored_type(header: Any) -> np.dtype:
    """Bytes are signed by the standard. IMOD flags whether its own are; in others, the maximum tells."""
    if header.mode != 0:
        return utils.data_dtype_from_header(header)
    if _number_at(header, 152, "i4") == _IMOD_STAMP:
        return np.dtype(np.int8 if _number_at(header, 156, "i4") & 1 else np.uint8)
    return np.dtype(np.uint8 if header.dmax > 127 else np.int8)


def _number_at(header: Any, byte: int, kind: str) -> int:
    return int(np.frombuffer(header.tobytes(), header.mode.dtype.byteorder + kind, 1, byte)[0])
