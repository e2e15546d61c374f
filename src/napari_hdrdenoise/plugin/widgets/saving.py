"""What a Save button does."""

from pathlib import Path

from napari.layers import Layer

from ..layers.spec import full_size
from ..writers import save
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


def ask_and_save(panel: Panel, stem: str, *, radiance: Layer | None, picture: Layer | None) -> None:
    """Offer the formats that suit the layers given, and write the chosen one off the GUI thread."""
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
