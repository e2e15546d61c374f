"""File > Open, and files or folders dropped on the viewer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import io
from ..core.errors import InputError
from ..io.brackets.folders import kind_folders
from .layers.bracket import bracket_spec
from .layers.radiance import radiance_specs
from .layers.series import series_specs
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


def _specs(path: Paths) -> list[LayerSpec]:
    """One radiance file gives the radiance with its sigma and flags. All else gives one layer."""
    paths = [path] if isinstance(path, str) else path
    first = Path(paths[0])
    if io.is_series(paths):
        return series_specs(io.read_series(paths))
    if len(paths) == 1 and first.is_file() and io.is_radiance_file(first):
        return radiance_specs(io.read_radiance(first), first.stem)
    return [bracket_spec(io.read_bracket(paths, lazy=True))]
