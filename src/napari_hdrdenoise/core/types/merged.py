"""What every merge method returns."""

from dataclasses import dataclass

import numpy as np
import scipy

from .radiance import Flag


@dataclass(frozen=True, eq=False)
class Merged:
    """Radiance on the sensor's own grid, as a signal of the shortest exposure. Still a mosaic, if it was."""

    image: np.ndarray
    sigma: np.ndarray
    flags: np.ndarray  # (Y, X)


def fill_missing(merged: Merged, mosaic: np.ndarray | None) -> None:
    """Give each value that no frame had its nearest neighbour's of that colour, with an error as large."""
    if not np.bitwise_or.reduce(merged.flags, axis=None) & Flag.FILLED.value:
        return
    rows, columns = (1, 1) if mosaic is None else mosaic.shape
    image, sigma = np.atleast_3d(merged.image), np.atleast_3d(merged.sigma)
    for y, x, channel in np.ndindex(rows, columns, image.shape[2]):
        values, errors = image[y::rows, x::columns, channel], sigma[y::rows, x::columns, channel]
        missing = np.isnan(values)
        if missing.all():
            values[:], errors[:] = 0, 1
        elif missing.any():
            indices = scipy.ndimage.distance_transform_edt(
                missing, return_distances=False, return_indices=True
            )
            nearest = tuple(indices[:, missing])
            values[missing], errors[missing] = values[nearest], np.hypot(values[nearest], errors[nearest])
