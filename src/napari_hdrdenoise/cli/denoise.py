"""``hdrdenoise denoise``."""

from pathlib import Path

import click

from ..pipeline.options import DENOISE_LEVELS
from . import options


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
@click.option(
    "--sigma", type=options.PATH, help="Also write the input's standard deviation (.tif, .fits, .exr)."
)
@options.bits
@options.overwrite
def denoise(
    image: Path, output: Path, level: str, strength: float, sigma: Path | None, bits: int, overwrite: bool
) -> None:
    """Denoise one image, with no bracket."""
    from ..pipeline.denoise_file import denoise_file
    from ..pipeline.outputs import Outputs

    outputs = Outputs(output, sigma=sigma, bits=bits, overwrite=overwrite)
    outputs.check([image])
    outputs.write(*denoise_file(image, level, strength))
