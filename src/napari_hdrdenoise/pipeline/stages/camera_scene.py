"""The usual route through the stages. A `StarField` departs from it in places."""

from functools import partial

import numpy as np

from ...core.align.local import with_local_flow
from ...core.align.motion import Motion, transform
from ...core.align.pyramid import Pyramid
from ...core.align.warp import Registered
from ...core.calibrate import Calibration, calibrate_sorted
from ...core.compute.parallel import stage
from ...core.ghosts.detect import find_ghosts
from ...core.ghosts.handover import fade_colours_together
from ...core.noise.patches import Locate
from .lineup import Lineup


class CameraScene:
    """Frames align on their detail, and what moved between them leaves ghosts."""

    point_sources = False  # whether light must be kept pixel for pixel, rather than edges kept sharp
    drops_strays = True  # frames that cannot be aligned

    def match(self, anchor: int, frame: int) -> np.ndarray | None:
        """The matrix between two sorted frames, if the route has a better way to it than by their detail."""
        return None

    def calibrate(self, lineup: Lineup, response: str, quick: bool) -> tuple[Lineup, Calibration]:
        follow = follower(lineup)
        return lineup, calibrate_sorted(lineup.bracket, lineup.known, follow, response=response, quick=quick)

    def refine(self, lineup: Lineup, pyramids: list[Pyramid]) -> list[Motion]:
        """Each frame's motion, with what the camera's own leaves."""
        stage("Aligning")
        return with_local_flow(pyramids, lineup.matrices, lineup.reference)

    def judge(
        self, lineup: Lineup, registered: Registered, misfit: float, forced: np.ndarray | None
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The trust of each sample, and where any was left out. `forced` pixels get the reference alone."""
        frames, model, covered, _ = registered
        trust, moved = find_ghosts(frames, model, lineup.bracket.mosaic, lineup.reference, covered, forced)
        return fade_colours_together(frames, model, misfit, trust), moved


def follower(lineup: Lineup) -> Locate | None:
    """How calibration finds the reference's points in each frame. None if nothing moved."""
    still = all(Motion(matrix).still for matrix in lineup.matrices)
    return None if still else partial(_follow, lineup.matrices)


def _follow(
    matrices: list[np.ndarray], frame: int, y: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return tuple(transform(matrices[frame], np.stack([y, x], axis=1)).T)
