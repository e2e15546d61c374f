"""``hdrdenoise batch``."""

from pathlib import Path
from typing import Any

import click

from ..core.errors import InputError
from ..pipeline.options import BATCH_FORMATS, BATCH_HELP
from . import console, options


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
@click.option("--scheduler", metavar="ADDRESS", help=BATCH_HELP["scheduler"])
@click.option("--dry-run", is_flag=True, help=BATCH_HELP["dry_run"])
@click.option("--overwrite", is_flag=True, help=BATCH_HELP["overwrite"])
def batch(folder: Path, output: Path | None, dry_run: bool, **choices: Any) -> None:
    """Find and merge all the brackets in a folder tree. A second run resumes."""
    if output is None and not dry_run:
        raise click.UsageError("Name a folder for the results with -o, or see the grouping with --dry-run.")
    from ..pipeline.batch import batch as run_batch
    from ..pipeline.batch.outcome import SUMMARY, tally

    outcomes = run_batch(folder, output, dry_run=dry_run, **choices)
    for outcome in outcomes:
        reason = f": {outcome.message}" if outcome.status in ("stray", "failed") else ""
        console.show(f"{outcome.status:8}{outcome.name}{reason}")
        if dry_run or outcome.status == "stray":
            console.show(f"{'':10}{', '.join(path.name for path in outcome.files)}")
    console.show(f"{tally(outcomes)}.")
    if output is None or dry_run:
        return
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        raise InputError(f"{len(failed)} failed; {output / SUMMARY} gives each cause.")
    if all(outcome.status == "stray" for outcome in outcomes):
        raise InputError(f"{folder}: no bracket was recognised; say how to group with --count or --gap.")
