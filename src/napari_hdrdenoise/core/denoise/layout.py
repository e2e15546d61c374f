"""An image as planes: its colours, or the four sites of a Bayer mosaic."""

from dataclasses import dataclass

import numpy as np

from ..imaging.filters import mirrored


@dataclass(frozen=True, eq=False)
class Plane:
    """The pixel (y, x) of a plane is at ``rows[y] + columns[x]`` in the flattened image."""

    rows: np.ndarray
    columns: np.ndarray

    def window(self, top: int, left: int, height: int, width: int) -> "Plane":
        """A part of the plane, mirrored where it reaches outside."""
        return Plane(_mirrored(self.rows, top, height), _mirrored(self.columns, left, width))

    def patches(self, corners: np.ndarray) -> "Plane":
        """The 8 x 8 patches at (P, 2) corners, as (P, 8) rows and columns."""
        return Plane(_mirrored(self.rows, corners[:, :1], 8), _mirrored(self.columns, corners[:, 1:], 8))

    def of(self, image: np.ndarray) -> np.ndarray:
        return image.ravel()[self.rows[..., :, None] + self.columns[..., None, :]]


def planes_of(shape: tuple[int, ...], period: int) -> list[Plane]:
    """One plane for each channel, and for each site of a mosaic with this period."""
    height, width, channels = (*shape, 1)[:3]
    return [
        Plane(
            np.arange(y, height, period) * width * channels, np.arange(x, width, period) * channels + channel
        )
        for y, x, channel in np.ndindex(period, period, channels)
    ]


def sample_corners(plane: Plane, most: int) -> np.ndarray:
    """Corners of patches spread over a plane."""
    room = np.maximum([len(plane.rows) - 7, len(plane.columns) - 7], 1)
    count = int(min(most, max(room.prod() // 12, min(room.prod(), 64))))
    return np.random.default_rng(0).integers(0, room, (count, 2))


def _mirrored(indices: np.ndarray, start: int | np.ndarray, count: int) -> np.ndarray:
    return indices[mirrored(start, count, len(indices))]
