"""An image as planes, which are its colours or the four sites of a Bayer mosaic, and parts of those."""

from itertools import product

import numpy as np

from .filters import mirrored


def planes_of(image: np.ndarray, period: int = 1) -> list[np.ndarray]:
    """A view for each channel, and for each site of a mosaic with this period."""
    image = np.atleast_3d(image)
    return [image[y::period, x::period, c] for y, x, c in np.ndindex(period, period, image.shape[2])]


def window(planes: list[np.ndarray], top: int, left: int, height: int, width: int) -> np.ndarray:
    """The same part of each plane, as (C, height, width), mirrored where it reaches outside."""
    parts = np.empty((len(planes), height, width), planes[0].dtype)
    for plane, part in zip(planes, parts, strict=True):
        if 0 <= top <= plane.shape[0] - height and 0 <= left <= plane.shape[1] - width:
            part[:] = plane[top : top + height, left : left + width]
        else:
            rows, columns = mirrored(top, height, plane.shape[0]), mirrored(left, width, plane.shape[1])
            first = columns.min()
            plane[rows, first : columns.max() + 1].take(columns - first, axis=1, out=part, mode="clip")
    return parts


def sample_corners(shape: tuple[int, ...], most: int) -> np.ndarray:
    """The (P, 2) corners of 8 x 8 patches that are spread over a plane."""
    room = np.maximum([shape[0] - 7, shape[1] - 7], 1)
    count = int(min(most, max(room.prod() // 12, min(room.prod(), 64))))
    return np.random.default_rng(0).integers(0, room, (count, 2))


def patches_at(plane: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(P, 8, 8) patches."""
    whole = window([plane], 0, 0, *np.maximum(plane.shape, 8))[0] if min(plane.shape) < 8 else plane
    views = np.lib.stride_tricks.sliding_window_view(whole, (8, 8))
    return views[tuple(np.minimum(corners, np.array(views.shape[:2]) - 1).T)]


def busiest_window(image: np.ndarray, side: int) -> tuple[slice, slice]:
    """The rows and columns of the square with most contrast: a microscope's field is often nearly empty."""
    plane = np.nan_to_num(np.atleast_3d(image)[::4, ::4].mean(axis=2, dtype=float), posinf=0, neginf=0)
    starts = ({*range(0, size - side, side // 2), max(size - side, 0)} for size in image.shape[:2])
    top, left = max(
        product(*map(sorted, starts)),
        key=lambda at: plane[at[0] // 4 : (at[0] + side) // 4, at[1] // 4 : (at[1] + side) // 4].std(),
    )
    return slice(top, min(top + side, image.shape[0])), slice(left, min(left + side, image.shape[1]))
