"""``hdrdenoise denoise``."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..pipeline.options import DENOISE_LEVELS
from . import options
from .merge_series import along, check_scheduler, scheduler
from .outputs import output_flags

if TYPE_CHECKING:
    from ..core.types.sensor import Sensor


@click.command()
@click.argument("paths", metavar="FILES|FOLDER", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="Float values in the input's unit (.tif, .fits, .exr, .hdr, .pfm), a picture (.png, .jpg), "
    "or a series (.ome.tif, .ome.zarr).",
)
@click.option(
    "--denoise",
    "level",
    type=click.Choice(DENOISE_LEVELS),
    default="fast",
    show_default=True,
    help="How hard to work.",
)
@options.merge_flags("strength")
@along
@options.sensor_input
@options.calibration_frames("bias", ", for a series.")
@options.calibration_frames("dark", ", for a series.")
@options.calibration_frames("flat", ", for a series.")
@click.option(
    "--sigma", type=options.PATH, help="Also write the input's standard deviation (.tif, .fits, .exr)."
)
@options.bits
@output_flags("keep_type", "compress", "pyramid", "no_sigma")
@scheduler
@options.overwrite
def denoise(
    paths: tuple[Path, ...],
    output: Path,
    level: str,
    strength: float,
    along: str | None,
    sensor: "Sensor",
    sigma: Path | None,
    bits: int,
    keep_type: bool,
    compress: bool,
    pyramid: bool,
    no_sigma: bool,
    scheduler: str | None,
    overwrite: bool,
    **calibration: tuple[Path, ...],
) -> None:
    """Denoise an image, or a microscope's stack across depth and time, with no bracket."""
    from ..io.storage import Storage
    from ..pipeline.denoise_file import denoise_file, denoise_stack, holds_stack
    from ..pipeline.outputs import Outputs

    storage = Storage(keep_type=keep_type, compress=compress, pyramid=pyramid)
    outputs = Outputs(output, sigma=sigma, storage=storage, no_sigma=no_sigma, bits=bits, overwrite=overwrite)
    check_scheduler(scheduler, output)
    for_series = along or scheduler or any(calibration.values()) or output.suffix.lower() == ".zarr"
    if for_series or holds_stack(paths, output):
        how = {"level": level, "strength": strength, "sensor": sensor, "along": along}
        denoise_stack(paths, outputs, calibration, scheduler, **how)
    else:
        denoise_file(paths[0], outputs, level, strength, sensor)
