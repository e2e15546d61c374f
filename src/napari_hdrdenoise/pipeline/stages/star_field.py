"""The route of a star field: which frames belong to the night, and where each one lies."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.align.pyramid import build_pyramid
from ...core.align.register import match_frames
from ...core.align.warp import Registered
from ...core.calibrate.clipping import clipping_level
from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.sky.lights import Lights, Look, aperture, look_at
from ...core.sky.match import Placement, match_stars, refine
from ...core.sky.stack import in_turn
from ...core.sky.stars import Stars, find_stars, grey
from ...core.types.bracket import Bracket, frame_name, stated_exposures, take, with_warnings
from ...io.brackets.folders import listed, natural_key
from ..options import MergeOptions
from .camera_scene import CameraScene, Verdict
from .lineup import Lineup

_SHARPEST_FWHM = 1.8  # pixels: stars that are sharper can pass for hot pixels
_OF_THE_SKY = re.compile(r"(RA|OBJCTRA|AIRMASS) *=|CTYPE1 *= *'RA|(IMAGETYP|FRAME) *= *'(light|object)", re.I)
_TRAILED = 1.7  # times the usual length of a star, and times its own width


class StarField(CameraScene):
    """A night is stacked by `stack_night`. This serves the other methods, and previews."""

    point_sources = True

    def judge(
        self, lineup: Lineup, registered: Registered, strays: float, forced: np.ndarray | None
    ) -> Verdict:
        if forced is None:
            return Verdict(registered.covered)
        return super().judge(lineup, registered, strays, forced)


@dataclass(frozen=True, eq=False)
class Survey:
    """The frames of a night that show the same stars."""

    lineup: Lineup
    lights: Lights
    looks: list[Look]
    placements: list[Placement]
    anchor: Stars  # on the result's pixels
    radius: float  # of the apertures

    def take(self, order: np.ndarray) -> "Survey":
        return replace(
            self,
            lineup=self.lineup.take(order),
            lights=self.lights.take(order),
            looks=[self.looks[at] for at in order],
            placements=[self.placements[at] for at in order],
        )

    def without(self, unwanted: np.ndarray, cause: str) -> "Survey":
        """The reference stays."""
        unwanted = unwanted & (np.arange(len(unwanted)) != self.lineup.reference)
        if not unwanted.any():
            return self
        noted = self.noting(f"Left out {self.names(unwanted)}: {cause}.")
        return noted.take(np.flatnonzero(~unwanted))

    def noting(self, *warnings: str) -> "Survey":
        return replace(
            self, lineup=replace(self.lineup, bracket=with_warnings(self.lineup.bracket, *warnings))
        )

    def names(self, chosen: np.ndarray) -> str:
        """Frames with no file go by their place in the bracket that was given."""
        bracket, indices = self.lineup.bracket, self.lineup.indices
        names = (
            frame_name(bracket, at) if bracket.source.shots[at].file else f"frame {indices[at]}"
            for at in np.flatnonzero(chosen).tolist()
        )
        return listed(map(Path, names), most=20)


def moments(lineup: Lineup) -> np.ndarray:
    """Each frame's mid-time or, if that is not stated, its place among the files' names."""
    shots = lineup.bracket.source.shots
    times = np.array(
        [np.nan if each.start is None else each.start + (each.seconds or 0) / 2 for each in shots]
    )
    if np.isfinite(times).all() and len(np.unique(times)) == len(times):
        return times
    keys = [
        (natural_key(Path(each.file or "")), each.page or 0, at)
        for each, at in zip(shots, lineup.indices, strict=True)
    ]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__)).astype(float)


def survey_night(lineup: Lineup, options: MergeOptions, grid: Bracket | None) -> Survey | None:
    """None unless this is a star field, in scientific data or in RAW with calibration frames.

    `grid` is a frame from outside the bracket, whose geometry the result is to have.
    """
    bracket, shape = lineup.bracket, lineup.bracket.frames.shape[1:3]
    encoded = bracket.linear is False or (bracket.linear is None and bracket.frames.dtype == np.uint8)
    odd_colours = bracket.mosaic is not None and bracket.mosaic.max() > 2
    if encoded or odd_colours or (bracket.source.camera and not lineup.corrections):
        return None
    stage("Finding stars")
    if (found := _recognise(Lights(bracket, lineup.corrections, None), lineup.reference)) is None:
        return None
    lights, probe = found
    white = lineup.corrections.white if lineup.corrections else lineup.known and lineup.known.white
    lights, radius = replace(lights, white=white or _white_of(bracket)), aperture(probe)
    size = int(np.prod(shape))
    looks = list(in_turn(lambda at: look_at(lights, at, probe.binning, radius), range(len(bracket)), size))

    if options.reference is None:
        lineup = replace(lineup, reference=_good_reference(lineup, looks))
    elif looks[lineup.reference].blank:
        raise InputError(
            f"{frame_name(bracket, lineup.reference)}: it is blank, and cannot be the reference."
        )
    anchor, still = looks[lineup.reference].stars, Placement(np.eye(3), shape)
    if grid is not None:
        anchor = look_at(Lights(grid, None, None, lights.stuck), 0, probe.binning, radius).stars
    elif len(anchor.places) < len(probe.places) / 10:
        return None
    survey = Survey(lineup, lights, looks, [still] * len(looks), anchor, radius)
    survey = survey.without(np.array([look.blank for look in looks]), "blank")
    survey = survey.without(_trailed(survey.looks), "the stars are trailed")
    if options.align != "none":
        stage("Aligning")
        placements = _place(survey, grid is None)
        lost = np.array([each is None for each in placements])
        if lost[survey.lineup.reference]:
            raise InputError(f"{(grid or bracket).source.name}: it does not show the frames' stars.")
        survey = replace(survey, placements=[each or still for each in placements])
        survey = survey.without(lost, "the stars are hidden or others, and could not be aligned")
    drift = np.ptp([each(np.divide(shape, 2)) for each in survey.placements], axis=0).max()
    if drift < 2 and survey.looks[survey.lineup.reference].fwhm < _SHARPEST_FWHM:
        survey = replace(survey, lights=replace(survey.lights, stuck=None))  # stars stayed put too
    return survey


def _recognise(lights: Lights, reference: int) -> tuple[Lights, Stars] | None:
    """Whether two frames show one field of stars; if so, the lights with hot pixels, and one's stars."""
    count, mosaic, shape = len(lights.bracket), lights.bracket.mosaic, lights.bracket.frames.shape[1:3]
    # In a long night, any one frame may be spoilt.
    probes = [reference, *([count // 4, 3 * count // 4] if count > 4 else [])]
    cleaned, expected = None, any(map(_OF_THE_SKY.match, lights.bracket.source.shots[reference].header))

    def image(source: Lights, index: int) -> np.ndarray:
        return grey(source.load(index)[0], mosaic)

    for probe in probes:
        first = image(lights, probe)
        # Wide stars show only when binned, and cosmic rays can pass for stars until then.
        for binning in (1, 2, 4):
            if not find_stars(first, binning).fill(shape, expected):
                continue
            cleaned = cleaned or lights.with_stuck_pixels()
            own = find_stars(image(cleaned, probe), binning)
            if not own.fill(shape, expected) or (own.width >= 2.6 * binning and binning < 4):
                continue
            for other in (at for at in (probe + 1, probe - 1) if 0 <= at < count):
                if match_stars(own, find_stars(image(cleaned, other), binning), shape):
                    return cleaned, own
    return None


def _white_of(bracket: Bracket) -> float | None:
    """From the longest frames that are not blank."""
    count = len(bracket)
    while count > 1 and not np.nanstd(np.nan_to_num(bracket.frames[count - 1][::16, ::16])):
        count -= 1
    return clipping_level(take(bracket, range(count)) if count < len(bracket) else bracket)


def _trailed(looks: list[Look]) -> np.ndarray:
    lengths, widths = np.array([(look.stars.length, look.stars.width) for look in looks]).T
    drawn_out = (lengths / widths) ** 2 > _TRAILED
    return drawn_out & (lengths > _TRAILED * np.median(lengths)) & (len(looks) > 3)


def _good_reference(lineup: Lineup, looks: list[Look]) -> int:
    """Of the frames as long as the middle one, a sound one from the middle of the night."""
    stated, counts = stated_exposures(lineup.bracket), np.array([len(look.stars.places) for look in looks])
    middle = np.arange(len(looks)) == lineup.reference
    alike = middle if stated is None else middle | np.isclose(stated, stated[lineup.reference], 0.02, 0)
    sound = (counts >= max(0.8 * np.median(counts[alike]), counts.max() / 10)) & ~_trailed(looks)
    if not (alike & sound).any():
        return int(np.argmax(counts))
    ranks = np.argsort(np.argsort(moments(lineup)))
    chosen = np.flatnonzero(alike & sound)
    return int(chosen[np.argmin(np.abs(ranks[chosen] - np.median(ranks[alike]) + 0.1))])


def _place(survey: Survey, on_reference: bool) -> list[Placement | None]:
    """By the reference's stars; else by way of the frame that is nearest in exposure."""
    looks, bracket, reference = survey.looks, survey.lineup.bracket, survey.lineup.reference
    shape, stated = bracket.frames.shape[1:3], stated_exposures(bracket)
    placements = list(
        in_turn(lambda at: match_stars(survey.anchor, looks[at].stars, shape), range(len(looks)), 1)
    )
    if on_reference:
        placements[reference] = Placement(np.eye(3), shape)
    for at in sorted(range(len(looks)), key=lambda at: abs(at - reference)):
        placed = [(abs(other - at), other, each) for other, each in enumerate(placements) if each]
        if placements[at] or not placed:
            continue
        _, other, known = min(placed)
        step = match_stars(looks[other].stars, looks[at].stars, shape)
        matrix = step and step.matrix
        # A frame too short to show stars is there for a bright core, which aligns it too.
        if step is None and at < other and (stated is None or not stated[at] > stated[reference] / 2):
            long, short = (build_pyramid(survey.lights.load(each)[0], bracket.mosaic) for each in (other, at))
            matrix = match_frames(long, short, longer_first=True)
        if matrix is not None:
            rough = Placement(matrix @ known.matrix, shape, known.terms)
            everywhere = np.ones(len(survey.anchor.places), bool)
            placements[at] = (step and refine(rough, survey.anchor, looks[at].stars, everywhere)) or rough
    return placements
