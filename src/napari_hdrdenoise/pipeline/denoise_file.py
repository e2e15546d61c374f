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
from ..io import is_radiance_file, is_series, read_bracket, read_image, read_radiance, read_series
from ..io.formats import family, probe
from .denoise import denoise, describe_denoising
from .merge import merge
from .outputs import Outputs
from .series.files import check_outputs, read_calibration_frames, write_outputs

_log = logging.getLogger("napari_hdrdenoise")


def denoise_file(path: Path, outputs: Outputs, level: str, strength: float, sensor: Sensor) -> None:
    """One image."""
    outputs.check([path])
    clean, picture = _denoised(path, level, strength, sensor)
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


def _denoised(path: Path, level: str, strength: float, sensor: Sensor) -> tuple[Radiance, np.ndarray | None]:
    """The denoised values and, if the file was a picture already, those as a picture from 0 to 1."""
    record = probe(path)
    if record.kind in ("raw", "data") and record.count == 1 and not is_radiance_file(path):
        frame = read_bracket(path)
        if frame.mosaic is not None or frame.source.camera:  # best denoised before it is developed
            return merge(frame, denoise=level, strength=strength, sensor=sensor), None
    noisy = Radiance(np.asarray(read_image(path))) if record.kind == "picture" else read_radiance(path)
    noisy = replace(noisy, metadata={"stored_type": np.dtype(record.dtype).name, **noisy.metadata})
    clean = denoise(noisy, level=level, strength=strength, sensor=sensor)
    return clean, np.clip(
        clean.image / np.iinfo(record.dtype).max, 0, 1
    ) if record.kind == "picture" else None


def holds_stack(paths: Sequence[Path]) -> bool:
    """Whether these files are for `read_series`, and not one plain image."""
    if len(paths) > 1 or paths[0].is_dir() or is_series(paths):
        return True
    return family(paths[0]) == "tiff" and probe(paths[0]).count > 1
