"""How a frame has moved. Points are (y, x), with pixel centres at whole numbers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy


@dataclass(frozen=True, eq=False)
class Motion:
    """Where a frame shows each point of the reference: at ``matrix`` of it, plus the local flow."""

    matrix: np.ndarray = field(default_factory=lambda: np.eye(3))
    flow: np.ndarray | None = None  # (rows, columns, 2), at multiples of `spacing`
    spacing: float = 1.0

    @property
    def still(self) -> bool:
        return self.flow is None and np.array_equal(self.matrix, np.eye(3))

    def whole_shift(self, mosaic: np.ndarray | None) -> np.ndarray | None:
        """The shift, if the motion is one by whole pixels that keeps the mosaic in phase."""
        period = 1 if mosaic is None else np.array(mosaic.shape)
        shift = np.rint(self.matrix[:2, 2] / period).astype(int) * period
        return shift if self.flow is None and np.array_equal(self.matrix, translation(shift)) else None


def transform(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(..., 2) points through a homography."""
    mapped = np.einsum("ij,...j->...i", matrix[:, :2], points) + matrix[:, 2]
    return mapped[..., :2] / mapped[..., 2:]


def moved(motion: Motion, points: np.ndarray) -> np.ndarray:
    """(P, 2) points through a motion, its flow too."""
    places = transform(motion.matrix, points)
    if motion.flow is None:
        return places
    nodes, flows = (points / motion.spacing).T, np.moveaxis(motion.flow, 2, 0)
    return places + np.transpose(
        [scipy.ndimage.map_coordinates(f, nodes, order=1, mode="nearest") for f in flows]
    )


def translation(shift: np.ndarray) -> np.ndarray:
    return np.array([[1, 0, shift[0]], [0, 1, shift[1]], [0, 0, 1]], float)


def corners(shape: tuple[int, ...]) -> np.ndarray:
    return np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (np.array(shape[:2]) - 1.0)


def centre_shift(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    centre = corners(shape).mean(axis=0)
    return transform(matrix, centre) - centre


def describe_motion(motion: Motion, shape: tuple[int, ...]) -> dict[str, Any]:
    """For the report: the shift, rotation and scale at the frame's centre, and the greatest local flow."""
    centre = corners(shape).mean(axis=0)
    (yy, xy), (yx, xx) = transform(motion.matrix, centre + np.eye(2)) - transform(motion.matrix, centre)
    return {
        "shift": centre_shift(motion.matrix, shape).round(3).tolist(),
        "rotation": round(float(np.degrees(np.arctan2(xy - yx, yy + xx))), 4),
        "scale": round(float(np.sqrt(abs(yy * xx - xy * yx))), 6),
        "local": 0.0 if motion.flow is None else round(float(np.hypot(*motion.flow.T).max()), 2),
        "matrix": motion.matrix.tolist(),
    }
