"""``hdrdenoise info``."""

from typing import TYPE_CHECKING, Any

import click

from . import options
from .console import show

if TYPE_CHECKING:
    from ..core.types.sensor import Sensor
    from ..core.types.series import Series


@click.command()
@options.merge_flags("response")
@options.bracket_input
@options.sensor_input
def info(frames: options.BracketInput, sensor: "Sensor", response: str) -> None:
    """Show a bracket's frames and calibration, or what a radiance file holds."""
    from ..io import is_radiance_file, is_series, read_radiance, read_series
    from ..io.series import is_stack
    from ..pipeline.options import MergeOptions
    from ..pipeline.stages.describe import describe_frames
    from ..pipeline.stages.locate import locate

    if is_series(frames.paths) or (len(frames.paths) == 1 and is_stack(frames.paths[0])):
        _show_series(read_series(frames.paths))
        return
    if len(frames.paths) == 1 and is_radiance_file(frames.paths[0]):
        radiance = read_radiance(frames.paths[0])
        unit, sigma = radiance.unit or "no unit", "without" if radiance.sigma is None else "with"
        show(f"{frames.paths[0]}: {_size(radiance.image.shape)}, in {unit}, {sigma} sigma")
        _show_details(
            radiance.metadata.get("frames", []), radiance.sensor, radiance.metadata.get("warnings", [])
        )
        return

    located = locate(frames.read(), MergeOptions(align="global", sensor=sensor, response=response))
    bracket, calibration = located.bracket, located.calibration
    kind = "mosaic" if bracket.mosaic is not None else "encoded" if calibration.sensor.response else "linear"
    size = _size(bracket.frames.shape[1:])
    show(f"{bracket.source.name}: {len(bracket)} frames of {size}, {kind}")
    _show_details(describe_frames(located), calibration.sensor, located.warnings)


def _show_series(series: "Series") -> None:
    import numpy as np

    from ..core.types.series import describe_axes, name_of

    show(f"{name_of(series)}: {describe_axes(series)}; {series.unit or series.data.dtype}")
    if series.scale:
        steps = (f"{name} {step:.4g} {'s' if name == 't' else 'um'}" for name, step in series.scale.items())
        show(f"steps: {', '.join(steps)}")
    for at in range(series.sizes.get("c", 1)):
        stated = series.exposures
        if stated is not None and "c" in series.axes:
            stated = np.asarray(stated.take(at, series.axes.index("c")))
        times = [] if stated is None else [f"{time:g} s" for time in np.unique(stated[np.isfinite(stated)])]
        name = series.channels[at] if series.channels else f"channel {at}"
        show(f"{name}: {', '.join(times[:12]) or 'no stated exposures'}{', ...' * (len(times) > 12)}")
        _show_details([], series.sensors[at] if series.sensors else None, [])
    _show_details([], None, series.metadata["warnings"])


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]} x {shape[0]}{' RGB' if len(shape) == 3 else ''}"


def _show_details(frames: list[dict[str, Any]], sensor: "Sensor | None", warnings: list[str]) -> None:
    from pathlib import PurePath

    from ..io.brackets.typed import format_seconds

    if frames:
        names = [PurePath(frame["file"] or f"frame {frame['index']}").name for frame in frames]
        width = max(map(len, names))
        show()
        show(f"{'':{width}} {'stated':>10} {'ISO':>6} {'f/':>5} {'measured':>9} {'used':>9}  shift (y, x)")
        for name, frame in zip(names, frames, strict=True):
            stated = format_seconds(frame["stated_seconds"]) if frame["stated_seconds"] else "-"
            iso, f_number, measured, used = (
                _number(frame[key]) for key in ("iso", "f_number", "measured", "exposure")
            )
            shift = "{:.2f}, {:.2f}".format(*frame["motion"]["shift"]) if "motion" in frame else "-"
            show(f"{name:{width}} {stated:>10} {iso:>6} {f_number:>5} {measured:>9} {used:>9}  {shift}")
    if sensor:
        show()
        show(f"black {_number(sensor.black)} DN, white {_number(sensor.white)} DN")
        by_iso = [(sensor.iso, (sensor.gain, sensor.read_noise)), *sensor.other_isos.items()]
        for speed, (gain, read_noise) in by_iso:
            at = f" at ISO {speed:g}" if speed else ""
            show(f"gain {_number(gain, 3)} DN/e-, read noise {_number(read_noise, 3)} DN{at}")
    for warning in warnings:
        show(f"warning: {warning}")


def _number(value: float | None, digits: int = 5) -> str:
    return "-" if value is None else f"{float(f'{value:.{digits}g}'):g}"
