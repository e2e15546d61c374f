"""``hdrdenoise batch``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..core.errors import InputError
from ..pipeline.options import BATCH_FORMATS, BATCH_HELP, MERGE_OPTIONS
from . import console, options
from .merge_series import along
from .outputs import look_input, match, pyramid, storage_flags

if TYPE_CHECKING:
    from ..pipeline.look import Look

_SCALE = MERGE_OPTIONS["scale"]
_EXPLAINED = ("planned", "stray", "failed")


@click.command()
@click.argument("folder", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, metavar="FOLDER", help=BATCH_HELP["output"])
@click.option("--settings", type=options.PATH, metavar="FILE", help=BATCH_HELP["settings"])
@click.option("--count", type=click.IntRange(1), metavar="N", help=BATCH_HELP["count"])
@click.option("--gap", type=float, metavar="SECONDS", help=BATCH_HELP["gap"])
@click.option(
    "--format",
    type=click.Choice(BATCH_FORMATS),
    default=BATCH_FORMATS[0],
    show_default=True,
    help=BATCH_HELP["format"],
)
@click.option("--axis", metavar="NAME", help=BATCH_HELP["axis"])
@along
@click.option("--scale", type=click.Choice(_SCALE.choices), help=f"{_SCALE.help}  [default: shortest]")
@match
@look_input
@storage_flags
@click.option("--keep-type", is_flag=True, help=BATCH_HELP["keep_type"])
@pyramid
@click.option("--scheduler", metavar="ADDRESS", help=BATCH_HELP["scheduler"])
@click.option("--dry-run", is_flag=True, help=BATCH_HELP["dry_run"])
@click.option("--overwrite", is_flag=True, help=BATCH_HELP["overwrite"])
def batch(
    folder: Path,
    output: Path | None,
    dry_run: bool,
    settings: Path | None,
    scale: str | None,
    look: "Look",
    **choices: Any,
) -> None:
    """Merge all the brackets in a folder tree, and denoise its stacks. A second run resumes."""
    if output is None and not dry_run:
        raise click.UsageError("Name a folder for the results with -o, or see the grouping with --dry-run.")
    from ..pipeline.batch import batch as run_batch
    from ..pipeline.batch.outcome import SUMMARY, tally
    from ..pipeline.settings import read_settings

    values = (read_settings(settings) if settings else {}) | ({"scale": scale} if scale else {})
    outcomes = run_batch(folder, output, settings=values, dry_run=dry_run, **vars(look), **choices)
    for outcome in outcomes:
        reason = f": {outcome.message}" if outcome.message and outcome.status in _EXPLAINED else ""
        console.show(f"{outcome.status:7} {outcome.name}{reason}")
        if dry_run or outcome.status == "stray":
            console.show(f"{'':10}{', '.join(path.name for path in outcome.files)}")
    console.show(f"{tally(outcomes)}.")
    if output is None or dry_run:
        return
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        raise InputError(f"{len(failed)} failed; {output / SUMMARY} gives each cause.")
    if all(outcome.status == "stray" for outcome in outcomes):
        raise InputError(f"{folder}: no bracket was recognised; say how to group with --count or --gap.")
