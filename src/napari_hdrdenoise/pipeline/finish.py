"""From a merge on the sensor's grid to a denoised, upright image."""

from dataclasses import replace

import numpy as np

from ..core.colour.develop import balance, camera_of, develop, develop_mosaic
from ..core.compute.parallel import stage
from ..core.denoise import denoise_image
from ..core.denoise.spectrum import Spectra, spectra_between_frames
from ..core.types.bands import Bands
from ..core.types.merged import Merged
from .align import Aligned
from .denoise import keep_clipped


def correlation_factor(aligned: Aligned) -> float:
    """How much more a sum of pixels varies than their sigmas say, since resampling shares their noise."""
    weights = aligned.model.exposures / aligned.variance_left
    return float(np.sum(weights / aligned.variance_left) / np.sum(weights))


def noise_spectra(aligned: Aligned) -> Spectra:
    if aligned.calibration.sensor.response:
        return spectra_between_frames(aligned.bracket.frames, aligned.model)
    return correlation_factor(aligned)


def finish(
    merged: Merged,
    aligned: Aligned,
    spectra: Spectra,
    level: str,
    strength: float,
    demosaic: str,
    scale: float,
) -> Merged | Bands:
    """Denoise, develop and scale. A 2 x 2 mosaic is denoised first, while its noise is still independent."""
    bracket, model = aligned.bracket, aligned.model
    if bracket.frames.dtype.kind == "u" and np.sqrt(model.variance.sum(axis=1).max()) * model.full < 0.5:
        level = "none"  # frames with no noise but their rounding

    def denoised(noisy: Merged, spectra: Spectra, bayer: bool = False) -> Merged:
        best = level == "best"
        clean = denoise_image(
            noisy.image, noisy.sigma, best=best, strength=strength, bayer=bayer, spectra=spectra
        )
        keep_clipped(clean, noisy.image, noisy.flags)
        return replace(noisy, image=clean)

    early = level != "none" and (bracket.mosaic is None or bracket.mosaic.shape == (2, 2))
    if early:
        merged = denoised(merged, spectra, bayer=bracket.mosaic is not None)
    if demosaic == "auto":
        demosaic = "gradient" if aligned.stars is None else "linear"
    balance(merged, bracket)
    stage("Developing")
    if bracket.mosaic is None:
        return develop(merged, bracket, scale)
    bands = develop_mosaic(merged, bracket.mosaic, camera_of(bracket), scale, demosaic, denoised=early)
    return bands if early or level == "none" else denoised(assembled(bands), None)


def assembled(finished: Merged | Bands) -> Merged:
    return Merged(*finished.whole(), finished.flags) if isinstance(finished, Bands) else finished
