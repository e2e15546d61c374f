"""A bracket in register, as a bracket."""

import logging
from dataclasses import replace

import numpy as np

from ..core.errors import require_choice
from ..core.types.bracket import Bracket
from .options import ALIGN_MODES, MergeOptions, Reference
from .stages.locate import locate

_log = logging.getLogger("napari_hdrdenoise")


def align(bracket: Bracket, *, mode: str = "auto", reference: Reference = None) -> Bracket:
    """Bring a bracket's frames into register, to look at or to use elsewhere.

    `merge` does this by itself, and then also allows for the resampling in its sigma.

    Parameters
    ----------
    mode
        ``"auto"`` for the camera's motion and then parallax, ``"global"`` for the first alone,
        ``"shift"`` for whole pixels, which changes no value, or ``"comet"`` for what moves among stars.
    reference
        The frame that stays as it is: its index, or its file.

    Returns
    -------
    Bracket
        From short to long. If anything moved, it is float32, with NaN where a frame has no data.
        A frame that cannot be aligned is left out, with a warning. FITS frames get the reference's WCS.

    Examples
    --------
    >>> aligned = hdr.align(hdr.read_bracket("room/"), mode="global")
    >>> hdr.write("aligned/", aligned)
    """
    require_choice("mode", mode, ALIGN_MODES)
    located = locate(bracket, MergeOptions(align=mode, reference=reference))
    registered, source = located.resample(), located.bracket.source
    frames, white = registered.frames[:], registered.model.white
    if registered.covered is not None:
        frames = frames.astype(np.float32)
        frames[registered.covered == 0] = np.nan
    for warning in located.warnings:
        _log.warning("%s", warning)
    shots = tuple(replace(shot, white=white if np.isfinite(white) else None) for shot in source.shots)
    if (anchor := shots[located.reference]).header:
        from ..io.metadata.fits_wcs import with_wcs_of

        shots = tuple(
            replace(shot, header=with_wcs_of(shot.header, anchor.header), wcs_tables=anchor.wcs_tables)
            for shot in shots
        )
    source = replace(source, shots=shots, warnings=tuple(located.warnings))
    return replace(
        located.bracket, frames=frames, linear=not located.calibration.sensor.response, source=source
    )
