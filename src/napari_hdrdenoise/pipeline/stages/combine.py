"""From frames in register to one merge on the sensor's grid."""

from dataclasses import replace

import numpy as np

from ...core.align.motion import Motion, transform
from ...core.align.warp import Registered
from ...core.calibration_frames.sigma import add_calibration_errors
from ...core.compute.parallel import stage
from ...core.ghosts.highlights import fill_hidden_highlights
from ...core.imaging.gaps import fill_missing
from ...core.merge.likelihood import merge_likelihood
from ...core.merge.methods import MERGES
from ...core.merge.non_local import merge_non_local
from ...core.sky.stack import Night, stack_night
from ...core.types.bracket import frame_name
from ...core.types.merged import Merged
from ...core.types.radiance import Flag
from ..options import MergeOptions
from .camera_scene import Verdict
from .locate import Located


def combine(
    located: Located, registered: Registered, options: MergeOptions, forced: np.ndarray | None
) -> Merged:
    """`forced` marks, on the sensor's grid, where only the reference may be used."""
    (frames, model, covered, _), mosaic, corrections = registered, located.bracket.mosaic, located.corrections
    if corrections and covered is not None:
        _distrust_defects(corrections.defects, located.motions, covered)
    verdict = Verdict(covered)
    if options.method == "auto" and len(frames) > 1:
        stage("Finding motion")
        verdict = located.route.judge(located, registered, located.calibration.misfit, forced)

    stage("Merging")
    trust, moved = verdict.trust, verdict.moved
    if options.method == "nonlocal":
        merged = merge_non_local(frames, model, trust, located.reference, mosaic)
    elif options.method == "auto":
        merged = merge_likelihood(frames, model, trust, verdict.matching)
    else:
        merged = MERGES[options.method](frames, model, trust, **options.of_method())

    if trust is not None or options.method == "nonlocal":
        fill_hidden_highlights(merged, mosaic)
    if corrections:
        still = covered is None
        add_calibration_errors(
            merged.image, merged.sigma, corrections, model, still, located.route.point_sources
        )
        if still:
            merged.flags[corrections.defects] |= np.uint8(Flag.FILLED)
    fill_missing(merged, mosaic)
    if moved is not None:
        merged.flags[:] |= moved * np.uint8(Flag.MOVED)
    return replace(merged, misfit=verdict.misfit, warnings=verdict.warnings)


def combine_night(located: Located, night: Night, *, reject: bool) -> tuple[Merged, float]:
    """The stack, and its correlation factor."""
    merged, left, factor, shaded = stack_night(night, reject=reject)
    if corrections := located.corrections:
        model, still = located.calibration.model, all(motion.still for motion in night.motions)
        model = replace(model, variance=model.variance * left[:, None])
        add_calibration_errors(merged.image, merged.sigma, corrections, model, still, star_field=True)
    fill_missing(merged, None)
    notes = [
        f"{frame_name(located.bracket, at)}: {shaded[at]:.0%} of it differs from the other frames, as under "
        "a roof or a cloud, and was left out."
        for at in np.flatnonzero(shaded > 0.05).tolist()
    ]
    return replace(merged, warnings=tuple(notes)), factor


def _distrust_defects(defects: np.ndarray, motions: list[Motion], trust: np.ndarray) -> None:
    """A patched pixel yields to any frame in which the scene fell on a good one."""
    for motion, plane in zip(motions, trust, strict=True):
        places = np.rint(transform(np.linalg.inv(motion.matrix), np.argwhere(defects))).astype(int)
        at = tuple(places[((places >= 0) & (places < plane.shape)).all(axis=1)].T)
        plane[at] = np.minimum(plane[at], 1)
