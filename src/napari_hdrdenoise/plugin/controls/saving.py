"""What a Save button does."""

from pathlib import Path

from napari.layers import Layer

from ..layers.series import attributes_of
from ..layers.spec import full_size
from ..writers import save, write_series
from .dialogs import ask_new_file
from .panel import Panel

# Each kind of file: its suffixes, and its bits if it holds a picture.
_KINDS: dict[str, tuple[tuple[str, ...], int | None]] = {
    "Radiance, OpenEXR": ((".exr",), None),
    "Radiance, float TIFF": ((".tif", ".tiff"), None),
    "Radiance, FITS": ((".fits", ".fit"), None),
    "Radiance without sigma, RGBE": ((".hdr",), None),
    "Picture, PNG": ((".png",), 8),
    "Picture, JPEG": ((".jpg", ".jpeg"), 8),
    "Picture, 16-bit PNG": ((".png",), 16),
    "Picture, 16-bit TIFF": ((".tif", ".tiff"), 16),
}
_SERIES_KINDS: dict[str, tuple[str, ...]] = {
    "OME-TIFF": (".ome.tif", ".ome.tiff"),
    "OME-Zarr": (".ome.zarr", ".zarr"),
}


def ask_and_save(panel: Panel, stem: str, *, radiance: Layer | None, picture: Layer | None) -> None:
    """Offer the formats that suit the layers given, and write the chosen one off the GUI thread."""
    if (first := radiance or picture) is not None and first.ndim > 2:
        ask_and_save_series(panel, stem, first)
        return
    # With no picture layer, `save` tone maps the radiance.
    layers = {kind: (picture or radiance) if bits else radiance for kind, (_, bits) in _KINDS.items()}
    offered = {kind: layer for kind, layer in layers.items() if layer is not None}
    answer = ask_new_file(panel, "Save", stem, {kind: _KINDS[kind][0] for kind in offered})
    if answer is None:
        return
    path, kind = answer
    layer = offered[kind]
    data, metadata, name = full_size(layer), dict(layer.metadata), layer.name
    panel.run(
        lambda: save(path, data, metadata, name, _KINDS[kind][1]),
        lambda warnings: panel.message.say(f"Saved {Path(path).name}.", *warnings),
    )


def ask_and_save_series(panel: Panel, stem: str, layer: Layer) -> None:
    if answer := ask_new_file(panel, "Save", stem, _SERIES_KINDS):
        path, data, attributes = answer[0], full_size(layer), attributes_of(layer)
        panel.run(
            lambda: write_series(path, data, attributes),
            lambda _: panel.message.say(f"Saved {Path(path).name}."),
        )
