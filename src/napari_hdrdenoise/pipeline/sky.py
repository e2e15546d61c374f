"""The steps that only a star field takes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.calibrate import Calibration
from ..core.calibrate.steps import Steps
from ..core.compute.parallel import run
from ..core.noise.model import frame_model
from ..core.sky.levels import level_sky, measure_skies, sky_black, sky_changes, with_sky_noise
from ..core.sky.match import match_stars
from ..core.sky.stars import Stars, find_stars, grey
from ..core.types.bracket import Bracket
from ..core.types.sensor import Sensor


def stars_of(bracket: Bracket, reference: int, *, calibrated: bool) -> list[Stars]:
    """Each frame's stars, if this is a star field in scientific data or in RAW with calibration frames."""
    encoded = bracket.linear is False or (bracket.linear is None and bracket.frames.dtype == np.uint8)
    if encoded or (bracket.source.camera and not calibrated):
        return []
    shape, neighbour = (
        bracket.frames.shape[1:3],
        reference + 1 if reference + 1 < len(bracket) else reference - 1,
    )
    image = grey(bracket.frames[reference], bracket.mosaic)
    for binning in (
        1,
        2,
        4,
    ):  # wide stars show only when binned, and cosmic rays can pass for stars until then
        own = find_stars(image, binning)
        narrow = own.width < 2.6 * binning or binning == 4
        if (
            narrow
            and own.fill(shape)
            and match_stars(own, _stars_in(bracket, binning, bracket.frames[neighbour]), shape) is not None
        ):
            return run(partial(_stars_in, bracket, binning), bracket.frames)
    return []


def _stars_in(bracket: Bracket, binning: int, frame: np.ndarray) -> Stars:
    return find_stars(grey(frame, bracket.mosaic), binning)


def calibrate_sky(
    bracket: Bracket,
    matrices: list[np.ndarray],
    steps: Steps,
    sensor: Sensor | None,
    white: float | None,
    calibrate: Callable[..., Calibration],
) -> tuple[Bracket, Calibration]:
    """With the exposure steps that the stars give, even out the sky, and then measure the rest as usual."""
    given, warnings = sensor or Sensor(), []

    top = white or np.inf
    if (skies := measure_skies(bracket, matrices, steps, top)) is None:
        return bracket, calibrate(bracket, sensor, known_steps=steps)

    def with_black(black: float | None) -> Calibration:
        levelled, ceiling = level_sky(bracket, skies - (black or 0), steps, top, darkest=False)
        return calibrate(levelled, replace(given, black=black, white=white and ceiling), known_steps=steps)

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
    model = frame_model(
        bracket,
        replace(calibration.sensor, white=white and top),
        model.exposures,
        top - black if white else model.full,
    )
    if given.read_noise is None or changed:
        model = with_sky_noise(
            bracket.frames, model, 1 if bracket.mosaic is None else bracket.mosaic.shape[1]
        )
    return bracket, replace(
        calibration,
        sensor=replace(calibration.sensor, white=white),
        model=model,
        warnings=warnings or calibration.warnings,
    )
