"""OME-Zarr: versions 0.4 and 0.5 are read, and 0.4 is written as a stream."""

import functools
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...core.compute.lazy import Index, block_side, lazy_array
from ...core.errors import InputError
from ...core.types.series import (
    Series,
    axis_name,
    leading_shape,
    name_of,
    of_channels,
    plane_shape,
    stacked,
)
from ..guard import Unreadable, reading, require_planes, shown
from ..metadata.channels import channel_metadata, colour_of_hex
from ..metadata.ome import Stated, is_unitless, ome_images, placed, placement, stated_by
from ..output import check_output, flush, inherit_access
from ..rounding import Loss, rounded
from ..storage import Storage
from .filling import fill
from .ome_layout import KEY, Layout, colours_of, pack, translation_of, unpack
from .pyramid import add_levels, fill_levels

_CHUNK = 1024
_COMPRESSOR: Any = {"id": "blosc", "cname": "lz4", "clevel": 3, "shuffle": 1}
_STRONGER: Any = {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1}
_KINDS = {"t": ("time", "second"), "c": ("channel", None)}
_KIND_NAMES = {kind: name for name, (kind, _) in _KINDS.items()}


def read(path: Path) -> Series:
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        names = getattr(root.metadata, "dimension_names", None) or root.attrs.get("_ARRAY_DIMENSIONS")
        return _series(path, root, names or [*(f"axis{at}" for at in range(root.ndim - 2)), "y", "x"])
    embedded: Any = root.attrs.get(KEY)
    if embedded:
        several = "multiscales" not in root.attrs
        return unpack(embedded, lambda name, at: _image(path, _subgroup(root, _place(name, at, several)))[0])
    found = [_image(path, group) for group in _image_groups(root)]
    images = [image for image, _ in found]
    if not images:
        raise Unreadable("it holds no OME-Zarr image")
    looks = found[0][1].looks
    if (xml := path / "OME" / "METADATA.ome.xml").is_file():  # only this has exposures
        for at, element in enumerate(ome_images(xml.read_bytes())[: len(images)]):
            shape = leading_shape(images[at])
            stated = stated_by(element, tuple(images[at].axes[: len(shape)]), shape)
            images[at] = replace(images[at], exposures=stated.exposures)
            looks = stated.looks | looks
    alike = [image for image in images if image.sizes == images[0].sizes]
    note = f"{shown(path.name)}: images of another size than its first were left out."
    where = placement([stated for image, stated in found if image.sizes == images[0].sizes], images[0].axes)
    metadata = {"warnings": [note] * (len(alike) < len(images)), **where, **looks}
    return replace(stacked(alike, "position"), metadata=metadata)


def embedded_in(path: Path) -> dict[str, Any] | None:
    """Our own JSON, if we wrote the store."""
    return json.loads((path / ".zattrs").read_bytes()).get(KEY) if (path / ".zattrs").is_file() else None


def _subgroup(group: Any, place: str) -> Any:
    return group[place] if place else group


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _image_groups(group: Any) -> list[Any]:
    """One image, a plate's fields, or the numbered images that converters write."""
    ome = _ome(group)
    if "multiscales" in ome:
        return [group]
    listed = ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images") or []
    names = [entry["path"] for entry in listed] or sorted(filter(str.isdecimal, group.group_keys()), key=int)
    return [image for name in names for image in _image_groups(group[name])]


def _image(path: Path, group: Any) -> tuple[Series, Stated]:
    ome = _ome(group)
    pyramid = ome["multiscales"][0]
    finest = pyramid["datasets"][0]
    array = group[finest["path"]]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in pyramid.get("axes", "tczyx")]
    names = [_KIND_NAMES.get(axis.get("type", "")) or axis_name(axis["name"]) for axis in axes]
    steps, starts = np.ones(array.ndim), np.zeros(array.ndim)
    for holder in (finest, pyramid):
        for transform in holder.get("coordinateTransformations", []):
            steps = steps * transform.get("scale", 1)
            starts = starts * transform.get("scale", 1) + transform.get("translation", 0)
    units = {name: axis.get("unit") for name, axis in zip(names, axes, strict=True)}
    scale, translation = (
        {name: placed(name, value, units[name]) for name, value in zip(names, values.tolist(), strict=True)}
        for values in (steps, starts)
    )
    # Every axis must have a scale, so 1 with no unit means that there is none.
    scale = {name: step for name, step in scale.items() if step != 1 or not is_unitless(units[name])}
    unitless = tuple(
        name for name in names if is_unitless(units[name]) and (name in scale or translation[name])
    )
    series = _series(path, array, names)
    channels = ome.get("omero", {}).get("channels", [])
    labels = [channel.get("label", "") for channel in channels]
    looks = channel_metadata(
        [colour_of_hex(channel.get("color")) for channel in channels],
        [channel.get("emissionWave") for channel in channels],
    )
    named = any(labels) and len(labels) == series.sizes.get("c", 1)
    stated = Stated(np.array(np.nan), translation=translation, unitless=unitless, looks=looks)
    return replace(series, scale=scale, channels=labels if named else ()), stated


def _series(path: Path, array: Any, axes: Any) -> Series:
    def read(index: Index, rows: slice, columns: slice) -> np.ndarray:
        with reading(path):
            return array[(*index, rows, columns)]

    require_planes(array.shape[:-2])
    return Series(lazy_array(array.shape, array.dtype, array.ndim - 2, read), axes)


def check_store(path: Path, *, overwrite: bool) -> None:
    """Only a Zarr store is ever replaced, never another folder."""
    if not path.is_dir():
        check_output(path, overwrite=overwrite)
    elif not overwrite:
        raise InputError(f"{shown(path)}: it exists already; replace it with --overwrite (overwrite=True).")
    elif not any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json")):
        raise InputError(f"{shown(path)}: it is a folder but no Zarr store, so it is not replaced.")


def write(
    path: Path,
    series: Series,
    types: dict[str, np.dtype],
    storage: Storage,
    *,
    overwrite: bool,
    scheduler: str | None,
) -> Loss:
    if "rgb" in series.axes:
        raise InputError(f"{shown(path.name)}: OME-Zarr has no axis for RGB; save it as .ome.tif.")
    check_store(path, overwrite=overwrite)
    target = path.resolve()
    partial = target.with_name(f".hdrdenoise-{os.urandom(8).hex()}.partial")
    former = partial.with_suffix(".former")
    try:
        arrays = _create(partial, series, types, storage)
        if target.is_dir():
            inherit_access(partial, target)
        loss = fill(series, functools.partial(_put, arrays), partial, scheduler)
        for file in filter(Path.is_file, partial.rglob("*")):
            flush(file)
        check_store(path, overwrite=overwrite)  # it may have appeared meanwhile
        if target.is_dir():
            target.rename(former)
        elif target.exists():
            target.unlink()
        partial.rename(target)
        shutil.rmtree(former, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{shown(path)}: it cannot be written ({shown(error.strerror or error)}).") from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return loss


def _put(
    arrays: dict[Any, Any],
    name: str,
    image: int,
    inner: Index,
    rows: slice,
    columns: slice,
    values: np.ndarray,
) -> Loss:
    """On a cluster each worker runs this for its own planes, so no chunk may hold two planes."""
    levels = arrays[name, image]
    levels[0][(*inner, rows, columns)], loss = rounded(values, levels[0].dtype)
    if (rows.stop, columns.stop) == levels[0].shape[-2:]:  # the plane's last tile
        fill_levels(levels, inner)
    return loss


def _place(name: str, image: int, several: bool) -> str:
    return "/".join([str(image)] * several + [name] * (name != "data"))


def _create(
    folder: Path, series: Series, types: dict[str, np.dtype], storage: Storage
) -> dict[tuple[str, int], list[Any]]:
    """The levels of each array's images, all empty."""
    layout, plane = Layout(series.axes, leading_shape(series)), plane_shape(series)
    root = zarr.open_group(folder, mode="w-", zarr_format=2)
    root.attrs.update({KEY: pack(series)} | ({"bioformats2raw.layout": 3} if layout.images > 1 else {}))
    block = block_side(series.data)
    # Two tiles never share a chunk, so that writing one again can undo nothing.
    side = _CHUNK if block >= max(plane) else next(n for n in range(_CHUNK, 0, -1) if block % n == 0)
    arrays = {}
    for name, dtype in types.items():
        for image in range(layout.images):
            place = _place(name, image, layout.images > 1)
            group = root.create_group(place) if place else root
            group.attrs.update(
                _attributes(series, [*layout.axes, "y", "x"], name, translation_of(series, layout, image))
            )
            finest = group.create_array(
                "0",
                shape=layout.shape + plane,
                dtype=dtype,
                chunks=(1,) * len(layout.shape) + tuple(min(side, size) for size in plane),
                chunk_key_encoding={"name": "v2", "separator": "/"},
                compressors=_STRONGER if storage.compress else _COMPRESSOR,
                fill_value=0,
            )
            coarser = add_levels(group, _CHUNK) if storage.pyramid and name == "data" else []
            arrays[name, image] = [finest, *coarser]
    return arrays


def _attributes(series: Series, names: list[str], array: str, starts: dict[str, float]) -> dict[str, Any]:
    axes, measured = [], {*series.scale, *starts} - set(series.metadata.get("unitless_axes", ()))
    for name in names:
        kind, unit = _KINDS.get(name, ("space", "micrometer"))
        axes.append({"name": name, "type": kind} | ({"unit": unit} if unit and name in measured else {}))
    transforms = [{"type": "scale", "scale": [series.scale.get(name, 1.0) for name in names]}]
    if starts:
        transforms.append({"type": "translation", "translation": [starts.get(name, 0.0) for name in names]})
    pyramid = {
        "version": "0.4",
        "name": name_of(series) if array == "data" else array,
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": transforms}],
    }
    attributes: dict[str, Any] = {"multiscales": [pyramid]}
    colours, wavelengths = colours_of(series), of_channels(series, "wavelengths")
    if any((*series.channels, *colours, *wavelengths)) and array == "data":
        shown_ranges = [entry.get("range") for entry in series.metadata.get("calibrations", [])]
        channels, stored = [], series.metadata.get("stored_type", series.data.dtype)
        for at, (colour, wavelength) in enumerate(zip(colours, wavelengths, strict=True)):
            low, high = (shown_ranges[at : at + 1] or [None])[0] or (0, 255 if stored == "uint8" else 65535)
            limits = {"min": low, "max": high, "start": low, "end": high}
            channels.append(
                {"color": (colour or "#ffffff")[1:].upper(), "window": limits}
                | ({"label": series.channels[at]} if series.channels else {})
                | ({"emissionWave": wavelength} if wavelength else {})  # OMERO's own key
            )
        attributes["omero"] = {"channels": channels}
    return attributes
