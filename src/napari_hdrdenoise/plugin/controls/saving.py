"""What a Save button does: ask on the GUI thread, and give the work of writing."""

from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QWidget

from ... import io
from ...core.errors import InputError
from ..layers.bracket import stack_of
from ..layers.results import Result, Work, find_result, origin_of
from ..layers.roles import role_of
from ..layers.series import attributes_of
from ..layers.spec import PICTURE_ROLES, full_size, record_in
from ..writers import save, write_series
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
_SERIES_KINDS: dict[str, tuple[str, ...]] = {
    "OME-TIFF": (".ome.tif", ".ome.tiff"),
    "OME-Zarr": (".ome.zarr", ".zarr"),
}


def ask_to_save(parent: QWidget, viewer: ViewerModel, layer: Layer) -> Work | None:
    """Offer the formats that suit a layer. None if the user declines."""
    if "bracket" in record_in(layer.metadata):
        return _ask_for_frames(parent, layer)
    stem = origin_of(layer).stem if role_of(layer) == "radiance" else layer.name
    if layer.ndim > 2:
        return _ask_for_series(parent, stem, layer)
    is_picture = role_of(layer) in PICTURE_ROLES or record_in(layer.metadata).get("white")
    offered = {kind: suffixes for kind, (suffixes, bits) in _KINDS.items() if bits or not is_picture}
    if (answer := ask_new_file(parent, "Save", stem, offered)) is None:
        return None
    path, bits = answer[0], _KINDS[answer[1]][1]
    if bits and not is_picture:  # with no picture layer, `save` tone maps the radiance
        layer = find_result(viewer, str(layer.unique_id), "picture") or layer
    data, metadata, name = full_size(layer), dict(layer.metadata), layer.name
    return lambda: saved(path, *save(path, data, metadata, name, bits, answer[1] == _GAIN_MAP))


def saved(path: str | Path, *warnings: str) -> Result:
    return Result([f"Saved {Path(path).name}.", *warnings])


def _ask_for_series(parent: QWidget, stem: str, layer: Layer) -> Work | None:
    if (answer := ask_new_file(parent, "Save", stem, _SERIES_KINDS)) is None:
        return None
    path, data, attributes = answer[0], full_size(layer), attributes_of(layer)
    return lambda: saved(*write_series(path, data, attributes))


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
