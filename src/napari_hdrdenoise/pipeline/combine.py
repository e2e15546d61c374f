"""From frames in register to one merge on the sensor's grid."""

from typing import Any

import numpy as np

from ..core.merge.ghosts import find_ghosts
from ..core.merge.handover import fade_colours_together
from ..core.merge.highlights import fill_hidden_highlights
from ..core.merge.merged import Merged, fill_missing
from ..core.merge.methods import METHODS
from ..core.merge.non_local import merge_non_local
from ..core.parallel import stage
from ..core.radiance import Flag
from .align import Aligned


def combine(aligned: Aligned, method: str, forced: np.ndarray | None, options: dict[str, Any]) -> Merged:
    """`forced` marks, on the sensor's grid, where only the reference may be used."""
    frames, mosaic, model, trust = (
        aligned.bracket.frames,
        aligned.bracket.mosaic,
        aligned.model,
        aligned.covered,
    )
    moved = None
    if method == "auto" and len(frames) > 1:
        stage("Finding motion")
        trust, moved = find_ghosts(frames, model, mosaic, aligned.reference, trust, forced)
        trust = fade_colours_together(frames, model, aligned.calibration.misfit, trust)

    stage("Merging")
    if method == "nonlocal":
        merged = merge_non_local(frames, model, trust, aligned.reference, mosaic)
    else:
        merged = METHODS["likelihood" if method == "auto" else method](frames, model, trust, **options)
    if trust is not None or method == "nonlocal":
        fill_hidden_highlights(merged, mosaic)
    fill_missing(merged, mosaic)
    if moved is not None:
        merged.flags[:] |= moved * np.uint8(Flag.MOVED)
    return merged
