"""Fill the gaps in an image with the nearest values."""

import numpy as np
import scipy

from ..types.merged import Merged
from ..types.radiance import Flag


def filled(image: np.ndarray) -> np.ndarray:
    """With the nearest whole pixel in place of each that is not finite."""
    if (finite := np.isfinite(image)).all():
        return image
    holes = np.asarray(~np.atleast_3d(finite).all(axis=2))
    if holes.all():
        return np.zeros_like(image)
    return image[tuple(_nearest_known(holes))]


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
            indices = _nearest_known(missing)
            nearest = tuple(indices[:, missing])
            values[missing], errors[missing] = values[nearest], np.hypot(values[nearest], errors[nearest])


def _nearest_known(missing: np.ndarray) -> np.ndarray:
    return scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
