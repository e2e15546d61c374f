"""A bracket sorted, calibrated and brought into register: all that comes before a merge."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from ..core.align.local import with_local_flow
from ..core.align.motion import Motion, centre_shift, transform, translation
from ..core.align.pyramid import Pyramid, build_pyramid
from ..core.align.register import SMALLEST_SIDE, register
from ..core.align.warp import shift, variance_left, warp
from ..core.calibrate import Calibration, calibrate_sorted, prepare
from ..core.calibrate.clipping import clipping_level
from ..core.calibrate.steps import as_exposures
from ..core.calibration_frames import Reduction, reduce_bracket
from ..core.compute.parallel import run, stage
from ..core.errors import InputError, require_choice
from ..core.merge.non_local import choose_reference
from ..core.noise.model import FrameModel
from ..core.sky.levels import star_steps
from ..core.sky.match import match_stars
from ..core.sky.stars import Stars
from ..core.types.bracket import Bracket, frame_name, take
from ..core.types.sensor import Sensor
from .options import ALIGN_MODES, DEFAULTS
from .sky import calibrate_sky, stars_of

Reference = int | str | PathLike[str] | None

_CORNER = 16  # pixels: enough to hold any mosaic's pattern
_MOST_CLIPPED = 0.25  # of a reference: what it clips must come from other moments

_log = logging.getLogger("napari_hdrdenoise")


@dataclass(frozen=True, eq=False)
class Aligned:
    bracket: Bracket  # from short to long
    indices: np.ndarray  # each frame's place in the bracket that was given
    reference: int
    calibration: Calibration  # of the frames as they were stored
    model: FrameModel  # of the frames as they are now
    motions: list[Motion]
    warnings: list[str]
    variance_left: np.ndarray  # (N,) the share of each frame's variance that resampling left in a pixel
    reduction: Reduction | None
    stars: np.ndarray | None  # in a star field, the (S, 2) places of the reference's, from the brightest
    covered: np.ndarray | None = None  # (N, Y, X) uint8: 255 where a frame has data. None until resampled.

    def without_pixels(self) -> "Aligned":
        """All that the stages after the merge need, so that the frames' memory can be freed for them."""
        corner = self.bracket.frames[:, :_CORNER, :_CORNER].copy()
        return replace(self, bracket=replace(self.bracket, frames=corner), covered=None, reduction=None)


def align(bracket: Bracket, *, mode: str = "auto", reference: Reference = None) -> Bracket:
    """Bring a bracket's frames into register, to look at or to use elsewhere.

    `merge` does this by itself, and then also allows for the resampling in its sigma.

    Parameters
    ----------
    mode
        ``"auto"`` for the camera's motion and then parallax, ``"global"`` for the first alone, or
        ``"shift"`` for whole pixels, which changes no value.
    reference
        The frame that stays as it is: its index, or its file.

    Returns
    -------
    Bracket
        From short to long. If anything moved, it is float32, with NaN where a frame has no data.
        A frame that cannot be aligned is left out, with a warning.
    """
    require_choice("mode", mode, ALIGN_MODES)
    aligned = align_for_merge(locate_frames(bracket, mode, reference, None))
    frames = aligned.bracket.frames
    if aligned.covered is not None:
        frames = frames.astype(np.float32)
        frames[aligned.covered == 0] = np.nan
    for warning in aligned.warnings:
        _log.warning("%s", warning)
    sensor, source = aligned.calibration.sensor, aligned.bracket.source
    shots = tuple(
        replace(shot, white=aligned.model.white if np.isfinite(aligned.model.white) else None)
        for shot in source.shots
    )
    source = replace(source, shots=shots, warnings=tuple(aligned.warnings))
    return replace(aligned.bracket, frames=frames, linear=not sensor.response, source=source)


def locate_frames(
    given: Bracket,
    mode: str,
    reference: Reference,
    sensor: Sensor | None,
    *,
    response: str = DEFAULTS["response"],
    by_noise: bool = False,
    sky: bool = True,
    calibration: Calibration | None = None,
    quick: bool = False,
) -> Aligned:
    """Measure the motion and the sensor. The default reference is the middle frame or, `by_noise`, the
    shortest that is well exposed. Without `sky`, spots are never taken for stars; a `calibration` of such
    frames can then be given, which is used as it is and keeps them all."""
    wanted = None if reference is None else _find_frame(given, reference)
    bracket, indices = prepare(given)
    bracket, sensor, reduction = reduce_bracket(bracket, sensor)
    shape, warnings = bracket.frames.shape[1:3], list(bracket.source.warnings)
    chosen = _middle(bracket) if wanted is None else list(indices).index(wanted)

    pyramids: list[Pyramid] = []
    stars: list[Stars] = []
    found: list[np.ndarray | None] = [np.eye(3)] * len(bracket)
    if len(bracket) > 1 and min(shape) >= SMALLEST_SIDE + 4:
        stage("Aligning")
        stars = stars_of(bracket, chosen, calibrated=reduction is not None) if sky else []
        match = (lambda anchor, frame: match_stars(stars[anchor], stars[frame], shape)) if stars else None
        if mode != "none":
            pyramids = run(lambda frame: build_pyramid(frame, bracket.mosaic), bracket.frames)
            found = register(pyramids, chosen, match)
        if wanted is None and len(found) > 2 and sum(matrix is not None for matrix in found) == 1:
            chosen = (chosen + 1) % len(found)  # it is the reference that is the stray
            found = register(pyramids, chosen, match)

    if calibration is not None:
        found = [np.eye(3) if matrix is None else matrix for matrix in found]
    own_stars = stars[chosen].places if stars else None
    kept = [index for index, matrix in enumerate(found) if matrix is not None]
    matrices = [matrix for matrix in found if matrix is not None]
    for index in sorted(set(range(len(found))) - set(kept)):
        warnings.append(
            f"{frame_name(bracket, index)} could not be aligned with the others, and was left out."
        )
    bracket, indices, chosen = take(bracket, kept), indices[kept], kept.index(chosen)

    def locate(frame: int, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tuple(transform(matrices[frame], np.stack([y, x], axis=1)).T)

    still = all(Motion(matrix).still for matrix in matrices)
    calibrate = partial(calibrate_sorted, locate=None if still else locate, response=response, quick=quick)
    steps = white = None
    if stars and len(kept) > 1:
        white = sensor.white if sensor and sensor.white else clipping_level(bracket)
        steps = star_steps(bracket, [stars[index] for index in kept], matrices, chosen, white or np.inf)
    if steps:  # through cloud, the stars can put the frames in another order than their times
        order = np.argsort(as_exposures(steps.used), kind="stable")
        bracket, indices, chosen = take(bracket, order), indices[order], list(order).index(chosen)
        matrices[:] = [matrices[index] for index in order]
        bracket, calibration = calibrate_sky(
            bracket, matrices, steps.reordered(order), sensor, white, calibrate
        )
    elif calibration is None:
        calibration = calibrate(bracket, sensor)
    if reduction:
        calibration = replace(calibration, sensor=replace(calibration.sensor, white=reduction.white))
    if wanted is None and by_noise:
        chosen = choose_reference(bracket.frames, calibration.model)
        matrices = [matrix @ np.linalg.inv(matrices[chosen]) for matrix in matrices]
        matrices = [np.eye(3) if np.allclose(matrix, np.eye(3)) else matrix for matrix in matrices]

    if mode == "shift":
        period = (1, 1) if bracket.mosaic is None else bracket.mosaic.shape
        motions = [Motion(translation(np.rint(centre_shift(m, shape) / period) * period)) for m in matrices]
        if any(abs(np.arctan2(matrix[1, 0], matrix[0, 0])) > np.radians(2) for matrix in matrices):
            warnings.append("The frames are turned against each other, which a shift cannot undo.")
    elif mode == "auto" and not still and not stars:
        stage("Aligning")
        motions = with_local_flow([pyramids[index] for index in kept], matrices, chosen)
    else:
        motions = [Motion(matrix) for matrix in matrices]
    warnings += calibration.warnings
    return Aligned(
        bracket,
        indices,
        chosen,
        calibration,
        calibration.model,
        motions,
        warnings,
        np.ones(len(kept)),
        reduction,
        own_stars,
    )


def align_for_merge(located: Aligned) -> Aligned:
    """Move the frames onto the reference's pixels, with a noise model to match."""
    if all(motion.still for motion in located.motions):
        return located
    stage("Resampling")
    bracket, model = located.bracket, located.model
    frames, covered = np.empty_like(bracket.frames), np.empty(bracket.frames.shape[:3], np.uint8)
    variance, left = model.variance.copy(), np.ones(len(bracket))
    for index, motion in enumerate(located.motions):
        if (by := motion.whole_shift(bracket.mosaic)) is not None:
            shift(bracket.frames[index], by, frames[index], covered[index])
            continue
        warp(bracket, model, index, motion, frames[index], covered[index], linear=located.stars is not None)
        left[index] = variance_left(motion, bracket)
        variance[index] *= left[index]
        if frames.dtype.kind == "u" and not model.response.size:
            variance[index, 0] += 1 / 12 / model.full**2  # rounded once more
    bracket, model = replace(bracket, frames=frames), replace(model, variance=variance)
    return replace(located, bracket=bracket, model=model, variance_left=left, covered=covered)


def _middle(bracket: Bracket) -> int:
    """The middle frame, or the next shorter one that is not largely clipped."""
    step = max(1, min(bracket.frames.shape[1:3]) // 100) | 1
    sample = np.nan_to_num(bracket.frames[:, ::step, ::step], posinf=0)
    index, top = (len(bracket) - 1) // 2, sample.max()
    # What the shortest frame clips, no choice can mend.
    while index > 0 and np.mean(sample[index] >= 0.98 * top) > _MOST_CLIPPED + np.mean(
        sample[0] >= 0.98 * top
    ):
        index -= 1
    return index


def _find_frame(bracket: Bracket, reference: int | str | PathLike[str]) -> int:
    if isinstance(reference, int | np.integer):
        if not -len(bracket) <= reference < len(bracket):
            raise InputError(f"{bracket.source.name}: there is no frame {reference} among {len(bracket)}.")
        return int(reference) % len(bracket)
    wanted = fspath(reference)
    for index, shot in enumerate(bracket.source.shots):
        if shot.file and Path(shot.file).resolve() == Path(wanted).resolve():
            return index
    named = [index for index in range(len(bracket)) if frame_name(bracket, index) == wanted]
    if len(named) != 1:
        raise InputError(f"{wanted}: the reference must be one of the bracket's frames.")
    return named[0]
