"""``hdrdenoise tonemap``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..pipeline.options import MERGE_OPTIONS
from . import console, options
from .outputs import gain_map, look_input

if TYPE_CHECKING:
    from ..pipeline.look import Look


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


@click.command()
@click.argument("radiance", type=options.PATH)
@click.option(
    "-o", "--output", required=True, type=options.PATH, help="The picture: .png, .jpg, .tif or .avif."
)
@look_input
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
@gain_map
@options.bits
@options.overwrite
def tonemap(
    radiance: Path,
    output: Path,
    look: "Look",
    bits: int,
    overwrite: bool,
    **choices: Any,
) -> None:
    """Turn a radiance image into a picture."""
    from ..pipeline.picture import tonemap_file

    tonemap_file(radiance, output, look, bits=bits, overwrite=overwrite, **choices)
