"""The route of a star field through the stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.align.motion import Motion
from ...core.align.pyramid import Pyramid
from ...core.align.warp import Registered
from ...core.calibrate import Calibration, calibrate_sorted
from ...core.calibrate.clipping import clipping_level
from ...core.calibrate.steps import Steps, as_exposures
from ...core.compute.parallel import run
from ...core.noise.model import frame_model
from ...core.sky.intruders import find_intruders
from ...core.sky.levels import level_sky, measure_skies, sky_black, sky_changes, star_steps, with_sky_noise
from ...core.sky.match import match_stars
from ...core.sky.stars import Stars, find_stars, grey
from ...core.types.bracket import Bracket
from ...core.types.sensor import Sensor
from .camera_scene import CameraScene, Verdict, follower
from .lineup import Lineup


class StarField(CameraScene):
    """Frames align on their stars, which also give their exposures. Nothing moves but intruders."""

    point_sources = True

    def __init__(self, lineup: Lineup, stars: list[Stars]) -> None:
        self._first, self._stars = lineup.indices, dict(zip(lineup.indices, stars, strict=True))
        self._shape = lineup.bracket.frames.shape[1:3]

    def match(self, anchor: int, frame: int) -> np.ndarray | None:
        return match_stars(self._stars[self._first[anchor]], self._stars[self._first[frame]], self._shape)

    def calibrate(self, lineup: Lineup, response: str, quick: bool) -> tuple[Lineup, Calibration]:
        bracket, known, stars = lineup.bracket, lineup.known, [self._stars[index] for index in lineup.indices]
        white = known.white if known and known.white else clipping_level(bracket)
        matrices, reference = lineup.matrices, lineup.reference
        steps = len(stars) > 1 and star_steps(bracket, stars, matrices, reference, white or np.inf)
        if not steps:
            return super().calibrate(lineup, response, quick)
        # Through cloud, the stars can put the frames in another order than their times.
        order = np.argsort(as_exposures(steps.used), kind="stable")
        lineup, steps = lineup.take(order), steps.reordered(order)
        fit = partial(
            calibrate_sorted, locate=follower(lineup), response=response, known_steps=steps, quick=quick
        )
        bracket, calibration = _calibrate_sky(lineup, steps, white, fit)
        return replace(lineup, bracket=bracket), calibration

    def refine(self, lineup: Lineup, pyramids: list[Pyramid]) -> list[Motion]:
        """Stars have no parallax."""
        return [Motion(matrix) for matrix in lineup.matrices]

    def judge(
        self, lineup: Lineup, registered: Registered, strays: float, forced: np.ndarray | None
    ) -> Verdict:
        if forced is not None:
            return super().judge(lineup, registered, strays, forced)
        period = 1 if lineup.bracket.mosaic is None else len(lineup.bracket.mosaic)
        places = self._stars[lineup.indices[lineup.reference]].places
        frames, model, covered, _ = registered
        return Verdict(*find_intruders(frames, model, period, places, covered))


def stars_of(lineup: Lineup) -> list[Stars]:
    """Each frame's stars, if this is a star field in scientific data or in RAW with calibration frames."""
    bracket, reference, shape = lineup.bracket, lineup.reference, lineup.bracket.frames.shape[1:3]
    encoded = bracket.linear is False or (bracket.linear is None and bracket.frames.dtype == np.uint8)
    if encoded or (bracket.source.camera and not lineup.corrections):
        return []

    def stars_in(binning: int, frame: np.ndarray) -> Stars:
        return find_stars(grey(frame, bracket.mosaic), binning)

    image = grey(bracket.frames[reference], bracket.mosaic)
    neighbour = bracket.frames[reference + 1 if reference + 1 < len(bracket) else reference - 1]
    # Wide stars show only when binned, and cosmic rays can pass for stars until then.
    for binning in (1, 2, 4):
        own = find_stars(image, binning)
        narrow = own.width < 2.6 * binning or binning == 4
        if narrow and own.fill(shape) and match_stars(own, stars_in(binning, neighbour), shape) is not None:
            return run(partial(stars_in, binning), bracket.frames)
    return []


def _calibrate_sky(
    lineup: Lineup, steps: Steps, white: float | None, fit: Callable[[Bracket, Sensor], Calibration]
) -> tuple[Bracket, Calibration]:
    """With the exposure steps that the stars give, even out the sky, and then measure the rest as usual."""
    bracket, given, top, warnings = lineup.bracket, lineup.known or Sensor(), white or np.inf, []
    if (skies := measure_skies(bracket, lineup.matrices, steps, top)) is None:
        return bracket, fit(bracket, given)

    def with_black(black: float | None) -> Calibration:
        levelled, ceiling = level_sky(bracket, skies - (black or 0), steps, top, darkest=False)
        return fit(levelled, replace(given, black=black, white=white and ceiling))

    black = sky_black(bracket, skies, steps) if given.black is None else given.black
    if black is None:  # only the noise can tell
        first = with_black(None)
        black, warnings = first.sensor.black or 0, first.warnings
    calibration = with_black(black)

    # The mean sky suits the fit. The darkest suits the merge: light taken out leaves noise that can be added
    # to a frame's read noise.
    model = calibration.model
    if changed := sky_changes(skies - black, steps, model):
        bracket, top = level_sky(bracket, skies - black, steps, top, darkest=True)
    full = top - black if white else model.full
    model = frame_model(bracket, replace(calibration.sensor, white=white and top), model.exposures, full)
    if given.read_noise is None or changed:
        period = 1 if bracket.mosaic is None else bracket.mosaic.shape[1]
        model = with_sky_noise(bracket.frames, model, period)
    sensor = replace(calibration.sensor, white=white)
    warnings = warnings or calibration.warnings
    return bracket, replace(calibration, sensor=sensor, model=model, warnings=warnings)
