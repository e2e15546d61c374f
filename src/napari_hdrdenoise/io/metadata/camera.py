"""A camera's colours, from whichever of the usual facts its file gives."""

import numpy as np

from ...core.imaging.srgb import SRGB_TO_XYZ
from ...core.types.source import Camera


def camera_from(
    colours: int,
    as_shot: np.ndarray | None,
    *,
    from_xyz: np.ndarray | None = None,
    to_srgb: np.ndarray | None = None,
    names: str = "RGB",
) -> tuple[Camera, tuple[str, ...]]:
    """The camera, and notes on what had to be assumed.

    `as_shot` holds white balance factors, `from_xyz` is (colours, 3) and `to_srgb` (3, colours).
    Any of them may be absent or all zero. `names` has a letter for each filter's colour.
    """
    notes = []
    daylight = None
    if from_xyz is not None and _invertible(from_xyz):
        from_srgb = from_xyz @ SRGB_TO_XYZ
        if (white := from_srgb.sum(axis=1)).min() > 0:
            daylight = 1 / white
            if to_srgb is None or not _invertible(to_srgb):
                to_srgb = np.linalg.pinv(from_srgb / white[:, None])
    if to_srgb is None or not _invertible(to_srgb):
        notes.append("no colour matrix is known for this camera, so colours are the sensor's own")
        ideal = np.array([_IDEAL_FILTERS.get(name, (0, 1, 0)) for name in names[:colours]], float)
        to_srgb = np.linalg.pinv(ideal / ideal.sum(axis=1, keepdims=True))  # the identity, for RGB
    if as_shot is None or len(as_shot) != colours or not (np.isfinite(as_shot) & (as_shot > 0)).all():
        notes.append(f"no white balance is stated, so {'none' if daylight is None else 'daylight'} is used")
        as_shot = np.ones(colours) if daylight is None else daylight
    to_srgb = to_srgb / to_srgb.sum(axis=1, keepdims=True)
    return Camera(as_shot / as_shot.min(), to_srgb, daylight=daylight), tuple(notes)


_IDEAL_FILTERS = {"R": (1, 0, 0), "B": (0, 0, 1), "C": (0, 1, 1), "M": (1, 0, 1), "Y": (1, 1, 0)}


def _invertible(matrix: np.ndarray) -> bool:
    return bool(np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == 3)
