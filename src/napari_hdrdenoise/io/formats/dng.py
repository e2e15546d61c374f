"""DNG, after Adobe's specification (1.7), through tifffile.

LibRaw refuses JPEG XL, quantises floats, and is slow on plain 16-bit data, so those are read here.
`raw` decodes the other encodings, but the tags are still ours to read: LibRaw skips the opcodes, takes
the tungsten matrix unless one is for D65, and shifts the black tile of an odd active area.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC

from ...core.errors import InputError
from ...core.imaging.srgb import SRGB_TO_XYZ
from ...core.types.bracket import Bracket
from ...core.types.radiance import Radiance
from ...core.types.source import Camera, GainMap, Shot
from ..guard import Unreadable, shown
from ..metadata.camera import camera_from
from ..metadata.dng_opcodes import (
    GAIN_MAP,
    MAP_POLYNOMIAL,
    gain_maps,
    opcode_list,
    opcodes_in,
    uncompanded,
)
from ..metadata.dng_tags import D65, DNG_TAGS, dng_entry
from ..metadata.exif import exif_of_tiff
from ..output import atomic
from ..record import Decoded, Record, StrPath, working_dtype
from .float_dng import radiance_in, write_radiance
from .tiff import require_pixels

__all__ = ["probe", "write_dng", "write_radiance"]

_KELVIN = {  # of EXIF's light sources
    **{1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5000, 14: 4150},
    **{15: 3500, 16: 2900, 17: 2850, 18: 4900, 19: 6800, 20: 5500, 21: 6500, 22: 7500, 23: 5000, 24: 3200},
}

Numbers = dict[str, np.ndarray]


def probe(path: Path) -> Record:
    with tifffile.TiffFile(path) as tiff:
        page = _raw_page(tiff)
        require_pixels([page], tiff.filehandle.size)
        tags = _numbers(tiff.pages.first) | _numbers(page)
        stored, shape, mosaiced = np.dtype(page.dtype), page.shape, page.photometric == PHOTOMETRIC.CFA
        beyond_libraw = stored.kind == "f" or page.compression in (COMPRESSION.JPEGXL_DNG, COMPRESSION.JPEGXL)
        plain = page.compression in (COMPRESSION.NONE, COMPRESSION.ADOBE_DEFLATE) and page.bitspersample == 16
        ordinary = (
            page.samplesperpixel in ((1,) if mosaiced else (1, 3))
            and page.planarconfig == 1
            and list(tags.get("CFAPlaneColor", (0, 1, 2))) == [0, 1, 2]
            and tags.get("CFALayout", [1])[0] == 1
        )
    top, left, bottom, right = (int(edge) for edge in tags.get("ActiveArea", (0, 0, *shape[:2])))
    if not (0 <= top < bottom <= shape[0] and 0 <= left < right <= shape[1]) and ordinary:
        raise Unreadable("its ActiveArea is no part of the image")
    area = slice(top, bottom), slice(left, right)
    if not (ordinary and (beyond_libraw or plain)):
        if beyond_libraw:
            raise Unreadable("float and JPEG XL DNG can be read only with one or three colours on a grid")
        from . import raw

        record = raw.probe(path, area if ordinary else None)
        # LibRaw applies a MapPolynomial for this encoding alone.
        applied = {MAP_POLYNOMIAL} if page.compression == COMPRESSION.JPEG_LOSSY else set()
        return replace(
            record, decode=lambda: _corrected(_as_tagged(record.decode(), tags, ordinary), tags, applied)
        )

    full_scale = 1 if stored.kind == "f" else 2**page.bitspersample - 1
    exif = exif_of_tiff(path)

    def decode() -> Decoded:
        with tifffile.TiffFile(path) as tiff:
            pixels = _deinterleaved(_raw_page(tiff).asarray(), tags)[area]
        if "LinearizationTable" in tags and stored.kind == "u":
            pixels = tags["LinearizationTable"].astype(np.uint16).take(pixels, mode="clip")
        shot = replace(exif.shot, black=_black(tags), white=float(min(tags.get("WhiteLevel", [full_scale]))))
        camera, notes = _camera(tags) if mosaiced or pixels.ndim == 3 else (Camera(np.ones(3), np.eye(3)), ())
        return _corrected(
            Decoded(pixels[None], (shot,), _mosaic(tags) if mosaiced else None, camera, notes), tags
        )

    def radiance() -> Radiance:
        return radiance_in(tifffile.imread(path), tags["DNGPrivateData"].tobytes())

    merged = exif.ours and "DNGPrivateData" in tags
    return Record(
        path=path,
        shape=(bottom - top, right - left, *shape[2:]),
        dtype=working_dtype(np.uint16 if stored.kind == "u" else stored),
        decode=decode,
        orientation=exif.orientation,
        linear=True,
        kind="radiance" if merged else "raw",
        model=exif.model,
        capture=exif.capture,
        ours=exif.ours,
        radiance=radiance if merged else None,
    )


def write_dng(path: StrPath, bracket: Bracket, index: int, *, overwrite: bool = False) -> None:
    """Save one frame of a uint16 mosaic bracket as a camera would."""
    path, mosaic = Path(path), bracket.mosaic
    if mosaic is None or mosaic.max() > 2 or bracket.frames.dtype != np.uint16:
        raise InputError(f"{shown(path.name)}: only a uint16 mosaic of three colours can be saved as DNG.")
    shot: Shot = bracket.source.shots[index]
    camera = bracket.source.camera or Camera(np.ones(3), np.eye(3))
    neutral = 1 / camera.white_balance
    black = np.zeros((1, 1)) if shot.black is None else np.atleast_2d(shot.black)
    model = ascii(str(bracket.source.metadata.get("camera", "Simulated")))[1:-1]
    entries: list[tuple[str, DATATYPE, Any]] = [
        ("Make", DATATYPE.ASCII, "Unknown" if shot.file else "Simulated"),
        ("Model", DATATYPE.ASCII, model),
        ("UniqueCameraModel", DATATYPE.ASCII, model),
        ("DNGVersion", DATATYPE.BYTE, (1, 4, 0, 0)),
        ("Orientation", DATATYPE.SHORT, camera.orientation),
        ("CFARepeatPatternDim", DATATYPE.SHORT, mosaic.shape),
        ("CFAPattern", DATATYPE.BYTE, mosaic),
        ("BlackLevelRepeatDim", DATATYPE.SHORT, black.shape),
        ("BlackLevel", DATATYPE.RATIONAL, black),
        ("WhiteLevel", DATATYPE.LONG, round(shot.white or 65535)),
        ("CalibrationIlluminant1", DATATYPE.SHORT, D65),
        ("ColorMatrix1", DATATYPE.SRATIONAL, neutral[:, None] * np.linalg.inv(SRGB_TO_XYZ @ camera.to_srgb)),
        ("AsShotNeutral", DATATYPE.RATIONAL, neutral),
        ("ExposureTime", DATATYPE.RATIONAL, bracket.exposures[index] if bracket.exposures else shot.seconds),
        ("FNumber", DATATYPE.RATIONAL, shot.f_number),
        ("ISOSpeedRatings", DATATYPE.SHORT, shot.iso and min(round(shot.iso), 65535)),
        ("RecommendedExposureIndex", DATATYPE.LONG, shot.iso and round(shot.iso)),
        ("OpcodeList2", DATATYPE.UNDEFINED, opcode_list(camera.gain_maps) if camera.gain_maps else None),
    ]
    tags = [dng_entry(*each) for each in entries if each[2] is not None]
    with atomic(path, overwrite=overwrite) as file:
        tifffile.imwrite(
            file, bracket.frames[index], photometric="cfa", subfiletype=0, metadata=None, extratags=tags
        )


def _raw_page(tiff: tifffile.TiffFile) -> Any:
    """The main image, which most files keep under a preview."""
    first = tiff.pages.first
    for page in (first, *(first.pages or ()), *tiff.pages[1:]):
        page = page.aspage()
        if page.subfiletype == 0 and page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
            return page
    raise Unreadable("it holds no raw image")


def _numbers(page: Any) -> Numbers:
    """Each numeric tag of `DNG_TAGS` that the page has, as a flat array."""
    found: Numbers = {}
    values: np.ndarray
    for name, code in DNG_TAGS.items():
        if (tag := page.tags.get(code)) is None or tag.dtype == DATATYPE.ASCII or not tag.count:
            continue
        if isinstance(tag.value, bytes):
            values = np.frombuffer(tag.value, np.uint8)
        elif tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):
            # From the file: tifffile gives only half of a long list of rationals.
            page.parent.filehandle.seek(tag.valueoffset)
            kind = page.parent.byteorder + ("u4" if tag.dtype == DATATYPE.RATIONAL else "i4")
            above, below = np.frombuffer(page.parent.filehandle.read(8 * tag.count), kind).reshape(-1, 2).T
            values = above / np.where(below == 0, np.inf, below)
        else:
            values = np.ravel(tag.value).astype(float)
        found[name] = values
    return found


def _deinterleaved(pixels: np.ndarray, tags: Numbers) -> np.ndarray:
    """Lossy mosaics are stored as one smooth image for each site, side by side."""
    for axis, name in enumerate(("RowInterleaveFactor", "ColumnInterleaveFactor")):
        if (factor := int(tags.get(name, [1])[0])) > 1:
            stored_order = np.argsort(np.arange(pixels.shape[axis]) % factor, kind="stable")
            pixels = pixels.take(np.argsort(stored_order), axis)
    return pixels


def _black(tags: Numbers) -> np.ndarray:
    """A tile from the active area's corner; differences between rows, columns and planes are averaged."""
    rows, columns = (int(side) for side in tags.get("BlackLevelRepeatDim", (1, 1)))
    tile = tags["BlackLevel"].reshape(rows, columns, -1).mean(2) if "BlackLevel" in tags else np.zeros((1, 1))
    return tile + sum(tags[name].mean() for name in ("BlackLevelDeltaH", "BlackLevelDeltaV") if name in tags)


def _mosaic(tags: Numbers) -> np.ndarray:
    if set(tags["CFAPattern"].tolist()) != {0, 1, 2}:
        raise Unreadable("its CFAPattern is not one of red, green and blue")
    return tags["CFAPattern"].astype(np.uint8).reshape(tags["CFARepeatPatternDim"].astype(int))


def _as_tagged(decoded: Decoded, tags: Numbers, ordinary: bool) -> Decoded:
    """What LibRaw found, put right by the tags. It knows cameras for which those say nothing."""
    if ordinary and decoded.mosaic is not None:
        black = _black(tags) if "BlackLevel" in tags else decoded.shots[0].black
        decoded = replace(decoded, mosaic=_mosaic(tags), shots=(replace(decoded.shots[0], black=black),))
    if ordinary and "ColorMatrix2" in tags:
        decoded = replace(decoded, camera=_camera(tags)[0])
    return decoded


def _corrected(decoded: Decoded, tags: Numbers, applied: Collection[str] = ()) -> Decoded:
    """Follow the opcodes. Gain maps wait for the merge, since they would spoil the frames' noise model."""
    (pixels,), (shot,), maps = decoded.pixels, decoded.shots, list[GainMap]()
    assert decoded.camera is not None and shot.black is not None
    skipped = []
    for stage in (1, 2, 3):
        for opcode in opcodes_in(tags.get(f"OpcodeList{stage}", np.empty(0)).tobytes(), stage):
            if opcode.name == GAIN_MAP and stage > 1:
                maps += gain_maps(opcode, decoded.mosaic)
            elif opcode.name in applied:
                continue
            elif opcode.name == MAP_POLYNOMIAL and stage == 2 and shot.white:
                pixels = uncompanded(pixels, opcode, float(shot.black.mean()), shot.white)
            elif not opcode.optional:
                skipped.append(f"it asks for the correction {opcode.name}, which is not applied")
    camera = replace(decoded.camera, gain_maps=tuple(maps))
    return replace(
        decoded, pixels=pixels[None], camera=camera, notes=(*decoded.notes, *dict.fromkeys(skipped))
    )


def _daylight_matrix(tags: Numbers) -> np.ndarray | None:
    """The one whose light is nearest to D65. Of unknown lights, the last is by custom the coolest."""

    def distance(number: int) -> float:
        return abs(1 / _KELVIN.get(int(tags.get(f"CalibrationIlluminant{number}", [0])[0]), 4500) - 1 / 6500)

    present = [number for number in (3, 2, 1) if f"ColorMatrix{number}" in tags]
    return tags[f"ColorMatrix{min(present, key=distance)}"] if present else None


def _camera(tags: Numbers) -> tuple[Camera, tuple[str, ...]]:
    matrix = _daylight_matrix(tags)
    if matrix is not None:
        matrix = tags.get("AnalogBalance", np.ones(3))[:, None] * matrix.reshape(3, 3)
    neutral = tags.get("AsShotNeutral")
    if neutral is None and matrix is not None and "AsShotWhiteXY" in tags:
        x, y = tags["AsShotWhiteXY"]
        neutral = matrix @ (x, y, 1 - x - y)
    return camera_from(3, 1 / neutral if neutral is not None and neutral.all() else None, from_xyz=matrix)
