"""TIFF pictures, stacks and radiances, through tifffile."""

import math
import os
import re
import struct
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ...core.types.bands import BandedRadiance
from ...core.types.radiance import PHOTOGRAPH_UNIT, Radiance
from ...core.types.source import Shot
from ..guard import Unreadable, require_planes
from ..metadata import positive
from ..metadata.colour_space import colour_space
from ..metadata.embedded import SOFTWARE, pack, unpack
from ..metadata.exif import exif_of_tiff
from ..metadata.icc import srgb_profile
from ..metadata.ome import in_micrometres, plane_metadata
from ..metadata.tags import (
    BYTE,
    LONG,
    MAIN,
    XMP_CODE,
    Entry,
    Tags,
    directory_bytes,
    entries_of,
    entry,
    tags_of,
    xmp_packet,
)
from ..metadata.tiff_dialects import stated_in
from ..output import start_flushing
from ..record import TRUNCATED, Decoded, Record, fourth_of, without_alpha, working_dtype
from ..storage import Storage

_KEY = "hdrdenoise"  # of our JSON, in the first page's JSON description


class _About(NamedTuple):
    """What the first page says."""

    description: dict[str, Any]
    tags: Tags
    profile: bytes | None = None
    resolution: tuple[float, float] | None = None  # pixels in a centimetre, across and down


def probe(path: Path) -> Record:
    exif = exif_of_tiff(path)
    with tifffile.TiffFile(path) as tiff:
        require_all_pages(tiff)
        first = tiff.series[0]
        page, colours = first.keyframe, colour_space(first.keyframe.iccprofile, exif.chromaticities)
        _require_grey_or_rgb(page)
        embedded = (tiff.shaped_metadata or [{}])[0].get(_KEY, {})
        # Frames that were appended one at a time are each a series; in OME those are other fields.
        alike = [i for i, s in enumerate(tiff.series) if (s.shape, s.dtype) == (first.shape, first.dtype)]
        chosen = [0] if embedded or tiff.is_ome else alike
        unused = 0 if embedded else len(tiff.series) - len(chosen)
        # Not `sizes`: its keys differ between tifffile's versions, and an unnamed axis (Q) can repeat.
        lengths = zip(first.axes, first.shape, strict=True)
        stacked = [axis for axis, size in lengths if size > 1 and axis not in "YXS"]
        if len(stacked) > 1:
            raise Unreadable(
                f"it has the axes {first.axes} {first.shape}, so it is a series, for merge or read_series"
            )
        # ImageJ's palette is only a way to show measured values.
        palette = page.colormap if page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej else None
        samples, planar = page.samplesperpixel, page.planarconfig == 2
        # By default tifffile saves a stack of four frames as planar RGBA.
        samples_are_frames = samples > 1 and planar and tiff.is_shaped and samples != 3
        count = len(chosen) * first.size // (page.imagelength * page.imagewidth * samples)
        size, stored = (page.imagelength, page.imagewidth), np.dtype(first.dtype)
        notes: tuple[str, ...] = ("only its first series of images is used",) if unused else ()
        bits, inverted = page.bitspersample, False
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            # Instruments set the tag to show their counts dark on white; scanners mean it.
            inverted = bits <= 8 and not (tiff.is_imagej or tiff.is_ome)
            reading = "inverted, as in a scan" if inverted else "taken as counts, as they are stored"
            notes += (f"its PhotometricInterpretation tag says min-is-white, and the values are {reading}",)
        stated = stated_in(tiff, chosen)
    if samples_are_frames:
        count, samples = count * samples, 1
    if palette is not None:
        palette = (palette.T >> 8 if palette.max() > 255 else palette.T).astype(np.uint8)

    # A stack's EXIF describes its first page at best.
    shots = (exif.shot,) if count == 1 else (Shot(),) * count
    seconds = [positive(value) for part in stated for value in part.exposures.flat]
    if len(seconds) == count:
        shots = tuple(replace(s, seconds=s.seconds or time) for s, time in zip(shots, seconds, strict=True))

    def decode() -> Decoded:
        with tifffile.TiffFile(path) as tiff:
            parts = [_whole(tiff, tiff.series[index]) for index in chosen]
        pixels = parts[0] if len(parts) == 1 else np.stack(parts)
        if planar:
            pixels = np.moveaxis(pixels.reshape(count, samples, *size), 1, -1)
        pixels, lost = without_alpha(every := pixels.reshape(count, *size, samples))
        if palette is not None:
            pixels = palette[pixels.astype(np.intp)]
        elif inverted and stored.kind in "bu":
            pixels = ~pixels if stored.kind == "b" else (2**bits - 1) - pixels
        return Decoded(pixels, shots, notes=notes + lost, fourth=fourth_of(every))

    def radiance() -> Radiance:
        with tifffile.TiffFile(path) as tiff:
            arrays = {series.name: _whole(tiff, series) for series in tiff.series}
        if set(embedded["arrays"]) - set(arrays):
            raise Unreadable(TRUNCATED)
        return unpack(embedded, arrays["image"], arrays.get("sigma"), arrays.get("flags"))

    return Record(
        path=path,
        shape=(*size, 3) if samples >= 3 or palette is not None else size,
        dtype=working_dtype(stored if palette is None else palette.dtype),
        decode=decode,
        count=count,
        orientation=exif.orientation,
        linear=True if embedded else colours.linear,
        kind="data" if stored.kind == "f" or embedded else "picture",
        model=exif.model,
        metadata=plane_metadata(stated[0]),
        stored_type=(stored if palette is None else palette.dtype).name,
        capture=exif.capture,
        colours=colours,
        channels="C" in stacked,
        planar=planar and samples == 3,
        ours=exif.ours,
        radiance=radiance if embedded else None,
    )


def write_radiance(
    file: BinaryIO, radiance: Radiance, storage: Storage, codes: np.ndarray | None = None
) -> None:
    """`codes` are the image's values in another type."""
    arrays = {
        "image": radiance.image if codes is None else codes,
        "sigma": radiance.sigma,
        "flags": radiance.flags,
    }
    present = {name: array for name, array in arrays.items() if array is not None}
    if storage.half:
        present |= {name: array.astype(np.float16) for name, array in present.items() if name != "flags"}
    _write(file, present, _about(radiance, present), compress=storage.compress)


def write_bands(file: BinaryIO, bands: BandedRadiance) -> None:
    """The image and the sigma are laid out empty, and filled as their bands come."""
    lock = threading.Lock()
    empty = np.broadcast_to(np.float32(0), bands.shape)
    arrays = {"image": empty, "sigma": empty, "flags": bands.flags}
    starts = _write(file, arrays, _about(bands, arrays), ("image", "sigma"))

    def take(top: int, *parts: np.ndarray) -> None:
        with lock:
            for start, rows in zip(starts, parts, strict=True):
                file.seek(start + top * rows[0].nbytes)
                file.write(rows.data)
        start_flushing(file)

    bands.each(take)


def write_plain(file: BinaryIO, image: np.ndarray) -> None:
    _write(file, {"image": image}, _About({}, {}))


def write_picture(file: BinaryIO, codes: np.ndarray, tags: Tags, storage: Storage) -> None:
    profile = srgb_profile(linear=False) if codes.ndim == 3 else None
    _write(file, {"image": codes}, _About({}, tags, profile), compress=storage.compress)


@contextmanager
def tagged_writer(file: BinaryIO, tags: Tags, size: int) -> Iterator[tuple[tifffile.TiffWriter, list[Entry]]]:
    """A writer for `size` bytes, and the entries that give its first page these tags.

    tifffile refuses pointers to EXIF and GPS. So it writes the unused code before each, which is then mended.
    """
    big, directories = size > 4e9, entries_of(tags)
    entries = directories.pop(MAIN)
    directories = {} if big else directories  # BigTIFF has no agreed form for them
    entries += [entry(code - 1, LONG, 0) for code in directories]
    if xmp := xmp_packet(tags):
        entries.append(entry(XMP_CODE, BYTE, xmp))
    with tifffile.TiffWriter(file, bigtiff=big, byteorder="<") as tiff:
        yield tiff, entries
    if not directories:
        return
    file.flush()
    with Path(file.name).open("rb") as again, tifffile.TiffFile(again) as written:
        places = {code: written.pages.first.tags[code - 1].offset for code in directories}
    for code, place in places.items():
        file.write(bytes(file.seek(0, os.SEEK_END) % 2))
        start = file.tell()
        file.write(directory_bytes(directories[code], start))
        file.seek(place)
        file.write(struct.pack("<HHII", code, LONG, 1, start))


def require_pixels(pages: Iterable[Any], file_size: int) -> None:
    """Refuse pages whose strips or tiles are absent: tifffile would fill some with zeros."""
    for page in pages:
        if page is None or not len(page.dataoffsets):
            raise Unreadable(TRUNCATED)
        for start, length in zip(page.dataoffsets, page.databytecounts, strict=True):
            if not start or not length or start + length > file_size:
                raise Unreadable(TRUNCATED)


def _about(radiance: Radiance | BandedRadiance, arrays: dict[str, np.ndarray]) -> _About:
    is_srgb = radiance.unit == PHOTOGRAPH_UNIT and arrays["image"].ndim == 3
    description = {_KEY: pack(radiance) | {"arrays": list(arrays)}}
    profile = srgb_profile(linear=True) if is_srgb else None
    return _About(description, tags_of(radiance.metadata), profile, _resolution(radiance.metadata))


def _resolution(metadata: dict[str, Any]) -> tuple[float, float] | None:
    """So that ImageJ and others measure in micrometres."""
    with suppress(KeyError, TypeError, ValueError):  # the metadata is the user's own
        down, across = (1e4 / in_micrometres(size, metadata["pixel_unit"]) for size in metadata["pixel_size"])
        if 0 < across + down < 2**32:  # the most that the tags hold
            return across, down
    return None


def _write(
    file: BinaryIO,
    arrays: dict[str, np.ndarray],
    about: _About,
    left_empty: tuple[str, ...] = (),
    *,
    compress: bool = False,
) -> list[int]:
    """Returns where the values that were `left_empty` belong."""
    starts = []
    packing: dict[str, Any] = {
        "compression": "adobe_deflate",
        "compressionargs": {"level": 1},
        "predictor": True,
    }
    with tagged_writer(file, about.tags, sum(a.nbytes for a in arrays.values())) as (tiff, entries):
        for name, array in arrays.items():
            first = name == "image"
            placed = tiff.write(
                None if name in left_empty else array,
                shape=array.shape,
                dtype=array.dtype,
                returnoffset=name in left_empty,
                photometric="rgb" if array.ndim == 3 else "minisblack",
                software=SOFTWARE,
                metadata={"name": name, "axes": "YXS"[: array.ndim]} | (about.description if first else {}),
                resolution=about.resolution,
                resolutionunit="centimeter" if about.resolution else None,
                iccprofile=about.profile if first else None,
                extratags=entries if first else None,
                **(packing if compress else {}),
            )
            starts += [placed[0]] if placed else []
    return starts


def _whole(tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> np.ndarray:
    if series.dataoffset is None:
        require_pixels(series.pages, tiff.filehandle.size if not series.is_multifile else 2**63)
    elif series.dataoffset + series.nbytes > tiff.filehandle.size:
        raise Unreadable(TRUNCATED)
    return series.asarray()


def require_all_pages(tiff: tifffile.TiffFile) -> None:
    """tifffile stops quietly at a link to a page that is not there."""
    if not len(tiff.pages):
        raise Unreadable(TRUNCATED)
    # tifffile would first make an entry for each plane that the description claims.
    for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*", tiff.ome_metadata or ""):
        require_planes(map(int, re.findall(r"\bSize[TCZ]\s*=\s*.(\d+)", pixels)))
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    (link,) = struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))
    found = math.prod(tiff.series[0].shape) // tiff.series[0].keyframe.size
    stated = 0 if tiff.is_ome else (tiff.imagej_metadata or {}).get("images", 0)
    if link >= tiff.filehandle.size or found < stated:
        raise Unreadable(TRUNCATED)


def _require_grey_or_rgb(page: tifffile.TiffPage) -> None:
    plain = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression in (6, 7)  # JPEG
    if page.photometric not in plain and not decoded_to_rgb:
        raise Unreadable(f"its colour model is {PHOTOMETRIC(page.photometric).name}; save it as RGB or grey")
    if page.photometric in plain[:2] and page.samplesperpixel > 3 and page.planarconfig != 2:
        raise Unreadable(f"it has {page.samplesperpixel} values in each pixel, which is neither grey nor RGB")
