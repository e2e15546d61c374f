"""File > Open, and files or folders dropped on the viewer."""

from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.errors import InputError
from ..core.types.bracket import stated_exposures
from ..core.types.series import Series, leading_shape
from ..io.brackets.folders import kind_folders
from ..io.formats import family
from ..io.series.ome_tiff import axes_of
from .layers.bracket import bracket_spec
from .layers.neighbours import changes_slowly
from .layers.radiance import radiance_specs
from .layers.series import channel_specs, series_specs
from .layers.spec import LayerSpec
from .popups import opened_in_window, warn

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]] | None:
    """Decline a folder with no frames in it, so that its own reader gets it."""
    if isinstance(path, str) and Path(path).is_dir() and not io.is_series(path):
        suffixes = tuple(io.FRAME_SUFFIXES)
        folders = Path(path), *kind_folders(Path(path))
        if not any(file.name.lower().endswith(suffixes) for each in folders for file in each.iterdir()):
            return None
    return read_layers


def read_layers(path: Paths) -> list[Any]:
    """In the window, a file that cannot be read gives one sentence. A script gets the error."""
    try:
        return _specs(path)
    except (InputError, OSError) as error:
        if not opened_in_window():
            raise
        warn(str(error))
        return [(None,)]  # napari's sign for no layers


def series_in(paths: list[str], *, guess: bool) -> Series | None:
    """The files as a series, or None if they are a bracket. A TIFF with one axis may be either: it is a
    series if it calls that depth or time or, with `guess`, if it looks so. Stated exposures outrank both."""
    if io.is_series(paths):
        return io.read_series(paths)
    with suppress(InputError, OSError):  # for the bracket's reader to explain
        if len(paths) > 1 or not (path := Path(paths[0])).is_file() or family(path) != "tiff":
            return None
        if io.is_radiance_file(path) or len(leading_shape(series := io.read_series(path))) != 1:
            return None
        if {"z", "t"} & set(axes_of(path)[0]) or (guess and changes_slowly(series, 0)):
            stated = stated_exposures(io.read_bracket(path, lazy=True))
            return series if stated is None or np.nanmax(stated) == np.nanmin(stated) else None
    return None


def _specs(path: Paths) -> list[LayerSpec]:
    """A radiance comes with its sigma and flags. The window gets a layer for each channel, and a script,
    which counts on the shape, one for all."""
    paths = [path] if isinstance(path, str) else path
    first, in_window = Path(paths[0]), opened_in_window()
    if series := series_in(paths, guess=in_window):
        if not in_window:
            return series_specs(series)
        for sentence in series.metadata["warnings"] if series.sigma is None else ():
            warn(sentence)
        return list(chain(*channel_specs(series)))
    if len(paths) == 1 and first.is_file() and io.is_radiance_file(first):
        return radiance_specs(io.read_radiance(first), first.stem)
    return [bracket_spec(io.read_bracket(paths, lazy=True))]
