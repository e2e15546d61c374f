"""Denoise whatever one file holds."""

from pathlib import Path

import numpy as np

from ..core.types.radiance import Radiance
from ..core.types.sensor import Sensor
from ..io import is_radiance_file, read_bracket, read_image, read_radiance
from ..io.formats import probe
from .denoise import denoise
from .merge import merge


def denoise_file(
    path: Path, level: str, strength: float, sensor: Sensor
) -> tuple[Radiance, np.ndarray | None]:
    """The denoised values and, if the file was a picture already, those as a picture from 0 to 1."""
    record = probe(path)
    if record.kind in ("raw", "data") and record.count == 1 and not is_radiance_file(path):
        frame = read_bracket(path)
        if frame.mosaic is not None or frame.source.camera:  # best denoised before it is developed
            return merge(frame, denoise=level, strength=strength, sensor=sensor), None
    if record.kind != "picture":
        return denoise(read_radiance(path), level=level, strength=strength, sensor=sensor), None
    stored = np.asarray(read_image(path))
    clean = denoise(Radiance(stored), level=level, strength=strength, sensor=sensor)
    return clean, np.clip(clean.image / np.iinfo(stored.dtype).max, 0, 1)
