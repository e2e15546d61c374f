"""From a merge on the sensor's grid to a denoised, upright image."""

from functools import partial

import numpy as np

from ...core.align.warp import Registered
from ...core.colour.develop import balance, camera_of, develop, develop_mosaic
from ...core.compute.parallel import stage
from ...core.noise.spectrum import Spectra, spectra_between_frames
from ...core.types.bands import BandedRadiance, whole
from ...core.types.merged import Merged
from ...core.types.radiance import Radiance
from ..denoise.image import denoise_merge
from ..options import MergeOptions
from .locate import Located


def noise_spectra(registered: Registered, mosaic: np.ndarray | None) -> Spectra:
    """A tone curve suggests compression, which colours the noise; but no mosaic survives compression."""
    if registered.model.response.size and mosaic is None:
        return spectra_between_frames(registered.frames, registered.model)
    return registered.correlation_factor()


def finish(
    merged: Merged, located: Located, spectra: Spectra, options: MergeOptions
) -> Radiance | BandedRadiance:
    """Denoise, develop and scale. A 2 x 2 mosaic is denoised first, while its noise is still independent."""
    bracket, mosaic, model = located.bracket, located.bracket.mosaic, located.calibration.model
    only_rounded = (
        bracket.frames.dtype.kind == "u" and model.variance.sum(axis=1).max() * model.full**2 < 0.25
    )
    wanted = options.denoise != "none" and not only_rounded

    denoised = partial(denoise_merge, level=options.denoise, strength=options.strength)
    if early := wanted and (mosaic is None or mosaic.shape == (2, 2)):
        merged = denoised(merged, spectra, bayer=mosaic is not None)
    balance(merged, bracket)
    stage("Developing")
    if mosaic is None:
        return develop(merged, bracket, located.scale)
    automatic = "linear" if located.route.point_sources else "gradient"
    method = automatic if options.demosaic == "auto" else options.demosaic
    bands = develop_mosaic(merged, mosaic, camera_of(bracket), located.scale, method, denoised=early)
    if early or not wanted:
        return bands
    return denoised(whole(bands), None)
