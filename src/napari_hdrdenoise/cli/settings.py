"""``--settings``: a saved file stands in for the flags that are not given."""

from pathlib import Path

import click

from .options import PATH


def _use_as_defaults(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    from ..pipeline.settings import read_settings

    settings = read_settings(path)
    if settings.pop("sensor", None):
        settings["profile"] = path  # with its "sensor", the file is a profile too
    context.default_map = settings


settings = click.option(
    "--settings",
    type=PATH,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_use_as_defaults,
    help="Options that the Merge widget saved (.json). Flags outrank them.",
)
