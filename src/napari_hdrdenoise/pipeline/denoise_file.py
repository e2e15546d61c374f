"""Denoise whatever files hold."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..core.types.radiance import Radiance
from ..core.types.sensor import Sensor
from ..core.types.series import Series
from ..io import (
    SERIES_SUFFIXES,
    is_radiance_file,
    is_series,
    read_bracket,
    read_radiance,
    read_series,
    read_values,
)
from ..io.formats import family, probe
from ..io.guard import shown
from .denoise import denoise, describe_denoising
from .merge import merge
from .outputs import Outputs
from .series.files import check_outputs, read_calibration_frames, write_outputs

_log = logging.getLogger("napari_hdrdenoise")


def denoise_file(path: Path, outputs: Outputs, level: str, strength: float, sensor: Sensor) -> None:
    """One image."""
    outputs.check([path])
    clean, picture = _denoised(path, outputs.image, level, strength, sensor)
    _say_findings(clean)
    outputs.write(clean, picture)


def denoise_stack(
    paths: Sequence[Path],
    outputs: Outputs,
    calibration: Mapping[str, Sequence[Path]],
    scheduler: str | None,
    **options: Any,
) -> None:
    """A series. `options` are those of `denoise`."""
    series = read_series(paths)
    inputs = [*series.metadata.get("files", ()), *chain(*calibration.values())]
    check_outputs(outputs, inputs, series.sizes.get("c", 1))
    for warning in series.metadata.get("warnings", ()):
        _log.warning("%s", warning)
    clean = denoise(series, **options, **read_calibration_frames(calibration))
    _say_findings(clean)
    write_outputs(outputs, clean, scheduler)


def _say_findings(clean: Radiance | Series) -> None:
    for line in describe_denoising(clean).splitlines():
        _log.info("%s", line)


def _denoised(
    path: Path, output: Path, level: str, strength: float, sensor: Sensor
) -> tuple[Radiance, np.ndarray | None]:
    """The denoised values and, if the file was a picture already, those as a picture from 0 to 1."""
    record = probe(path)
    if record.kind in ("raw", "data") and record.count == 1 and not is_radiance_file(path):
        frame = read_bracket(path)
        if frame.mosaic is not None or frame.source.camera:  # best denoised before it is developed
            return merge(frame, denoise=level, strength=strength, sensor=sensor), None
    if record.kind != "picture":
        noisy = read_radiance(path)
        noisy = replace(noisy, metadata={"stored_type": record.dtype.name, **noisy.metadata})
        return denoise(noisy, level=level, strength=strength, sensor=sensor), None
    noisy, fourth = read_values(path)
    clean = denoise(noisy, level=level, strength=strength, sensor=sensor)
    picture = clean.image
    if fourth is not None and output.suffix.lower() == ".png":
        picture = np.dstack([picture, fourth])
    elif fourth is not None:
        _log.warning(
            "%s: its fourth channel is left out; a .png keeps it, as does a TIFF's .ome.tif.",
            shown(path.name),
        )
    stored = np.dtype(noisy.metadata["stored_type"])
    return clean, np.clip(picture / np.float32(1 if stored.kind == "b" else np.iinfo(stored).max), 0, 1)


def holds_stack(paths: Sequence[Path], output: Path) -> bool:
    """Whether these files are for `read_series`, and not one plain image."""
    if len(paths) > 1 or paths[0].is_dir() or is_series(paths):
        return True
    if family(paths[0]) != "tiff":
        return False
    # Four values in a pixel may be four dyes, which only a series can hold.
    as_series = output.name.lower().endswith(SERIES_SUFFIXES)
    return probe(paths[0]).count > 1 or (as_series and read_series(paths).sizes.get("c") == 4)
