"""``hdrdenoise view``."""

import os
import sys

import click

from ..core.errors import InputError
from . import options


@click.command()
@options.bracket_input
def view(frames: options.BracketInput) -> None:
    """Open napari with a bracket or a radiance file. A sample opens merged."""
    from ..io import is_radiance_file, is_series, read_radiance, read_series

    if sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    ):
        raise InputError("There is no display to open napari on; hdrdenoise merge needs none.")
    bracket = radiance = series = None
    if is_series(frames.paths):
        series = read_series(frames.paths)
    elif len(frames.paths) == 1 and is_radiance_file(frames.paths[0]):
        radiance = read_radiance(frames.paths[0])
    elif frames.paths or frames.sample:
        bracket = frames.read()
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError("napari needs a Qt binding: install this package with its [qt] extra.") from None
    from ..plugin.launch import view as launch

    launch(series or bracket, radiance, merge=frames.sample is not None)
