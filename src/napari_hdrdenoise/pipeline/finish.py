"""From a merge on the sensor's grid to a denoised, upright image."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.bracket import Bracket
from ..core.colour.develop import balance, develop
from ..core.denoise import denoise_image
from ..core.merge.merged import Merged
from ..core.parallel import stage
from .denoise import keep_clipped


def finish(
    merged: Merged, bracket: Bracket, level: str, strength: float, demosaic: str, spectra: np.ndarray | None
) -> Merged:
    """Denoise and develop. A 2 x 2 mosaic is denoised first, while its noise is still independent."""

    def denoised(noisy: Merged, **options: Any) -> Merged:
        clean = denoise_image(noisy.image, noisy.sigma, best=level == "best", strength=strength, **options)
        keep_clipped(clean, noisy.image, noisy.flags)
        return replace(noisy, image=clean)

    early = level != "none" and (bracket.mosaic is None or bracket.mosaic.shape == (2, 2))
    if early:
        merged = denoised(merged, bayer=bracket.mosaic is not None, spectra=spectra)
    balance(merged, bracket)
    stage("Developing")
    merged = develop(merged, bracket, demosaic, denoised=early)
    return merged if early or level == "none" else denoised(merged, spectra=None)
