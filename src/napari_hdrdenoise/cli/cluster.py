"""``hdrdenoise cluster-average``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options

if TYPE_CHECKING:
    from ..core.types.sensor import Sensor


@click.command("cluster-average")
@click.option("-o", "--output", required=True, type=options.PATH, help="The folder for the cleaned frames.")
@options.merge_flags("cluster_size", "response")
@options.bracket_input
@options.sensor_input
@options.overwrite
def cluster_average(
    frames: options.BracketInput, sensor: "Sensor", output: Path, overwrite: bool, **choices: Any
) -> None:
    """Reduce each frame's noise, for use in another HDR program."""
    from ..io.brackets.write import check_frames, write_frames
    from ..pipeline import cluster

    bracket = frames.read()
    check_frames(output, bracket, overwrite=overwrite)
    write_frames(output, cluster.cluster_average(bracket, sensor=sensor, **choices), overwrite=overwrite)
