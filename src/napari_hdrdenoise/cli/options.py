"""Options that several subcommands share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..pipeline.options import MERGE_OPTIONS

if TYPE_CHECKING:
    from ..core.types.bracket import Bracket
    from ..core.types.sensor import Sensor

Command = Callable[..., None]
PATH = click.Path(path_type=Path, readable=False)
CALIBRATION_KINDS = ("bias", "dark", "flat")
_LABELLED = ".  [default: those that FITS headers label]"
SAMPLE_NAMES = ("stars", "fluorescence", "night")

overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist. Never an input.")
bits = click.option(
    "--bits", type=click.Choice([8, 16]), default=8, show_default=True, help="Depth of a PNG picture."
)


def merge_flags(*names: str) -> Callable[[Command], Command]:
    """The flags for some of the merge's options; by default, all."""

    def decorate(command: Command) -> Command:
        for name in reversed(names or MERGE_OPTIONS):
            option = MERGE_OPTIONS[name]
            command = click.option(
                f"--{name.replace('_', '-')}",
                type=click.Choice(option.choices) if option.choices else type(option.default),
                default=option.default,
                show_default=True,
                help=option.help,
            )(command)
        return command

    return decorate


@dataclass(frozen=True)
class BracketInput:
    """Which frames to read, and how."""

    paths: tuple[Path, ...]
    sample: str | None
    exposures: str | None
    linear: bool | None
    calibration: dict[str, tuple[Path, ...]]  # bias, dark and flat

    def read(self) -> "Bracket":
        if bool(self.paths) == bool(self.sample):
            raise click.UsageError("Name the bracket's files or its folder, or else a --sample.")
        if self.sample is None:
            from ..io import read_bracket

            return read_bracket(
                self.paths, exposures=self.exposures, linear=self.linear, lazy=True, **self.calibration
            )
        if any(self.calibration.values()):
            raise click.UsageError("A --sample takes no calibration frames.")
        from ..core.simulate import SAMPLES
        from ..io.brackets.typed import parse_exposures

        exposures = None if self.exposures is None else tuple(parse_exposures(self.exposures))
        return replace(SAMPLES[self.sample](), exposures=exposures)


def calibration_frames(kind: str, more: str) -> Callable[[Command], Command]:
    help_text = f"{kind.capitalize()} frames{more}"
    return click.option(f"--{kind}", type=PATH, multiple=True, metavar="FILES|FOLDER", help=help_text)


def spread_file_lists(arguments: list[str]) -> list[str]:
    """``--bias a b`` as ``--bias a --bias b``: a pattern expands to many words, and click takes one."""
    spread: list[str] = []
    flag = None
    for word in arguments:
        if word.startswith("-"):
            flag = word if word.removeprefix("--") in CALIBRATION_KINDS else None
        elif flag and spread[-1] != flag and not Path(spread[-1]).is_dir():
            spread.append(flag)
        elif flag and spread[-1] != flag:
            flag = None
        spread.append(word)
    return spread


def bracket_input(command: Command) -> Command:
    """Pass the command a `BracketInput` as ``frames``."""

    @click.argument("paths", metavar="FILES|FOLDER", nargs=-1, type=PATH)
    @click.option(
        "--sample",
        type=click.Choice(SAMPLE_NAMES),
        is_flag=False,
        flag_value=SAMPLE_NAMES[0],
        help="Use a simulated bracket instead of files.",
    )
    @click.option(
        "--exposures",
        metavar="LIST",
        help="Used as given, such as 1/250,1/30,0.25: in the files' order, or a folder's by name.",
    )
    @click.option(
        "--linear/--encoded",
        default=None,
        help="Whether values are proportional to light, or went through a tone curve.  [default: measured]",
    )
    @calibration_frames("bias", _LABELLED)
    @calibration_frames("dark", _LABELLED)
    @calibration_frames("flat", _LABELLED)
    @wraps(command)
    def bundled(
        paths: tuple[Path, ...], sample: str | None, exposures: str | None, linear: bool | None, **rest: Any
    ) -> None:
        calibration = {kind: rest.pop(kind) for kind in CALIBRATION_KINDS}
        command(frames=BracketInput(paths, sample, exposures, linear, calibration), **rest)

    return bundled


def sensor_input(command: Command) -> Command:
    """Pass the command a `Sensor` of overrides as ``sensor``."""

    @click.option("--sensor", "profile", type=PATH, help="A saved sensor profile (.json) to use.")
    @click.option("--gain", type=float, help="DN per electron.  [default: measured]")
    @click.option("--read-noise", type=float, help="DN.  [default: measured]")
    @click.option("--black", type=float, help="The value with no light, DN.  [default: measured]")
    @click.option("--white", type=float, help="The value at which frames clip, DN.  [default: measured]")
    @wraps(command)
    def bundled(profile: Path | None, **rest: Any) -> None:
        values = {name: rest.pop(name) for name in ("gain", "read_noise", "black", "white")}
        command(sensor=_sensor(profile, values), **rest)

    return bundled


def _sensor(profile: Path | None, values: dict[str, Any]) -> "Sensor":
    from ..core.types.sensor import Sensor
    from ..io import read_sensor

    given = {name: value for name, value in values.items() if value is not None}
    return replace(Sensor() if profile is None else read_sensor(profile), **given)
