"""The flags that say how a result is shown and stored."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from ..pipeline.options import OUTPUT_HELP
from .options import PATH, Command

match = click.option("--match", type=PATH, metavar="FILE", help=OUTPUT_HELP["match"])
gain_map = click.option("--gain-map", is_flag=True, help=OUTPUT_HELP["gain_map"])
pyramid = click.option("--pyramid", is_flag=True, help=OUTPUT_HELP["pyramid"])


def storage_flags(command: Command) -> Command:
    return output_flags("gain_map", "half", "compress", "no_sigma")(command)


def output_flags(*names: str) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for name in reversed(names):
            command = click.option(f"--{name.replace('_', '-')}", is_flag=True, help=OUTPUT_HELP[name])(
                command
            )
        return command

    return decorate


def _parse_settings(_: click.Context, __: click.Parameter, settings: tuple[str, ...]) -> dict[str, float]:
    values = {}
    for setting in settings:
        name, _equals, number = setting.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise click.BadParameter(f"{setting!r} is not a name and a number, such as key=0.1.") from None
    return values


def look_input(command: Command) -> Command:
    """Pass the command a `Look` as ``look``."""

    @click.option(
        "--operator",
        metavar="NAME",
        default="auto",
        help="How a picture is tone mapped: see tonemap --list.  "
        "[default: auto; with --set, asinh for mono data with a unit, else reinhard]",
    )
    @click.option(
        "--set",
        "values",
        metavar="OPTION=NUMBER",
        multiple=True,
        callback=_parse_settings,
        help="One of the operator's options, such as key=0.1. May be repeated.",
    )
    @click.option("--wrap", is_flag=True, help="The picture is a 360-degree panorama, and must have no seam.")
    @wraps(command)
    def bundled(operator: str, values: dict[str, float], wrap: bool, **rest: Any) -> None:
        from ..pipeline.look import Look

        command(look=Look(operator, values, wrap), **rest)

    return bundled
