"""The corrections that a DNG asks its reader to make (Adobe's specification 1.7, chapter 7)."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.types.source import GainMap
from ..guard import Unreadable

MAP_POLYNOMIAL, GAIN_MAP = "MapPolynomial", "GainMap"
_NAMES = (  # numbered from 1
    *("WarpRectilinear", "WarpFisheye", "FixVignetteRadial", "FixBadPixelsConstant", "FixBadPixelsList"),
    *("TrimBounds", "MapTable", MAP_POLYNOMIAL, GAIN_MAP, "DeltaPerRow", "DeltaPerColumn", "ScalePerRow"),
    *("ScalePerColumn", "WarpRectilinear2"),
)
_HEAD, _AREA, _GRID = struct.Struct(">4I"), struct.Struct(">4i4I"), struct.Struct(">2I4dI")
_VERSION = 0x01030000  # the first with opcodes


@dataclass(frozen=True)
class Opcode:
    stage: int  # 1 for the stored values, 2 for linear ones, 3 after demosaicing
    name: str
    optional: bool
    data: bytes


def opcodes_in(data: bytes, stage: int) -> Iterator[Opcode]:
    start = 4  # past their count
    while start + _HEAD.size <= len(data):
        number, _, flags, size = _HEAD.unpack_from(data, start)
        start += _HEAD.size + size
        name = _NAMES[number - 1] if 0 < number <= len(_NAMES) else f"opcode {number}"
        yield Opcode(stage, name, bool(flags & 1), data[start - size : start])


def uncompanded(pixels: np.ndarray, opcode: Opcode, black: float, white: float) -> np.ndarray:
    """Lossy linear DNG stores a curve's output, with a MapPolynomial for the way back."""
    (degree,) = struct.unpack_from(">I", opcode.data, _AREA.size)
    coefficients = np.frombuffer(opcode.data, ">f8", degree + 1, _AREA.size + 4)
    if pixels.dtype == np.uint8:
        pixels = pixels.astype(np.uint16)
    area = np.atleast_3d(pixels)[_sites(opcode)]
    light = np.polyval(coefficients[::-1].astype(np.float32), (area - np.float32(black)) / (white - black))
    values = black + light * (white - black)
    area[:] = values if pixels.dtype.kind == "f" else np.rint(values).clip(0, 65535)
    return pixels


def gain_maps(opcode: Opcode, mosaic: np.ndarray | None) -> list[GainMap]:
    """A GainMap for the frames as they are: one that is meant for full colours goes to each site."""
    rows, columns, *place, planes = _GRID.unpack_from(opcode.data, _AREA.size)
    gains = np.frombuffer(opcode.data, ">f4", rows * columns * planes, _AREA.size + _GRID.size)
    spacing = tuple(step if points > 1 else 1.0 for step, points in zip(place, (rows, columns), strict=False))
    if not (gains.size and np.isfinite([*gains, *place]).all() and min(gains.min(), *spacing) > 1e-9):
        raise Unreadable("its gain map is damaged")
    grid = gains.reshape(rows, columns, planes).astype(np.float32)
    whole = GainMap(_sites(opcode), grid, (place[2], place[3]), (spacing[0], spacing[1]))
    if opcode.stage < 3 or mosaic is None:
        return [whole]
    (down, across, colours), (high, wide) = whole.sites, mosaic.shape
    return [
        replace(
            whole,
            sites=(
                slice(down.start + (y - down.start) % high, down.stop, high),
                slice(across.start + (x - across.start) % wide, across.stop, wide),
                slice(0, 1),
            ),
            gains=grid[..., [min(colour, planes - 1)]],
        )
        for (y, x), colour in np.ndenumerate(mosaic)
        if colours.start <= colour < colours.stop
    ]


def opcode_list(maps: Sequence[GainMap]) -> bytes:
    """The maps as an OpcodeList2."""
    data = struct.pack(">I", len(maps))
    for each in maps:
        rows, columns, colours = each.sites
        corners, planes = (rows.start, columns.start, rows.stop, columns.stop), colours.stop - colours.start
        body = _AREA.pack(*corners, colours.start, planes, rows.step, columns.step)
        body += _GRID.pack(*each.gains.shape[:2], *each.spacing, *each.origin, each.gains.shape[2])
        body += each.gains.astype(">f4").tobytes()
        data += _HEAD.pack(_NAMES.index(GAIN_MAP) + 1, _VERSION, 0, len(body)) + body
    return data


def _sites(opcode: Opcode) -> tuple[slice, slice, slice]:
    top, left, bottom, right, plane, planes, down, across = _AREA.unpack_from(opcode.data)
    if top >= bottom or left >= right:  # an empty area means all
        top, left, bottom, right = 0, 0, 2**31 - 1, 2**31 - 1
    if min(top, left) < 0 or min(down, across) < 1:
        raise Unreadable(f"its {opcode.name} is damaged")
    return slice(top, bottom, down), slice(left, right, across), slice(plane, plane + planes)
