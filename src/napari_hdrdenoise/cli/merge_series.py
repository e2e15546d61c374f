"""``hdrdenoise merge``, for data with more axes than one bracket."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..core.errors import InputError
from .options import BracketInput, Command

if TYPE_CHECKING:
    from ..pipeline.outputs import Outputs

scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="For a series: run on the dask cluster at this address, such as tcp://127.0.0.1:8786.",
)
along = click.option(
    "--along",
    metavar="AXES",
    help="For a series: the axes whose neighbouring planes help to denoise, or none.  [default: z,t]",
)


def check_scheduler(address: str | None, output: Path) -> None:
    if address is not None and not holds_series(output):
        raise InputError(
            f"{output}: a cluster writes only a series, as .ome.zarr or .ome.tif; see also batch."
        )


def series_options(command: Command) -> Command:
    axis = (
        "For a microscope's series: the axis that holds the exposures, such as t, z or c.  [default: stated]"
    )
    tile = (
        "For a microscope's series: merge in overlapping tiles of this side.  [default: when planes are huge]"
    )
    command = along(scheduler(command))
    command = click.option("--tile", type=int, metavar="PIXELS", help=tile)(command)
    return click.option("--axis", metavar="NAME", help=axis)(command)


def wants_series(frames: BracketInput, output: Path, *its_options: str | int | None) -> bool:
    from ..io import is_series

    return (
        any(each is not None for each in its_options)
        or holds_series(output)
        or is_series(frames.paths, repeats=True)
    )


def merge_series(
    frames: BracketInput, outputs: "Outputs", reference: str | None, scheduler: str | None, **options: Any
) -> None:
    from inspect import signature

    from .. import io
    from ..pipeline.series import merge_series as merge
    from ..pipeline.series.files import as_series, check_outputs, read_calibration_frames, write_outputs

    if reference is not None and not reference.isdecimal():
        raise InputError(f"In a series, --reference is a frame's number from 0, not {reference!r}.")
    taken, context = signature(merge).parameters, click.get_current_context()
    for name in [name for name in options if name not in taken]:
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE":
            raise InputError(f"--{name.replace('_', '-')} does not apply to a series.")
        del options[name]

    linear = frames.linear
    exposures: str | tuple[float, ...] | None = frames.exposures
    one_tiff = [path.suffix.lower() for path in frames.paths] in ([".tif"], [".tiff"])
    if one_tiff or options["axis"] is not None or io.is_series(frames.paths):
        series = io.read_series(frames.paths)
        options |= read_calibration_frames(frames.calibration)
    else:
        bracket = frames.read()
        series, exposures, linear = as_series(bracket), bracket.exposures, bracket.linear
    inputs = [*series.metadata.get("files", ()), *chain(*frames.calibration.values())]
    check_outputs(outputs, inputs, series.sizes.get("c", 1) if options["axis"] != "c" else 1)
    index = None if reference is None else int(reference)
    merged = merge(series, exposures=exposures, linear=linear, reference=index, **options)
    write_outputs(outputs, merged, scheduler)


def holds_series(output: Path) -> bool:
    from ..io import SERIES_SUFFIXES

    return output.name.lower().endswith(SERIES_SUFFIXES)
