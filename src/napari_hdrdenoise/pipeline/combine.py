"""From frames in register to one merge on the sensor's grid."""

from typing import Any

import numpy as np

from ..core.align.motion import Motion, transform
from ..core.calibration_frames import dark_shares
from ..core.calibration_frames.sigma import add_reduction_errors
from ..core.compute.parallel import stage
from ..core.ghosts.detect import find_ghosts
from ..core.ghosts.handover import fade_colours_together
from ..core.ghosts.highlights import fill_hidden_highlights
from ..core.merge.methods import METHODS
from ..core.merge.non_local import merge_non_local
from ..core.sky.intruders import find_intruders
from ..core.types.merged import Merged, fill_missing
from ..core.types.radiance import Flag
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
    if aligned.reduction and aligned.covered is not None:
        _distrust_defects(aligned.reduction.defects, aligned.motions, aligned.covered)
    if method == "auto" and len(frames) > 1:
        stage("Finding motion")
        if aligned.stars is not None and forced is None:
            trust, moved = find_intruders(
                frames, model, 1 if mosaic is None else len(mosaic), aligned.stars, trust
            )
        else:
            trust, moved = find_ghosts(frames, model, mosaic, aligned.reference, trust, forced)
            trust = fade_colours_together(frames, model, aligned.calibration.misfit, trust)

    stage("Merging")
    if method == "nonlocal":
        merged = merge_non_local(frames, model, trust, aligned.reference, mosaic)
    else:
        merged = METHODS["likelihood" if method == "auto" else method](frames, model, trust, **options)
    if trust is not None or method == "nonlocal":
        fill_hidden_highlights(merged, mosaic)
    if reduction := aligned.reduction:
        shares, still = dark_shares(aligned.bracket, reduction.dark_seconds), aligned.covered is None
        add_reduction_errors(
            merged.image, merged.sigma, reduction, model, shares, still, aligned.stars is not None
        )
        if still:
            merged.flags[reduction.defects] |= np.uint8(Flag.FILLED)
    fill_missing(merged, mosaic)
    if moved is not None:
        merged.flags[:] |= moved * np.uint8(Flag.MOVED)
    return merged


def _distrust_defects(defects: np.ndarray, motions: list[Motion], trust: np.ndarray) -> None:
    """A patched pixel yields to any frame in which the scene fell on a good one."""
    for motion, plane in zip(motions, trust, strict=True):
        places = np.rint(transform(np.linalg.inv(motion.matrix), np.argwhere(defects))).astype(int)
        at = tuple(places[((places >= 0) & (places < plane.shape)).all(axis=1)].T)
        plane[at] = np.minimum(plane[at], 1)
