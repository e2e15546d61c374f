"""A microscope's TIFF as a `Series` that reads its planes on demand, and OME-TIFF written as a stream."""

import json
import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ...core.compute.lazy import Index, boxes, lazy_array, window
from ...core.compute.parallel import checkpoint, stage
from ...core.errors import InputError
from ...core.types.series import (
    Series,
    arrays_of,
    as_one_plane,
    cycle_length,
    flat_places,
    leading_shape,
    name_of,
    of_channels,
    plane_shape,
    stacked,
)
from ..formats.tiff import probe as probe_tiff
from ..formats.tiff import require_all_pages, require_pixels
from ..guard import Unreadable, reading, shown
from ..metadata.channels import ome_number
from ..metadata.embedded import SOFTWARE
from ..metadata.ome import Stated, ome_images, placement
from ..metadata.tiff_dialects import leading_axes, opened, stated_in
from ..output import atomic
from ..record import TRUNCATED
from ..rounding import Loss, rounded
from ..storage import Storage
from .filling import made_ahead
from .ome_layout import KEY, Layout, blocks, colours_of, pack, translation_of, unpack

_TILE = 1024
_OME_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")


class _File:
    """Open for as long as any array reads from it."""

    def __init__(self, path: Path) -> None:
        self.path, self.tiff, self.lock = path, tifffile.TiffFile(path), threading.Lock()
        weakref.finalize(self, self.tiff.close)


def read(path: Path) -> Series:
    file = _File(path)
    tiff = file.tiff
    require_all_pages(tiff)
    if embedded := _embedded_json(tiff):
        count = len(tiff.series) // len(embedded["arrays"])
        blank = Stated(np.array(np.nan))
        return unpack(
            embedded, lambda name, at: _image(file, embedded["arrays"].index(name) * count + at, blank)
        )
    if KEY in (tiff.shaped_metadata or [{}])[0] and (radiance := probe_tiff(path).radiance):
        return as_one_plane(radiance())  # its further images are the sigma and the flags
    alike = _alike(tiff)
    stated = stated_in(tiff, alike)
    images = [_image(file, *pair) for pair in zip(alike, stated, strict=True)]
    notes = [note for image in images for note in image.metadata["warnings"]]
    if len(alike) < len(tiff.series):
        notes.append(f"{shown(path.name)}: images of another size than its first were left out.")
    series = stacked(images, "position" if tiff.is_ome and "position" not in images[0].axes else "image")
    pages = (page for at in alike if tiff.series[at].is_multifile for page in tiff.series[at])
    files = {page.parent.filehandle.path for page in pages if page is not None}
    metadata = {"warnings": notes, "files": sorted(files), **stated[0].looks}
    return replace(series, metadata=metadata | placement(stated, series.axes))


def axes_of(path: Path) -> tuple[dict[str, int], bool]:
    """The axes before y with their lengths, and whether the file is a series even with one of them."""
    with tifffile.TiffFile(path) as tiff:
        require_all_pages(tiff)
        first = tiff.series[0]
        sizes = dict(zip(*leading_axes(first), strict=True))
        if first.keyframe.planarconfig == 2 and first.keyframe.samplesperpixel == 3 and sizes:
            sizes.popitem()  # colours
        if (
            first.keyframe.photometric == tifffile.PHOTOMETRIC.MINISBLACK
            and first.axes.endswith("S")
            and first.shape[-1] > 3
        ):
            sizes["c"] = first.shape[-1]  # neither grey with opacity, nor colours
        if tiff.is_ome and len(_alike(tiff)) > 1:
            sizes["position"] = len(_alike(tiff))
        # ImageJ calls the images of any plain stack slices.
        if first.kind == "imagej" and list(sizes) == ["z"] and "spacing" not in (tiff.imagej_metadata or {}):
            sizes = {"axis0": sizes["z"]}
        cycles = list(sizes) == ["t"] and cycle_length(stated_in(tiff, [0])[0].exposures) < sizes["t"]
        return sizes, cycles or list(sizes) == ["c"] or bool(_embedded_json(tiff))


def embedded_in(path: Path) -> dict[str, Any] | None:
    """Our own JSON, if we wrote the file."""
    with tifffile.TiffFile(path) as tiff:
        return _embedded_json(tiff)


def _alike(tiff: tifffile.TiffFile) -> list[int]:
    kinds = [(series.shape, series.dtype) for series in tiff.series]
    return [at for at, kind in enumerate(kinds) if kind == kinds[0]]


def _embedded_json(tiff: tifffile.TiffFile) -> dict[str, Any] | None:
    if not tiff.is_ome or tiff.pages.first.software != SOFTWARE:
        return None
    text = ome_images(tiff.ome_metadata or "")[0].findtext("{*}Description") or "{}"
    return json.loads(text).get(KEY)


def _image(file: _File, number: int, stated: Stated) -> Series:
    series = file.tiff.series[number]
    (axes, leading), keyframe = leading_axes(series), series.keyframe
    plane = tuple(series.shape[len(leading) :])
    stored = np.dtype(series.dtype).newbyteorder(file.tiff.byteorder)
    size = int(np.prod(plane))
    offset = None if series.is_multifile else series.dataoffset
    if offset is not None and offset + series.nbytes > file.tiff.filehandle.size:
        raise Unreadable(TRUNCATED)
    absent = 0 if offset is not None else sum(page is None for page in series)

    def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
        flat = int(np.ravel_multi_index(index, leading)) if leading else 0
        with file.lock, reading(file.path):
            if offset is not None:
                start = offset + flat * size * stored.itemsize
                return np.array(
                    np.memmap(file.tiff.filehandle.path, stored, "r", start, plane)[rows, columns]
                )
            at, within = divmod(flat, keyframe.size // size)
            if (page := series[at]) is None:
                return np.zeros(plane, stored)[rows, columns]
            with opened(page):
                return _window(page, within, plane, rows, columns)

    exposures, shape, tail = stated.exposures, leading + plane, ("y", "x", "rgb")[: len(plane)]
    if len(plane) == 3 and (plane[2] != 3 or keyframe.photometric == tifffile.PHOTOMETRIC.MINISBLACK):
        # Samples that are not colours are channels.
        axes, tail = (*axes, "sample" if "c" in axes else "c"), tail[:2]
        exposures, shape = exposures[..., None], (*leading, plane[2], *plane[:2])
        data = lazy_array(shape, series.dtype, len(axes), lambda at, *box: read(at[:-1], *box)[..., at[-1]])
    else:
        data = lazy_array(shape, series.dtype, len(axes), read)
    note = f"{shown(file.path.name)}: {absent} of its planes were never written, and read as 0."
    return Series(
        data,
        (*axes, *tail),
        exposures=exposures,
        channels=stated.channels
        if len(stated.channels) == dict(zip(axes, shape, strict=False)).get("c", 1)
        else (),
        scale=stated.scale,
        metadata={"warnings": [note] if absent else []},
    )


def _window(page: Any, within: int, plane: tuple[int, ...], rows: slice, columns: slice) -> np.ndarray:
    require_pixels([page], page.parent.filehandle.size)
    if page.shape != plane or (rows.stop - rows.start, columns.stop - columns.start) == plane[:2]:
        return page.asarray().reshape(-1, *plane)[within, rows, columns]
    import zarr

    with page.aszarr() as store:  # decodes only the strips or tiles that are needed
        return np.asarray(zarr.open_array(store, mode="r")[rows, columns])


def write(
    path: Path,
    series: Series,
    types: dict[str, np.dtype],
    storage: Storage,
    *,
    overwrite: bool,
    scheduler: str | None,
) -> Loss:
    if types["data"].name not in _OME_TYPES:
        raise InputError(f"{shown(path.name)}: OME-TIFF holds no {types['data']}; save it as .ome.zarr.")
    # Compressed images must be written one after the other, but a plane's arrays are made together.
    ahead = storage.compress or scheduler is not None
    source = made_ahead(series, path, scheduler) if ahead else nullcontext(series)
    with source as made, atomic(path, overwrite=overwrite) as file:
        return (_write_compressed if storage.compress else _write_plainly)(file, made, types)


def _write_plainly(file: BinaryIO, series: Series, types: dict[str, np.dtype]) -> Loss:
    """The images are laid out empty and then filled, so each plane is made once for all its arrays."""
    layout, offsets, total = Layout(series.axes, leading_shape(series)), {}, Loss()
    with _writer(file, series, types) as tiff:
        for name, image, options in _images(series, layout, types):
            placed = tiff.write(**options, returnoffset=True)
            assert placed is not None
            offsets[name, image] = placed[0]
    height, width = plane_shape(series)[:2]
    for name, image, inner, rows, columns, made in blocks(series):
        values, loss = rounded(np.ascontiguousarray(made), types[name])
        total += loss
        first = (int(np.ravel_multi_index(inner, layout.shape)) if inner else 0) * height + rows.start
        for row, run in enumerate([values] if values.shape[1] == width else values, first):
            file.seek(offsets[name, image] + (row * width + columns.start) * values[0, 0].nbytes)
            file.write(run.data)
    return total


def _write_compressed(file: BinaryIO, series: Series, types: dict[str, np.dtype]) -> Loss:
    layout, plane, total = Layout(series.axes, leading_shape(series)), plane_shape(series), Loss()
    sources = layout.by_image(flat_places(series))
    is_tiled = max(plane) > 2 * _TILE

    def parts(name: str, image: int) -> Iterator[np.ndarray]:
        nonlocal total
        for flat in sources[image].flat:
            index = tuple(map(int, np.unravel_index(flat, leading_shape(series))))
            for box in boxes(plane, _TILE if is_tiled else max(plane)):
                checkpoint()
                values, loss = rounded(window(getattr(series, name), index, *box), types[name])
                total += loss
                yield values

    stage("Compressing")
    with _writer(file, series, types) as tiff:
        for name, image, options in _images(series, layout, types):
            tiff.write(
                parts(name, image),
                **options,
                tile=(_TILE, _TILE) if is_tiled else None,
                compression="adobe_deflate",
                compressionargs={"level": 1},
                predictor=types[name].kind != "f",  # few readers of OME know the one for floats
                buffersize=2**26,
            )
    return total


def _writer(file: BinaryIO, series: Series, types: dict[str, np.dtype]) -> tifffile.TiffWriter:
    total = sum(math.prod(array.shape) * types[name].itemsize for name, array in arrays_of(series).items())
    return tifffile.TiffWriter(file, bigtiff=total > 2e9, ome=True)


def _images(
    series: Series, layout: Layout, types: dict[str, np.dtype]
) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Each array's images in the file's order, and how to write them."""
    for name, array in arrays_of(series).items():
        plane = tuple(array.shape[len(leading_shape(series)) :])
        for image in range(layout.images):
            options = {
                "shape": layout.shape + plane,
                "dtype": types[name],
                "photometric": "rgb" if len(plane) == 3 else "minisblack",
                "software": SOFTWARE,
                "metadata": _ome_metadata(series, layout, name, image, len(plane)),
            }
            yield name, image, options


def _ome_metadata(series: Series, layout: Layout, name: str, image: int, plane_axes: int) -> dict[str, Any]:
    title = [name_of(series), *[name] * (name != "data"), *[str(image)] * (layout.images > 1)]
    metadata: dict[str, Any] = {"axes": "".join(layout.axes).upper() + "YXS"[:plane_axes]}
    metadata["Name"] = shown(" ".join(title))
    for axis, step in series.scale.items():
        if axis in ("t", "z", "y", "x"):  # OME's default units are ours
            metadata["TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"] = step
    unitless, planes = series.metadata.get("unitless_axes", ()), dict[str, Any]()
    metadata |= {f"PhysicalSize{axis.upper()}Unit": "reference frame" for axis in unitless if axis != "t"}
    if "t" in unitless:  # OME has no such time
        metadata.pop("TimeIncrement", None)
    for axis, start in translation_of(series, layout, image).items():
        if axis in "zyx":
            steps = (
                np.indices(layout.shape)[layout.axes.index("z")]
                if axis in layout.axes
                else np.zeros(layout.shape)
            )
            planes[f"Position{axis.upper()}"] = (start + steps.ravel() * series.scale.get(axis, 1)).tolist()
            planes[f"Position{axis.upper()}Unit"] = [
                "reference frame" if axis in unitless else "\u00b5m"
            ] * steps.size
    metadata["Channel"] = [
        ({"Name": shown(series.channels[at])} if series.channels else {})
        | ({"Color": ome_number(colour)} if colour else {})
        | ({"EmissionWavelength": wavelength} if wavelength else {})
        for at, (colour, wavelength) in enumerate(
            zip(colours_of(series), of_channels(series, "wavelengths"), strict=True)
        )
    ]
    if series.exposures is not None and np.isfinite(series.exposures).all():
        planes["ExposureTime"] = layout.by_image(series.exposures)[image].ravel().tolist()
    if planes:
        metadata["Plane"] = planes
    if (name, image) == ("data", 0):
        metadata["Description"] = json.dumps({KEY: pack(series)})
    return metadata
