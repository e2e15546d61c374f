"""All that is measured before a merge: the frames' order, their motion, and the sensor."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.align.motion import Motion, centre_shift, translation
from ...core.align.pyramid import Pyramid, build_pyramid
from ...core.align.register import SMALLEST_SIDE, register
from ...core.align.warp import Registered, resample_frames
from ...core.calibrate import Calibration
from ...core.compute.parallel import run, stage
from ...core.errors import InputError
from ...core.merge.non_local import choose_reference
from ...core.sky.discs import on_dark_sky, without_zoom
from ...core.sky.stack import Night
from ...core.types.bracket import Bracket, frame_name, is_lazy, loaded, with_warnings
from ...core.types.radiance import PHOTOGRAPH_UNIT
from ...core.types.source import Shot
from ..options import MergeOptions
from .camera_scene import CameraScene
from .lineup import Lineup, find_frame, line_up
from .night import follow_comet, plan_night, qualities, weigh_exposures
from .star_field import StarField, survey_night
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
    night: Night | None = None  # if the frames are a star field
    qualities: list[dict[str, Any]] | None = None  # of such frames, for the report
    grid: Shot | None = None  # a frame from outside the bracket, whose geometry the result has

    @property
    def warnings(self) -> list[str]:
        return [*self.bracket.source.warnings, *self.calibration.warnings]

    def resample(self) -> Registered:
        """The frames on the reference's pixels."""
        return resample_frames(
            loaded(self.bracket), self.calibration.model, self.motions, self.route.point_sources
        )

    def without_pixels(self) -> "Located":
        """So that the frames' memory can be freed for the later stages."""
        frames = self.bracket.frames
        corner = np.zeros((len(frames), _CORNER, _CORNER, *frames.shape[3:]), frames.dtype)
        return replace(self, bracket=replace(self.bracket, frames=corner), night=None)


def locate(
    bracket: Bracket, options: MergeOptions, route: CameraScene | None = None, *, quick: bool = False
) -> Located:
    """By default the frames choose the route. A `quick` calibration is good enough for a preview."""
    grid = _outside_reference(bracket, options)
    lineup = line_up(bracket, options if grid is None else replace(options, reference=None))
    if route is None and _can_align(bracket) and (night := _locate_night(lineup, options, grid, quick)):
        return night
    if grid is not None or options.align == "comet":
        need = "--align comet" if grid is None else f"a reference from outside, such as {grid.source.name},"
        raise InputError(f"{bracket.source.name}: {need} needs a field of stars, and none was found.")
    if is_lazy(bracket):
        lineup = line_up(loaded(bracket), options)
    lineup, route = lineup.corrected(), route or CameraScene()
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


def _outside_reference(bracket: Bracket, options: MergeOptions) -> Bracket | None:
    """The reference, if it is a file of the frames' size that is not among them."""
    if options.reference is None or isinstance(options.reference, int | np.integer):
        return None
    try:
        find_frame(bracket, options.reference)
    except InputError:
        if not Path(options.reference).is_file():
            raise
        from ...io import read_bracket

        grid = read_bracket(options.reference)
        if (len(grid), grid.frames.shape[1:3]) != (1, bracket.frames.shape[1:3]):
            raise
        return grid
    return None


def _locate_night(lineup: Lineup, options: MergeOptions, grid: Bracket | None, quick: bool) -> Located | None:
    """None if this is no star field."""
    if not (survey := survey_night(lineup, options, grid)) or not (exposed := weigh_exposures(survey)):
        return None
    survey, motions = follow_comet(exposed.survey, options.align == "comet")
    lineup = replace(survey.lineup, matrices=[motion.matrix for motion in motions])
    if options.align == "shift":
        lineup, motions = _whole_shifts(lineup)
    exposed = exposed._replace(survey=replace(survey, lineup=lineup))
    night, bracket, calibration = plan_night(exposed, motions, options, quick)
    corrections = lineup.corrections and replace(
        lineup.corrections, read_noise_known=False
    )  # the sky's is used
    unit, scale = unit_of(bracket, calibration)
    scale /= exposed.used[0 if unit == PHOTOGRAPH_UNIT else -1]  # the unit is that of a clear sky
    return Located(
        **vars(replace(lineup, bracket=bracket, corrections=corrections)),
        route=StarField(),
        calibration=calibration,
        motions=motions,
        unit=unit,
        scale=float(scale),
        night=night,
        qualities=qualities(exposed, night),
        grid=grid.source.shots[0] if grid else None,
    )


def _register(lineup: Lineup, route: CameraScene, options: MergeOptions) -> tuple[Lineup, dict[int, Pyramid]]:
    """The lineup with its matrices, and each frame's pyramid by its place in the bracket that was given."""
    bracket, reference = lineup.bracket, lineup.reference
    if options.align == "none" or not _can_align(bracket):
        return lineup, {}
    stage("Aligning")
    pyramids = run(lambda frame: build_pyramid(frame, bracket.mosaic), bracket.frames)
    found = register(pyramids, reference)
    if options.reference is None and len(found) > 2 and sum(matrix is not None for matrix in found) == 1:
        reference = (reference + 1) % len(found)  # it is the reference that is the stray
        found = register(pyramids, reference)

    strays = [index for index, matrix in enumerate(found) if matrix is None and route.drops_strays]
    notes = (
        f"{frame_name(bracket, at)} could not be aligned with the others, and was left out." for at in strays
    )
    matrices = [np.eye(3) if matrix is None else matrix for matrix in found]
    bracket = with_warnings(bracket, *notes)
    registered = replace(lineup, bracket=bracket, reference=reference, matrices=matrices)
    kept = [index for index in range(len(found)) if index not in strays]
    registered = registered.take(kept)
    if (bracket.linear or bracket.mosaic is not None) and on_dark_sky(pyramids[reference]):
        rigid = without_zoom([pyramids[at] for at in kept], registered.matrices, registered.reference)
        registered = replace(registered, matrices=rigid)
    return registered, dict(zip(lineup.indices, pyramids, strict=True))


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
