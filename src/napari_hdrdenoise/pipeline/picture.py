"""From a radiance to a clean picture."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.errors import InputError
from ..core.picture_noise import bias
from ..core.picture_noise.guided import denoise_picture
from ..core.tonemap import CURVES, choose_tones, tonemap
from ..core.types.radiance import Radiance
from ..io.storage import Storage
from .denoise import denoise, is_denoised
from .look import Look

_log = logging.getLogger("napari_hdrdenoise")


def tonemap_file(
    source: Path,
    target: Path,
    look: Look,
    *,
    bits: int,
    gain_map: bool,
    overwrite: bool,
    **cleaning: Any,
) -> None:
    if target.suffix.lower() not in io.PICTURE_SUFFIXES:
        raise InputError(f"{target}: a picture's name must end in {', '.join(io.PICTURE_SUFFIXES)}.")
    Storage(gain_map=gain_map).check(target)
    io.check_output(target, overwrite=overwrite, inputs=[source])
    picture = make_picture(radiance := io.read_radiance(source), look, **cleaning)
    io.write(target, picture, overwrite=overwrite, bits=bits, source=radiance, gain_map=gain_map)
    _log.info("Wrote %s", target)


def make_picture(
    radiance: Radiance,
    look: Look,
    *,
    level: str,
    compensate_bias: bool,
    picture_filter: str,
) -> np.ndarray:
    """Denoise, tone map and filter. Denoising first beats any filter (see benchmarks/picture_noise.py)."""
    operator, options = look.operator_for(radiance, one_curve=compensate_bias), look.options
    choose_tones(radiance, operator, **options)  # refuse a mistake before the slow part
    if compensate_bias and operator not in CURVES:
        raise InputError(
            f"The bias is compensated only under one curve, {', '.join(CURVES)}; not {operator}."
        )
    if level != "none" and is_denoised(radiance):
        _log.info("The radiance is denoised already, and is not denoised again.")
    elif level != "none":
        radiance = denoise(radiance, level=level)
    if is_denoised(radiance):  # its sigma tells of noise that is gone, so what is left must be estimated
        radiance = replace(radiance, sigma=None)
    if compensate_bias:
        picture = bias.compensate_bias(radiance, operator, **options)
    else:
        picture = tonemap(radiance, operator, wrap=look.wrap, **options)
    return picture if picture_filter == "none" else denoise_picture(picture, radiance, method=picture_filter)
