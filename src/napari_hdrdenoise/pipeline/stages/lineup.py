"""The first stage: frames sorted, with a reference among them and their corrections planned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Self

import numpy as np

from ...core.calibrate import sort_and_tidy
from ...core.calibration_frames import Corrections, apply_corrections, plan_corrections
from ...core.errors import InputError
from ...core.types.bracket import Bracket, frame_name, take
from ...core.types.sensor import Sensor
from ..options import MergeOptions

_MOST_CLIPPED = 0.25  # of a reference: what it clips must come from other moments


@dataclass(frozen=True, eq=False)
class Lineup:
    bracket: Bracket  # from short to long
    indices: np.ndarray  # each frame's place in the bracket that was given
    reference: int
    matrices: list[np.ndarray]  # from the reference's points to each frame's
    known: Sensor | None  # what the user and the calibration frames say of the sensor
    corrections: Corrections | None

    def take(self, order: Sequence[int] | np.ndarray) -> Self:
        """Some of the frames, in another order. The reference must be among them."""
        return replace(
            self,
            bracket=take(self.bracket, order),
            indices=self.indices[order],
            reference=list(order).index(self.reference),
            matrices=[self.matrices[index] for index in order],
            corrections=self.corrections and self.corrections.take(np.asarray(order)),
        )

    def corrected(self) -> Self:
        """With the calibration frames applied."""
        bracket, known = apply_corrections(self.bracket, self.known, self.corrections)
        return replace(self, bracket=bracket, known=known)

    def about(self, reference: int) -> Self:
        """The same, seen from another reference."""
        matrices = (matrix @ np.linalg.inv(self.matrices[reference]) for matrix in self.matrices)
        exact = [np.eye(3) if np.allclose(matrix, np.eye(3)) else matrix for matrix in matrices]
        return replace(self, reference=reference, matrices=exact)


def line_up(given: Bracket, options: MergeOptions) -> Lineup:
    wanted = None if options.reference is None else find_frame(given, options.reference)
    bracket, indices = sort_and_tidy(given)
    bracket, sensor, corrections = plan_corrections(bracket, options.sensor)
    reference = _middle(bracket) if wanted is None else list(indices).index(wanted)
    return Lineup(bracket, indices, reference, [np.eye(3)] * len(bracket), sensor, corrections)


def _middle(bracket: Bracket) -> int:
    """The middle frame, or the next shorter one that is not largely clipped."""
    step = max(1, min(bracket.frames.shape[1:3]) // 100) | 1

    def sample(at: int) -> np.ndarray:
        return np.nan_to_num(bracket.frames[at][::step, ::step], posinf=0)

    index = (len(bracket) - 1) // 2
    top = 0.98 * max(sample(at).max() for at in (index, len(bracket) - 1))
    allowed = _MOST_CLIPPED + np.mean(sample(0) >= top)  # what the shortest frame clips, no choice can mend
    while index > 0 and np.mean(sample(index) >= top) > allowed:
        index -= 1
    return index


def find_frame(bracket: Bracket, reference: int | str | PathLike[str]) -> int:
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
