"""The usual route through the stages. A `StarField` departs from it in places."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.align.local import with_local_flow
from ...core.align.motion import Motion, transform
from ...core.align.pyramid import Pyramid
from ...core.align.warp import Registered
from ...core.calibrate import Calibration, calibrate_sorted
from ...core.calibrate.fading import fading_warnings
from ...core.compute.parallel import stage
from ...core.ghosts.detect import find_ghosts
from ...core.ghosts.handover import fade_colours_together
from ...core.ghosts.match import match_tones
from ...core.merge.matching import Matching
from ...core.noise.patches import Locate
from ...core.types.bracket import Bracket, frame_name
from .lineup import Lineup

_UNEVEN = 1.5  # a frame's greatest gain over its least
_MUCH_LEFT_OUT = 0.3


class Verdict(NamedTuple):
    trust: np.ndarray | None  # (N, Y, X) uint8; None if every sample counts in full
    moved: np.ndarray | None = None  # (Y, X): where leaving a frame out mattered
    matching: Matching | None = None
    misfit: float = 0.0  # the share of the signal by which matched frames still err
    warnings: tuple[str, ...] = ()


class CameraScene:
    """Frames align on their detail, and what moved between them leaves ghosts."""

    point_sources = False  # whether light must be kept pixel for pixel, rather than edges kept sharp
    drops_strays = True  # frames that cannot be aligned

    def calibrate(self, lineup: Lineup, response: str, quick: bool) -> tuple[Lineup, Calibration]:
        follow = follower(lineup)
        found = calibrate_sorted(lineup.bracket, lineup.known, follow, response=response, quick=quick)
        fading = fading_warnings(lineup.bracket, found.sensor, follow)
        return lineup, replace(found, warnings=found.warnings + fading)

    def refine(self, lineup: Lineup, pyramids: list[Pyramid]) -> list[Motion]:
        """Each frame's motion, with what the camera's own leaves."""
        stage("Aligning")
        return with_local_flow(pyramids, lineup.matrices, lineup.reference)

    def judge(
        self, lineup: Lineup, registered: Registered, strays: float, forced: np.ndarray | None
    ) -> Verdict:
        """What to merge. `forced` pixels get the reference alone."""
        (frames, model, covered, _), mosaic, reference = registered, lineup.bracket.mosaic, lineup.reference
        matching, misfit = match_tones(frames, model, mosaic, reference, covered)
        trust, moved = find_ghosts(frames, model, mosaic, reference, (matching, misfit), covered, forced)
        warnings = tuple(_odd_frames(lineup.bracket, matching, trust))
        trust = fade_colours_together(frames, model, strays, matching.ceilings, trust)
        return Verdict(trust, moved, matching, misfit.share, warnings)


def _odd_frames(bracket: Bracket, matching: Matching, trust: np.ndarray | None) -> Iterator[str]:
    for index, gains in enumerate(matching.lighting):
        name, (least, most) = frame_name(bracket, index), np.percentile(gains[len(gains) // 2], (2, 98))
        if most > _UNEVEN * least:
            yield f"{name} is lit differently, as by a flash or its aperture, and was matched to the rest."
        if trust is not None and (share := np.mean(trust[index, ::8, ::8] == 0)) > _MUCH_LEFT_OUT:
            yield f"{share:.0%} of {name} was left out: things moved, or the light changed."


def follower(lineup: Lineup) -> Locate | None:
    """How calibration finds the reference's points in each frame. None if nothing moved."""
    still = all(Motion(matrix).still for matrix in lineup.matrices)
    return None if still else partial(_follow, lineup.matrices)


def _follow(
    matrices: list[np.ndarray], frame: int, y: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return tuple(transform(matrices[frame], np.stack([y, x], axis=1)).T)
