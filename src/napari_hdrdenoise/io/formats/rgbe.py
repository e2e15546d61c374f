"""Radiance's RGBE. imagecodecs codes the pixels; the header, of which it knows one form, is ours."""

import math
import re
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from ...core.types.radiance import PHOTOGRAPH_UNIT, Radiance
from ..guard import Unreadable
from ..metadata.embedded import SOFTWARE
from ..metadata.primaries import SRGB, XYZ, in_srgb, matrix_to_srgb
from ..record import Decoded, Record

_RESOLUTION = re.compile(rb"\n\r?\n([-+])([XY]) +(\d+) +([-+])[XY] +(\d+) *\r?\n")
_STANDARD = (0.64, 0.33, 0.29, 0.6, 0.15, 0.06)
_LARGEST = np.float32(255 * 2.0**119)
_SMALLEST = 1e-32  # the encoder writes 0 below this


def probe(path: Path) -> Record:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if not start.startswith(b"#?") or not (match := _RESOLUTION.search(start)):
        raise Unreadable("it is not a Radiance picture, whatever its suffix says")
    header, lines, length = start[: match.start()], int(match[3]), int(match[5])
    by_columns = match[2] == b"X"
    y_sign, x_sign = (match[4], match[1]) if by_columns else (match[1], match[4])
    # Each of these lines is a factor that was applied to the original values.
    applied = math.prod(float(factor) for factor in re.findall(rb"^EXPOSURE=\s*(\S+)", header, re.M))
    matrix = matrix_to_srgb(XYZ if b"rle_xyze" in header else _primaries(header))

    def decode() -> Decoded:
        try:
            image = imagecodecs.rgbe_decode(_header(lines, length) + path.read_bytes()[match.end() :])
        except imagecodecs.RgbeError:
            raise Unreadable("it is cut short, or uses the run-length coding from before 1991") from None
        image = image.swapaxes(0, 1) if by_columns else image
        image = image[:: 1 if y_sign == b"-" else -1, :: 1 if x_sign == b"+" else -1]
        if applied != 1 and applied > 0:
            image = image / np.float32(applied)
        return Decoded(in_srgb(image, matrix)[None])

    return Record(
        path=path,
        shape=(length, lines, 3) if by_columns else (lines, length, 3),
        dtype=np.dtype(np.float32),
        decode=decode,
        linear=True,
        kind="radiance",
        ours=f"SOFTWARE={SOFTWARE}".encode() in header,
    )


def write_radiance(file: BinaryIO, radiance: Radiance) -> str | None:
    image = np.atleast_3d(radiance.image)
    values = np.broadcast_to(np.nan_to_num(image).clip(0, _LARGEST), (*image.shape[:2], 3)).copy()
    peak = np.maximum(np.maximum(values[..., 0], values[..., 1]), values[..., 2])
    lost = np.count_nonzero((values != image).any(axis=2) | ((peak > 0) & (peak < _SMALLEST)))
    # The encoder truncates, which would darken the image by 0.3%: round to its steps first.
    step = np.ldexp(np.float32(1), np.frexp(np.maximum(peak, _SMALLEST))[1] - 8)[..., None]
    values = (np.minimum(np.rint(values / step), 255) + np.float32(0.25)) * step * (peak > 0)[..., None]
    # Its own buffer is too small for noise, which run-length coding makes longer.
    data = bytes(imagecodecs.rgbe_encode(values, out=5 * peak.size + 8 * len(peak) + 1024))
    match = _RESOLUTION.search(data)
    assert match is not None
    primaries = f"PRIMARIES={' '.join(map(str, SRGB))}\n" if radiance.unit == PHOTOGRAPH_UNIT else ""
    file.write(_header(len(image), image.shape[1], primaries))
    file.write(memoryview(data)[match.end() :])
    if lost:
        return (
            f"{lost:,} pixels are negative, not finite or beyond this format's range, and were clipped; "
            ".exr, .tif and .fits keep them"
        )
    return None


def _primaries(header: bytes) -> list[float] | None:
    """None for Radiance's standard ones, which programs write whatever their colours are."""
    stated = [b"", *re.findall(rb"^PRIMARIES=(.*)", header, re.M)][-1]
    numbers = list(map(float, re.findall(rb"-?\d*\.?\d+", stated)))
    return numbers if len(numbers) == 8 and not np.allclose(numbers[:6], _STANDARD, atol=0.011) else None


def _header(height: int, width: int, more: str = "") -> bytes:
    return (
        f"#?RADIANCE\nSOFTWARE={SOFTWARE}\n{more}FORMAT=32-bit_rle_rgbe\n\n-Y {height} +X {width}\n".encode()
    )
