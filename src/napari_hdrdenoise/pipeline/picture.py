"""From a radiance to a clean picture."""

import logging
from pathlib import Path

import numpy as np

from .. import io
from ..core.errors import InputError
from ..core.tonemap import choose_tones, default_operator, tonemap
from ..core.types.radiance import Radiance
from .denoise import denoise, is_denoised

_log = logging.getLogger("napari_hdrdenoise")


def tonemap_file(
    source: Path,
    target: Path,
    operator: str | None,
    options: dict[str, float],
    *,
    level: str,
    bits: int,
    overwrite: bool,
) -> None:
    if target.suffix.lower() not in io.PICTURE_SUFFIXES:
        raise InputError(f"{target}: a picture's name must end in {', '.join(io.PICTURE_SUFFIXES)}.")
    io.check_output(target, overwrite=overwrite, inputs=[source])
    io.write(
        target,
        make_picture(io.read_radiance(source), operator, level, options),
        overwrite=overwrite,
        bits=bits,
    )
    _log.info("Wrote %s", target)


def make_picture(
    radiance: Radiance, operator: str | None, level: str, options: dict[str, float]
) -> np.ndarray:
    """Denoises first, which beats any filter on the picture (see benchmarks/picture_noise.py)."""
    operator = operator or default_operator(radiance)
    choose_tones(radiance.image, operator, **options)  # refuse a mistake before the slow part
    if level != "none" and is_denoised(radiance):
        _log.info("The radiance is denoised already, and is not denoised again.")
    elif level != "none":
        radiance = denoise(radiance, level=level)
    return tonemap(radiance, operator, **options)
