"""``hdrdenoise denoise``."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..pipeline.options import DENOISE_LEVELS
from . import options

if TYPE_CHECKING:
    from ..core.types.sensor import Sensor

_log = logging.getLogger("napari_hdrdenoise")


@click.command()
@click.argument("image", type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="Float values in the input's unit (.tif, .fits, .exr, .hdr, .pfm), or a picture (.png, .jpg).",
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
@options.sensor_input
@click.option(
    "--sigma", type=options.PATH, help="Also write the input's standard deviation (.tif, .fits, .exr)."
)
@options.bits
@options.overwrite
def denoise(
    image: Path,
    output: Path,
    level: str,
    strength: float,
    sensor: "Sensor",
    sigma: Path | None,
    bits: int,
    overwrite: bool,
) -> None:
    """Denoise one image, with no bracket."""
    from ..pipeline.denoise import describe_denoising
    from ..pipeline.denoise_file import denoise_file
    from ..pipeline.outputs import Outputs

    outputs = Outputs(output, sigma=sigma, bits=bits, overwrite=overwrite)
    outputs.check([image])
    clean, picture = denoise_file(image, level, strength, sensor)
    for line in describe_denoising(clean).splitlines():
        _log.info("%s", line)
    outputs.write(clean, picture)
