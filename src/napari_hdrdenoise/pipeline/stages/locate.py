"""All that is measured before a merge: the frames' order, their motion, and the sensor."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.align.motion import Motion, centre_shift, translation
from ...core.align.pyramid import Pyramid, build_pyramid
from ...core.align.register import SMALLEST_SIDE, register
from ...core.align.warp import Registered, resample_frames
from ...core.calibrate import Calibration
from ...core.compute.parallel import run, stage
from ...core.merge.non_local import choose_reference
from ...core.types.bracket import Bracket, frame_name, with_warnings
from ..options import MergeOptions
from .camera_scene import CameraScene
from .lineup import Lineup, line_up
from .star_field import StarField, stars_of
from .units import unit_of

_CORNER = 16  # pixels: enough to hold any mosaic's pattern


@dataclass(frozen=True, eq=False)
class Located(Lineup):
    route: CameraScene
    calibration: Calibration
    motions: list[Motion]
    unit: str
    scale: float  # how many of the unit a signal of 1 is
    shortest_white: float = 1.0  # in a photograph's unit

    @property
    def warnings(self) -> list[str]:
        return [*self.bracket.source.warnings, *self.calibration.warnings]

    def resample(self) -> Registered:
        """The frames on the reference's pixels."""
        return resample_frames(self.bracket, self.calibration.model, self.motions, self.route.point_sources)

    def without_pixels(self) -> "Located":
        """So that the frames' memory can be freed for the later stages."""
        corner = self.bracket.frames[:, :_CORNER, :_CORNER].copy()
        return replace(self, bracket=replace(self.bracket, frames=corner))


def locate(
    bracket: Bracket, options: MergeOptions, route: CameraScene | None = None, *, quick: bool = False
) -> Located:
    """By default the frames choose the route. A `quick` calibration is good enough for a preview."""
    lineup = line_up(bracket, options)
    route = route or _choose_route(lineup)
    lineup, pyramids = _register(lineup, route, options)
    lineup, calibration = route.calibrate(lineup, options.response, quick)
    if lineup.corrections:  # the sensor's white is that of the frames as they were stored
        calibration = replace(calibration, sensor=replace(calibration.sensor, white=lineup.corrections.white))
    if options.method == "nonlocal" and options.reference is None:
        lineup = lineup.about(choose_reference(lineup.bracket.frames, calibration.model))

    motions = [Motion(matrix) for matrix in lineup.matrices]
    if options.align == "shift":
        lineup, motions = _whole_shifts(lineup)
    elif options.align == "auto" and not all(motion.still for motion in motions):
        motions = route.refine(lineup, [pyramids[index] for index in lineup.indices])
    unit, scale = unit_of(lineup.bracket, calibration)
    return Located(
        **vars(lineup), route=route, calibration=calibration, motions=motions, unit=unit, scale=scale
    )


def _can_align(bracket: Bracket) -> bool:
    return len(bracket) > 1 and min(bracket.frames.shape[1:3]) >= SMALLEST_SIDE + 4


def _choose_route(lineup: Lineup) -> CameraScene:
    if _can_align(lineup.bracket):
        stage("Aligning")
        if stars := stars_of(lineup):
            return StarField(lineup, stars)
    return CameraScene()


def _register(lineup: Lineup, route: CameraScene, options: MergeOptions) -> tuple[Lineup, dict[int, Pyramid]]:
    """The lineup with its matrices, and each frame's pyramid by its place in the bracket that was given."""
    bracket, reference = lineup.bracket, lineup.reference
    if options.align == "none" or not _can_align(bracket):
        return lineup, {}
    pyramids = run(lambda frame: build_pyramid(frame, bracket.mosaic), bracket.frames)
    found = register(pyramids, reference, route.match)
    if options.reference is None and len(found) > 2 and sum(matrix is not None for matrix in found) == 1:
        reference = (reference + 1) % len(found)  # it is the reference that is the stray
        found = register(pyramids, reference, route.match)

    strays = [index for index, matrix in enumerate(found) if matrix is None and route.drops_strays]
    notes = (
        f"{frame_name(bracket, at)} could not be aligned with the others, and was left out." for at in strays
    )
    matrices = [np.eye(3) if matrix is None else matrix for matrix in found]
    bracket = with_warnings(bracket, *notes)
    registered = replace(lineup, bracket=bracket, reference=reference, matrices=matrices)
    kept = [index for index in range(len(found)) if index not in strays]
    return registered.take(kept), dict(zip(lineup.indices, pyramids, strict=True))


def _whole_shifts(lineup: Lineup) -> tuple[Lineup, list[Motion]]:
    """The nearest shifts that keep a mosaic in phase."""
    bracket = lineup.bracket
    period = (1, 1) if bracket.mosaic is None else bracket.mosaic.shape
    shifts = (centre_shift(matrix, bracket.frames.shape[1:3]) for matrix in lineup.matrices)
    if any(abs(np.arctan2(matrix[1, 0], matrix[0, 0])) > np.radians(2) for matrix in lineup.matrices):
        bracket = with_warnings(
            bracket, "The frames are turned against each other, which a shift cannot undo."
        )
    motions = [Motion(translation(np.rint(by / period) * period)) for by in shifts]
    return replace(lineup, bracket=bracket), motions
