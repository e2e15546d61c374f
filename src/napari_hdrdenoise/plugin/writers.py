"""File > Save Selected Layers, and the widgets' Save buttons. The dialog has asked about overwriting."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.compute.lazy import window
from ..core.errors import InputError
from ..core.tonemap import tonemap
from ..core.types.radiance import Radiance
from ..core.types.series import Series, radiance_at
from .layers.channels import Dye, dyed, joined
from .layers.radiance import radiance_of
from .layers.roles import display_white
from .layers.series import series_to_save
from .layers.spec import PICTURE_ROLES, fourth_channel, record_in
from .popups import warn

_COLOURS = {"Red": "#ff0000", "Green": "#00ff00", "Blue": "#0000ff", "Fourth": "#ffffff"}
_WITH_OPACITY = (".png", ".tif", ".tiff")
_OF_THE_LAYER = (
    "pixel_size",
    "pixel_unit",
    "translation",
    "affine",
    "channel_names",
    "channel_colours",
    "wavelengths",
)


def write_radiance(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    # Given only a name, napari sends every TIFF here, pictures too.
    is_picture = record_in(attributes["metadata"]).get("role") in PICTURE_ROLES
    return _write(path, data, attributes, 16 if is_picture else None)


def write_series(path: str, data: Any, attributes: dict[str, Any], **storage: Any) -> list[str]:
    data = _finest(data, attributes)
    if fourth_channel(data, rgb=attributes.get("rgb", False)) is None:
        series = series_to_save(_colours(data, attributes), attributes)
    else:
        grey = attributes | {"rgb": False, "metadata": {}}
        series = joined([series_to_save(data[..., at], grey) for at in range(4)], list(_COLOURS))
        series = dyed(series, [Dye(*each, None) for each in _COLOURS.items()])
    io.write(path, series, overwrite=True, **storage)
    return [path]


def write_channels(path: str, layers: Sequence[tuple[Any, ...]], **storage: Any) -> list[str]:
    """Several layers, from the bottom up, as the channels of one file."""
    parts = [
        series_to_save(_colours(_finest(data, attributes), attributes), attributes, one_of_many=True)
        for data, attributes, *_ in layers
    ]
    io.write(
        path, joined(parts, [attributes["name"] for _, attributes, *_ in layers]), overwrite=True, **storage
    )
    return [path]


def write_picture(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, 8)


def write_picture_16bit(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, 16)


def _finest(data: Any, attributes: Mapping[str, Any]) -> Any:
    return data[0] if attributes.get("multiscale") else data


def _colours(data: Any, attributes: Mapping[str, Any]) -> Any:
    return data[..., :3] if attributes.get("rgb") and data.shape[-1] == 4 else data


def _write(path: str, data: Any, attributes: dict[str, Any], bits: int | None) -> list[str]:
    if path.lower().endswith(io.SERIES_SUFFIXES):
        return write_series(path, data, attributes)
    for warning in save_layer(path, _finest(data, attributes), attributes, bits):
        warn(warning)
    return [path]


def save_layer(
    path: str, data: Any, attributes: Mapping[str, Any], bits: int | None, gain_map: bool = False
) -> list[str]:
    """As `save`, with what a layer has besides: axes of length 1, a fourth channel, a place and a colour."""
    rgb, name = attributes.get("rgb", False), attributes["name"]
    series = series_to_save(_colours(data, attributes), attributes) if "colormap" in attributes else None
    leading = data.shape[: -3 if rgb else -2]
    if leading and prod(leading) == 1:
        data = window(data, (0,) * len(leading))
    fourth, data = fourth_channel(data, rgb=rgb), _colours(data, attributes)
    return save(path, data, attributes["metadata"], name, bits, gain_map, series=series, fourth=fourth)


def save(
    path: str,
    data: Any,
    metadata: Mapping[str, Any],
    name: str,
    bits: int | None,
    gain_map: bool = False,
    *,
    series: Series | None = None,
    fourth: Any = None,
) -> list[str]:
    """Write a layer as radiance, or, given `bits`, as a picture. Returns any warnings."""
    radiance, warnings = radiance_of(data, metadata, name)
    for frame in radiance.metadata.get("frames", ()):
        if frame.get("file") and Path(frame["file"]).resolve() == Path(path).resolve():
            raise InputError(f"{path} is one of the bracket's own frames: choose another name.")
    white = display_white(data, metadata)
    if fourth is not None and not (bits and white and path.lower().endswith(_WITH_OPACITY)):
        warnings.append(f"{name}: its fourth channel is not in this file. OME-TIFF holds all four.")
        fourth = None
    if bits is None:
        radiance = _described(radiance, series) if series else radiance
        with logged_warnings(warnings):  # of values that the format cannot hold
            io.write(path, radiance, overwrite=True)
        return warnings
    if not path.lower().endswith(tuple(io.PICTURE_SUFFIXES)):
        raise InputError(f"{name} is a picture: save it as PNG, JPEG or TIFF, or save the radiance instead.")
    picture = radiance.image / white if white else tonemap(radiance)
    if fourth is not None and white:
        picture = np.dstack([picture, np.asarray(fourth) / white])
    source = record_in(metadata).get("source") if white else radiance
    io.write(path, picture, overwrite=True, bits=bits, source=source, gain_map=gain_map)
    return warnings


def _described(radiance: Radiance, series: Series) -> Radiance:
    """With the pixel size, place and channel of the layer's series, which has one plane."""
    found = radiance_at(series, (0,) * series.axes.index("y")).metadata
    more = {key: found[key] for key in _OF_THE_LAYER if key in found}
    return replace(radiance, metadata=radiance.metadata | more)


@contextmanager
def logged_warnings(sentences: list[str]) -> Iterator[None]:
    """Add to `sentences` what this thread logs, which would otherwise reach only the terminal."""
    logger, thread = logging.getLogger("napari_hdrdenoise"), threading.get_ident()
    handler = BufferingHandler(capacity=1000)
    handler.addFilter(lambda record: record.thread == thread and record.levelno >= logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        sentences.extend(record.getMessage() for record in handler.buffer)
