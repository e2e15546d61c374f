"""What a Save button does: ask on the GUI thread, and give the work of writing."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from qtpy.QtWidgets import QWidget

from ... import io
from ...core.errors import InputError
from ...core.types.series import name_of
from ..layers.bracket import stack_of
from ..layers.results import Result, Work, find_result, origin_of
from ..layers.roles import role_of
from ..layers.series import attributes_of, series_of
from ..layers.spec import PICTURE_ROLES, full_size, record_in, whole_data
from ..writers import logged_warnings, save_layer, write_channels, write_series
from .dialogs import ask_folder, ask_new_file

_GAIN_MAP = "HDR picture, JPEG with a gain map"
# Each kind of file: its suffixes, and its bits if it holds a picture.
_KINDS: dict[str, tuple[tuple[str, ...], int | None]] = {
    "Radiance, OpenEXR": ((".exr",), None),
    "Radiance, float TIFF": ((".tif", ".tiff"), None),
    "Radiance, FITS": ((".fits", ".fit"), None),
    "Radiance for photo editors, DNG": ((".dng",), None),
    "Radiance without sigma, RGBE": ((".hdr",), None),
    "Picture, PNG": ((".png",), 8),
    "Picture, JPEG": ((".jpg", ".jpeg"), 8),
    "Picture, 16-bit PNG": ((".png",), 16),
    "Picture, 16-bit TIFF": ((".tif", ".tiff"), 16),
    _GAIN_MAP: ((".jpg", ".jpeg"), 8),
    "HDR picture, AVIF": ((".avif",), 16),
}
_TIFF, _ZARR = (".ome.tif", ".ome.tiff"), (".ome.zarr", ".zarr")
# Likewise, with the keywords of `write`.
_SERIES_KINDS: dict[str, tuple[tuple[str, ...], dict[str, bool]]] = {
    "OME-TIFF": (_TIFF, {}),
    "OME-TIFF in the input's type, compressed": (_TIFF, {"keep_type": True, "compress": True}),
    "OME-Zarr": (_ZARR, {}),
    "OME-Zarr with a pyramid": (_ZARR, {"pyramid": True}),
}


def ask_to_save(parent: QWidget, viewer: ViewerModel, layers: Sequence[Any]) -> Work | None:
    """Offer the formats that suit a layer, or the channels of one file. None if the user declines."""
    if len(layers) > 1:
        return _ask_for_channels(parent, layers)
    layer, record = layers[0], record_in(layers[0].metadata)
    if "bracket" in record:
        return _ask_for_frames(parent, layer)
    stem = origin_of(layer).stem if role_of(layer) == "radiance" else layer.name
    is_picture = role_of(layer) in PICTURE_ROLES or record.get("white")
    offered = {kind: suffixes for kind, (suffixes, bits) in _KINDS.items() if bits or not is_picture}
    if prod(layer.data.shape[: layer.ndim - 2]) > 1:
        offered = {}
    # A microscope's result goes to a microscope's format first.
    offered = _series_kinds(layers) | offered if "dyes" in record else offered | _series_kinds(layers)
    if (answer := ask_new_file(parent, "Save", stem, offered)) is None:
        return None
    path, kind = answer
    if kind in _SERIES_KINDS:
        whole = _as_written(layer)
        return partial(_written, partial(write_series, path, *whole), kind)
    if (bits := _KINDS[kind][1]) and not is_picture:  # with no picture layer, `save` tone maps the radiance
        layer = find_result(viewer, str(layer.unique_id), "picture") or layer
    data, attributes = _as_written(layer)
    return lambda: saved(path, *save_layer(path, data, attributes, bits, kind == _GAIN_MAP))


def saved(path: str | Path, *warnings: str) -> Result:
    return Result([f"Saved {Path(path).name}.", *warnings])


def _written(write: Callable[..., list[str]], kind: str) -> Result:
    warnings: list[str] = []
    with logged_warnings(warnings):  # of what rounding has cost
        (path,) = write(**_SERIES_KINDS[kind][1])
    return saved(path, *warnings)


def _as_written(layer: Image) -> tuple[Any, dict[str, Any]]:
    return whole_data(layer), attributes_of(layer)


def _series_kinds(layers: Sequence[Image]) -> dict[str, tuple[str, ...]]:
    """The input's type is offered only for what was denoised from whole numbers, all of one type."""
    records = [record_in(layer.metadata) for layer in layers]
    types = {getattr(each.get("radiance"), "metadata", {}).get("stored_type", "") for each in records}
    whole = len(types) == 1 and "int" in types.pop() and all(role_of(each) == "denoised" for each in layers)
    whole = whole and whole_data(layers[0]).shape == full_size(layers[0]).shape
    return {
        kind: ends for kind, (ends, storage) in _SERIES_KINDS.items() if whole or "keep_type" not in storage
    }


def _ask_for_channels(parent: QWidget, layers: Sequence[Image]) -> Work | None:
    stem = f"{name_of(series_of(full_size(layers[0]), attributes_of(layers[0])))} {role_of(layers[0])}"
    if (answer := ask_new_file(parent, "Save", stem, _series_kinds(layers))) is None:
        return None
    (path, kind), channels = answer, list(map(_as_written, layers))
    return partial(_written, partial(write_channels, path, channels), kind)


def _ask_for_frames(parent: QWidget, layer: Layer) -> Work | None:
    if not (above := ask_folder(parent, "Save the frames in a new folder under")):
        return None
    stack, folder = stack_of(layer), Path(above, layer.name.replace("/", "_"))
    if folder.exists():
        raise InputError(f"{folder} exists: choose another place, or rename the layer.")

    def work() -> Result:
        io.write(folder, stack.load())
        return Result([f"Saved {folder}."])

    return work
