"""``hdrdenoise merge``."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..pipeline.options import GUIDES, MergeOptions
from . import options
from .merge_series import check_scheduler, merge_series, series_options, wants_series
from .outputs import look_input, match, pyramid, storage_flags
from .settings import settings

if TYPE_CHECKING:
    from ..core.types.bracket import Bracket
    from ..core.types.sensor import Sensor
    from ..pipeline.look import Look


@click.command()
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="Radiance as .exr, .tif, .fits, .hdr, .pfm or, for editors, .dng; "
    "or a tone-mapped .png, .jpg or .avif. A series as .ome.tif or .ome.zarr.",
)
@settings
@options.merge_flags()
@click.option("--reference", metavar="FILE", help="The frame whose geometry the result has.")
@match
@options.bracket_input
@series_options
@options.sensor_input
@click.option("--sigma", type=options.PATH, help="Also write the standard deviation (.tif, .fits, .exr).")
@click.option("--report", type=options.PATH, help="Also write the exposures, sensor and warnings (.json).")
@click.option("--save-sensor", type=options.PATH, help="Also write the sensor's profile (.json).")
@click.option("--preview", is_flag=True, help="Only take a quick, approximate look, as .png or .jpg.")
@click.option(
    "--guide", type=click.Choice(GUIDES), help="What restores a preview's detail.  [default: merge]"
)
@look_input
@storage_flags
@pyramid
@options.bits
@options.overwrite
def merge(
    frames: options.BracketInput,
    sensor: "Sensor",
    output: Path,
    sigma: Path | None,
    report: Path | None,
    save_sensor: Path | None,
    preview: bool,
    guide: str | None,
    look: "Look",
    no_sigma: bool,
    bits: int,
    overwrite: bool,
    axis: str | None,
    tile: int | None,
    along: str | None,
    scheduler: str | None,
    **choices: Any,
) -> None:
    """Merge a bracket into one radiance image."""
    from ..io.storage import Storage
    from ..pipeline.compiling import compiling_alongside
    from ..pipeline.outputs import Outputs
    from ..pipeline.stages import run_stages

    if guide and not preview:
        raise click.UsageError("--guide applies only to a --preview.")
    storage = Storage(**{each.name: choices.pop(each.name, False) for each in fields(Storage)})
    outputs = Outputs(
        output,
        sigma=sigma,
        report=report,
        sensor=save_sensor,
        look=look,
        storage=storage,
        no_sigma=no_sigma,
        bits=bits,
        overwrite=overwrite,
    )
    check_scheduler(scheduler, output)
    click.get_current_context().with_resource(compiling_alongside())
    if wants_series(frames, output, axis, tile, along):
        merge_series(
            frames, outputs, axis=axis, tile=tile, along=along, scheduler=scheduler, sensor=sensor, **choices
        )
        return
    chosen = MergeOptions(sensor=sensor, **choices)
    outputs.check([*frames.paths, *([Path(chosen.match)] if chosen.match else [])])
    if preview:
        outputs.check_preview()

    def read() -> "Bracket":
        bracket = frames.read()
        parts = filter(None, (bracket, bracket.bias, bracket.dark, bracket.flat))
        outputs.check(shot.file for each in parts for shot in each.source.shots if shot.file)
        return bracket

    if preview:
        from ..pipeline.preview import preview_merge

        outputs.write_preview(preview_merge(read(), look, guide=guide or GUIDES[0], sensor=sensor, **choices))
    else:
        outputs.write(run_stages(read(), chosen))  # no name holds the frames, so that they can be freed
