"""The stages, composed once. `merge`, each plane of a series and the previews all come this way.

locate: line up, choose the route, register, calibrate  ->  resample  ->  combine  ->  finish
"""

import logging
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.colour.develop import camera_of
from ...core.compute.limits import memory_limit
from ...core.errors import InputError
from ...core.noise.misfit import with_misfit
from ...core.noise.spectrum import Spectra
from ...core.types.bands import BandedRadiance
from ...core.types.bracket import Bracket, is_lazy
from ...core.types.radiance import Flag, Radiance
from ...core.types.source import as_stored, upright
from ..denoise.image import spectra_to_json
from ..options import MergeOptions
from .combine import combine, combine_night
from .describe import describe, with_findings
from .finish import finish, noise_spectra
from .hot_pixels import mend_hot_pixels
from .locate import Located, locate
from .rescale import frame_to_match, rescaled

_log = logging.getLogger("napari_hdrdenoise")


def run_stages(bracket: Bracket, options: MergeOptions) -> Radiance | BandedRadiance:
    """As `merge`, but a mosaic's demosaicing is left for whoever writes the result."""
    _require_memory(bracket, options.denoise)
    forced = None if options.force_reference is None else _stored_mask(options.force_reference, bracket)
    frame = None if options.match is None else frame_to_match(options.match)
    # With no name left on the frames, their memory is free for the denoiser, unless the caller keeps them.
    handed_on = [rescaled(locate(bracket, options), options, frame)]
    del bracket
    result = merge_located(handed_on.pop(), options, forced)
    for warning in result.metadata["warnings"]:
        _log.warning("%s", warning)
    return result


def merge_located(
    located: Located, options: MergeOptions, forced: np.ndarray | None = None
) -> Radiance | BandedRadiance:
    """The stages after `locate`. Each lets go of the pixels that the next does not need."""
    metadata = describe(located, options)
    if located.night and options.method in ("auto", "likelihood") and forced is None:
        merged, factor = combine_night(located, located.night, reject=options.method == "auto")
        # Demosaiced noise reaches the factor only at the lowest frequency. Taken for all, it rings stars.
        spectra: Spectra = factor if located.bracket.mosaic is None else (1 + factor) / 2
        located = located.without_pixels()
        located = replace(located, bracket=replace(located.bracket, mosaic=None))  # it is in colour already
    else:
        located, hot = mend_hot_pixels(located, options)
        registered, located = located.resample(), located.without_pixels()
        spectra, factor = noise_spectra(registered, located.bracket.mosaic), registered.correlation_factor()
        merged = combine(located, registered, options, forced)
        merged.flags[hot] |= np.uint8(Flag.FILLED)
        del registered
    metadata = with_findings(metadata, merged)
    finished = finish(merged, located, spectra, options)
    if located.bracket.mosaic is None and not located.bracket.source.camera:  # developing changes both
        metadata.update(noise_spectra=spectra_to_json(spectra), correlation_factor=factor)
    sensor = located.calibration.sensor
    return with_misfit(replace(finished, sensor=sensor, unit=located.unit, metadata=metadata))


def _require_memory(bracket: Bracket, denoise: str) -> None:
    """Refuse, before any work, a merge whose frames and result alone do not fit."""
    height, width = bracket.frames.shape[1:3]
    values = math.prod(bracket.frames.shape[1:]) * (
        2 + (denoise != "none") + 6 * (bracket.mosaic is not None)
    )
    if (needed := (0 if is_lazy(bracket) else bracket.frames.nbytes) + 4 * values) > (
        limit := memory_limit()
    ):
        raise InputError(
            f"{bracket.source.name}: merging {len(bracket)} frames of {width} x {height} pixels needs over "
            f"{needed / 1e9:.1f} GB of memory and there are {limit / 1e9:.1f} GB; "
            "use fewer frames, or crop them."
        )


def _stored_mask(mask: ArrayLike, bracket: Bracket) -> np.ndarray:
    mask, orientation = np.asarray(mask, bool), camera_of(bracket).orientation
    if mask.shape != (shape := upright(bracket.frames[0], orientation).shape[:2]):
        raise InputError(f"force_reference must have the result's shape {shape}, not {mask.shape}.")
    return as_stored(mask, orientation)
