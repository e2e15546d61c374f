"""The files that a merged or denoised series is written to."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...core.errors import InputError
from ...core.types.bracket import Bracket, stated_exposures
from ...core.types.radiance import Radiance
from ...core.types.sensor import sensor_to_json
from ...core.types.series import Series, describe_axes, leading_shape, radiance_at
from ...io.formats import family
from ..outputs import Outputs

_log = logging.getLogger("napari_hdrdenoise")


def as_series(bracket: Bracket) -> Series:
    """One bracket of ordinary files, for an OME output."""
    source = bracket.source
    if bracket.mosaic is not None or source.camera:
        raise InputError(f"{source.name}: a colour mosaic is no series; save it as .tif, .exr or .fits.")
    if bracket.bias or bracket.dark or bracket.flat or any(shot.data_area for shot in source.shots):
        raise InputError(
            f"{source.name}: it has calibration frames or an overscan; save it as .tif or .fits."
        )
    if (unit := source.shots[0].unit) not in ("", "DN"):
        raise InputError(f"{source.name}: a series would lose its unit, {unit}; save it as .tif or .fits.")
    files = sorted({shot.file for shot in source.shots if shot.file})
    named = {"files": files, "frame_files": [shot.file for shot in source.shots]}
    return Series(
        bracket.frames,
        ("exposure", "y", "x", "rgb")[: bracket.frames.ndim],
        exposures=stated_exposures(bracket),
        scale=dict(zip("yx", source.metadata.get("pixel_size", ()), strict=False)),
        metadata={"name": source.name, **source.metadata, **named, "warnings": list(source.warnings)},
    )


def read_calibration_frames(named: Mapping[str, Sequence[Path]]) -> dict[str, Any]:
    """The bias, dark and flat frames that were named, as keywords of `denoise` and `merge_series`."""
    return {
        kind: io.read_bracket(paths) if _are_fits(paths[0]) else io.read_series(paths)
        for kind, paths in named.items()
        if paths
    }


def _are_fits(path: Path) -> bool:
    return any(family(file) == "fits" for file in (path.iterdir() if path.is_dir() else [path]))


def check_outputs(outputs: Outputs, inputs: Iterable[str | Path], channels: int) -> None:
    """Refuse now what could not be written after the work."""
    inputs = list(inputs)
    if not _streams(outputs):
        outputs.check(inputs)
        return
    outputs.check_options()
    outputs.storage.check_for_series(outputs.image)
    if outputs.sigma:
        raise InputError(f"{outputs.image} will hold the sigma too, so leave out --sigma.")
    if outputs.sensor and channels > 1:
        raise InputError("Each channel has its own sensor: --report holds them all, --save-sensor only one.")
    if outputs.sensor and outputs.sensor == outputs.report:
        raise InputError(f"{outputs.sensor}: two outputs cannot share one file.")
    io.check_series_output(outputs.image, overwrite=outputs.overwrite, inputs=inputs)
    for path in filter(None, (outputs.report, outputs.sensor)):
        if path.suffix.lower() != ".json":
            raise InputError(f"{path}: this output's name must end in .json.")
        io.check_output(path, overwrite=outputs.overwrite, inputs=inputs)


def write_outputs(outputs: Outputs, merged: Series, scheduler: str | None = None) -> None:
    """Only one plane fits a format that is not a series'."""
    if not _streams(outputs):
        if leading_shape(merged):
            raise InputError(
                f"{outputs.image}: the result has {describe_axes(merged)}; save it as .ome.tif or .ome.zarr."
            )
        outputs.write(plane := radiance_at(merged, ()), _as_picture(plane))
        return
    save_series(outputs, merged, scheduler)
    if outputs.report:
        io.write_json(outputs.report, series_report(merged), overwrite=outputs.overwrite)
    if outputs.sensor:
        io.write(outputs.sensor, merged.sensors[0], overwrite=outputs.overwrite)
    _log.info("Wrote %s", outputs.image)


def save_series(outputs: Outputs, series: Series, scheduler: str | None = None) -> None:
    """Write the image alone."""
    stored = replace(series, sigma=None) if outputs.no_sigma else series
    io.write(
        outputs.image, stored, overwrite=outputs.overwrite, scheduler=scheduler, **asdict(outputs.storage)
    )


def series_report(series: Series) -> dict[str, Any]:
    report = {"format": "hdrdenoise-series-report", "version": 1, **series.metadata, "unit": series.unit}
    report |= {"sizes": series.sizes, "channels": series.channels, "scale": series.scale}
    return report | {"sensors": [sensor_to_json(sensor) for sensor in series.sensors]}


def _streams(outputs: Outputs) -> bool:
    return outputs.image.name.lower().endswith(io.SERIES_SUFFIXES)


def _as_picture(plane: Radiance) -> np.ndarray | None:
    """From 0 to 1, if it was a colour camera's picture before it was denoised."""
    was_picture = plane.image.ndim == 3 and plane.metadata.get("stored_type") == "uint8" and not plane.unit
    return np.clip(plane.image / 255, 0, 1) if was_picture else None
