"""``hdrdenoise tonemap``."""

from pathlib import Path
from typing import Any

import click

from ..pipeline.options import MERGE_OPTIONS
from . import console, options


def _list_operators(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if not wanted:
        return
    from ..core.tonemap import OPERATORS, summary_of
    from ..core.types.option import options_of

    for operator, function in OPERATORS.items():
        console.show(f"{operator}: {summary_of(operator)}")
        for name, option in options_of(function).items():
            default = "auto" if option.default is None else f"{option.default:g}"
            span = ", {:g} to {:g}".format(*option.span) if option.span else ""
            console.show(f"    {name} ({default}{span}): {option.help}")
    context.exit()


def _parse_settings(_: click.Context, __: click.Parameter, settings: tuple[str, ...]) -> dict[str, float]:
    values = {}
    for setting in settings:
        name, _equals, number = setting.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise click.BadParameter(f"{setting!r} is not a name and a number, such as key=0.1.") from None
    return values


@click.command()
@click.argument("radiance", type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, help="The picture: .png, .jpg or .tif.")
@click.option(
    "--operator",
    metavar="NAME",
    help="See --list.  [default: asinh for mono data with a unit, else reinhard]",
)
@click.option(
    "--set",
    "settings",
    metavar="OPTION=NUMBER",
    multiple=True,
    callback=_parse_settings,
    help="One of the operator's options, such as key=0.1. May be repeated.",
)
@click.option(
    "--denoise",
    "level",
    type=click.Choice(MERGE_OPTIONS["denoise"].choices),
    default="none",
    show_default=True,
    help="Denoise the radiance first, unless it is denoised already.",
)
@click.option(
    "--compensate-bias",
    is_flag=True,
    help="Undo the bias that a curve gives to noise. Not for local operators.",
)
@click.option(
    "--filter",
    "picture_filter",
    type=click.Choice(("none", "bilateral", "nonlocal")),
    default="none",
    show_default=True,
    help="Filter the picture by what the radiance and its sigma say.",
)
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_operators,
    help="Show the operators and their options, and exit.",
)
@options.bits
@options.overwrite
def tonemap(
    radiance: Path,
    output: Path,
    operator: str | None,
    settings: dict[str, float],
    bits: int,
    overwrite: bool,
    **cleaning: Any,
) -> None:
    """Turn a radiance image into a picture."""
    from ..pipeline.picture import tonemap_file

    tonemap_file(radiance, output, operator, settings, bits=bits, overwrite=overwrite, **cleaning)
