"""DNG, after Adobe's specification (1.7), through tifffile.

LibRaw refuses JPEG XL, quantises floats, and is slow on plain 16-bit data, so those are read here.
The other encodings go to `raw`.
"""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC

from ...core.errors import InputError
from ...core.imaging.srgb import SRGB_TO_XYZ
from ...core.types.bracket import Bracket
from ...core.types.source import Camera, Shot
from ..guard import shown
from ..metadata.camera import camera_from
from ..metadata.exif import exif_of_tiff
from ..output import atomic
from ..record import Decoded, Record, StrPath, Unreadable, working_dtype
from .tiff import require_pixels

_TAGS = {
    "Make": 271,
    "Model": 272,
    "Orientation": 274,
    "CFARepeatPatternDim": 33421,
    "CFAPattern": 33422,
    "ExposureTime": 33434,
    "FNumber": 33437,
    "ISOSpeedRatings": 34855,
    "RecommendedExposureIndex": 34866,
    "DNGVersion": 50706,
    "UniqueCameraModel": 50708,
    "CFAPlaneColor": 50710,
    "CFALayout": 50711,
    "LinearizationTable": 50712,
    "BlackLevelRepeatDim": 50713,
    "BlackLevel": 50714,
    "BlackLevelDeltaH": 50715,
    "BlackLevelDeltaV": 50716,
    "WhiteLevel": 50717,
    "ColorMatrix1": 50721,
    "ColorMatrix2": 50722,
    "AnalogBalance": 50727,
    "AsShotNeutral": 50728,
    "AsShotWhiteXY": 50729,
    "CalibrationIlluminant1": 50778,
    "ActiveArea": 50829,
    "RowInterleaveFactor": 50975,
    "OpcodeList2": 51009,
    "ColumnInterleaveFactor": 52547,
}
_D65 = 21
_MAP_POLYNOMIAL = 8  # an opcode

Tags = dict[str, np.ndarray]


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
    if not (ordinary and (beyond_libraw or plain)):
        if beyond_libraw:
            raise Unreadable("float and JPEG XL DNG can be read only with one or three colours on a grid")
        from . import raw

        return raw.probe(path)

    top, left, bottom, right = (int(edge) for edge in tags.get("ActiveArea", (0, 0, *shape[:2])))
    full_scale = 1 if stored.kind == "f" else 2**page.bitspersample - 1
    exif = exif_of_tiff(path)

    def decode() -> Decoded:
        with tifffile.TiffFile(path) as tiff:
            pixels = _deinterleaved(_raw_page(tiff).asarray(), tags)[top:bottom, left:right]
        if "LinearizationTable" in tags and stored.kind == "u":
            pixels = tags["LinearizationTable"].astype(np.uint16).take(pixels, mode="clip")
        black = _black(tags)
        white = float(min(tags.get("WhiteLevel", [full_scale])))
        pixels = _uncompanded(pixels, tags, float(black.mean()), white)
        mosaic = None
        if mosaiced:
            mosaic = tags["CFAPattern"].astype(np.uint8).reshape(tags["CFARepeatPatternDim"].astype(int))
        camera, notes = _camera(tags) if mosaiced or pixels.ndim == 3 else (Camera(np.ones(3), np.eye(3)), ())
        return Decoded(pixels[None], (replace(exif.shot, black=black, white=white),), mosaic, camera, notes)

    return Record(
        path=path,
        shape=(bottom - top, right - left, *shape[2:]),
        dtype=working_dtype(np.uint16 if stored.kind == "u" else stored),
        decode=decode,
        orientation=exif.orientation,
        linear=True,
        kind="raw",
        model=exif.model,
        capture=exif.capture,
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
        ("CalibrationIlluminant1", DATATYPE.SHORT, _D65),
        ("ColorMatrix1", DATATYPE.SRATIONAL, neutral[:, None] * np.linalg.inv(SRGB_TO_XYZ @ camera.to_srgb)),
        ("AsShotNeutral", DATATYPE.RATIONAL, neutral),
        ("ExposureTime", DATATYPE.RATIONAL, bracket.exposures[index] if bracket.exposures else shot.seconds),
        ("FNumber", DATATYPE.RATIONAL, shot.f_number),
        ("ISOSpeedRatings", DATATYPE.SHORT, shot.iso and min(round(shot.iso), 65535)),
        ("RecommendedExposureIndex", DATATYPE.LONG, shot.iso and round(shot.iso)),
    ]
    tags = [_entry(*entry) for entry in entries if entry[2] is not None]
    with atomic(path, overwrite=overwrite) as file:
        tifffile.imwrite(
            file, bracket.frames[index], photometric="cfa", subfiletype=0, metadata=None, extratags=tags
        )


def _entry(name: str, datatype: DATATYPE, value: Any) -> tuple[int, DATATYPE, int, Any, bool]:
    if datatype == DATATYPE.ASCII:
        return _TAGS[name], datatype, 0, value, True
    values = np.ravel(value).tolist()
    count = len(values)
    if datatype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):
        fractions = [Fraction(v).limit_denominator(int(2e9 / max(abs(v), 1))) for v in values]
        values = [part for fraction in fractions for part in fraction.as_integer_ratio()]
    return _TAGS[name], datatype, count, values, True


def _raw_page(tiff: tifffile.TiffFile) -> Any:
    """The main image, which most files keep under a preview."""
    first = tiff.pages.first
    for page in (first, *(first.pages or ()), *tiff.pages[1:]):
        page = page.aspage()
        if page.subfiletype == 0 and page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
            return page
    raise Unreadable("it holds no raw image")


def _numbers(page: Any) -> Tags:
    """Each numeric tag of `_TAGS` that the page has, as a flat array."""
    found: Tags = {}
    values: np.ndarray
    for name, code in _TAGS.items():
        if (tag := page.tags.get(code)) is None or tag.dtype == DATATYPE.ASCII:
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


def _deinterleaved(pixels: np.ndarray, tags: Tags) -> np.ndarray:
    """Lossy mosaics are stored as one smooth image for each site, side by side."""
    for axis, name in enumerate(("RowInterleaveFactor", "ColumnInterleaveFactor")):
        if (factor := int(tags.get(name, [1])[0])) > 1:
            stored_order = np.argsort(np.arange(pixels.shape[axis]) % factor, kind="stable")
            pixels = pixels.take(np.argsort(stored_order), axis)
    return pixels


def _black(tags: Tags) -> np.ndarray:
    """A tile from the active area's corner; differences between rows, columns and planes are averaged."""
    rows, columns = (int(side) for side in tags.get("BlackLevelRepeatDim", (1, 1)))
    tile = tags["BlackLevel"].reshape(rows, columns, -1).mean(2) if "BlackLevel" in tags else np.zeros((1, 1))
    return tile + sum(tags[name].mean() for name in ("BlackLevelDeltaH", "BlackLevelDeltaV") if name in tags)


def _uncompanded(pixels: np.ndarray, tags: Tags, black: float, white: float) -> np.ndarray:
    """Lossy linear DNG stores a curve's output, with a MapPolynomial opcode for the way back."""
    data = tags["OpcodeList2"].tobytes() if "OpcodeList2" in tags else b""
    start = 4
    while start + 16 <= len(data):
        opcode, _, _, size = np.frombuffer(data, ">u4", 4, start).tolist()
        if opcode == _MAP_POLYNOMIAL:
            top, left, bottom, right, plane, planes, down, across, degree = np.frombuffer(
                data, ">u4", 9, start + 16
            ).tolist()
            coefficients = np.frombuffer(data, ">f8", degree + 1, start + 52)
            if pixels.dtype == np.uint8:
                pixels = pixels.astype(np.uint16)
            area = np.atleast_3d(pixels)[top:bottom:down, left:right:across, plane : plane + planes]
            light = np.polyval(
                coefficients[::-1].astype(np.float32), (area - np.float32(black)) / (white - black)
            )
            values = black + light * (white - black)
            area[:] = values if pixels.dtype.kind == "f" else np.rint(values).clip(0, 65535)
        start += 16 + size
    return pixels


def _camera(tags: Tags) -> tuple[Camera, tuple[str, ...]]:
    # Of two matrices the second is by custom the one for daylight.
    first_is_d65 = tags.get("CalibrationIlluminant1", [0])[0] == _D65
    matrix = tags.get("ColorMatrix1" if first_is_d65 or "ColorMatrix2" not in tags else "ColorMatrix2")
    if matrix is not None:
        matrix = tags.get("AnalogBalance", np.ones(3))[:, None] * matrix.reshape(3, 3)
    neutral = tags.get("AsShotNeutral")
    if neutral is None and matrix is not None and "AsShotWhiteXY" in tags:
        x, y = tags["AsShotWhiteXY"]
        neutral = matrix @ (x, y, 1 - x - y)
    return camera_from(3, 1 / neutral if neutral is not None and neutral.all() else None, from_xyz=matrix)
