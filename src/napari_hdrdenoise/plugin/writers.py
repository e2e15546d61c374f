"""File > Save Selected Layers, and the widgets' Save buttons. The dialog has asked about overwriting."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from .. import io
from ..core.errors import InputError
from ..core.tonemap import tonemap
from .layers.radiance import radiance_of
from .layers.roles import display_white
from .layers.series import series_to_save
from .layers.spec import PICTURE_ROLES, record_in
from .popups import warn


def write_radiance(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    # Given only a name, napari sends every TIFF here, pictures too.
    is_picture = record_in(attributes["metadata"]).get("role") in PICTURE_ROLES
    return _write(path, data, attributes, 16 if is_picture else None)


def write_series(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    io.write(path, series_to_save(_full_size(data, attributes), attributes), overwrite=True)
    return [path]


def write_picture(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, 8)


def write_picture_16bit(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return _write(path, data, attributes, 16)


def _full_size(data: Any, attributes: dict[str, Any]) -> Any:
    data = data[0] if attributes.get("multiscale") else data
    return data[..., :3] if attributes.get("rgb") and data.shape[-1] == 4 else data


def _write(path: str, data: Any, attributes: dict[str, Any], bits: int | None) -> list[str]:
    if path.lower().endswith(io.SERIES_SUFFIXES):
        return write_series(path, data, attributes)
    data = _full_size(data, attributes)
    for warning in save(path, data, attributes["metadata"], attributes["name"], bits):
        warn(warning)
    return [path]


def save(
    path: str, data: Any, metadata: Mapping[str, Any], name: str, bits: int | None, gain_map: bool = False
) -> list[str]:
    """Write a layer as radiance, or, given `bits`, as a picture. Returns any warnings."""
    radiance, warnings = radiance_of(data, metadata, name)
    for frame in radiance.metadata.get("frames", ()):
        if frame.get("file") and Path(frame["file"]).resolve() == Path(path).resolve():
            raise InputError(f"{path} is one of the bracket's own frames: choose another name.")
    if bits is None:
        with _logged_warnings(warnings):  # of values that the format cannot hold
            io.write(path, radiance, overwrite=True)
        return warnings
    if not path.lower().endswith(tuple(io.PICTURE_SUFFIXES)):
        raise InputError(f"{name} is a picture: save it as PNG, JPEG or TIFF, or save the radiance instead.")
    white = display_white(data, metadata)
    picture = radiance.image / white if white else tonemap(radiance)
    source = record_in(metadata).get("source") if white else radiance
    io.write(path, picture, overwrite=True, bits=bits, source=source, gain_map=gain_map)
    return warnings


@contextmanager
def _logged_warnings(sentences: list[str]) -> Iterator[None]:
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
