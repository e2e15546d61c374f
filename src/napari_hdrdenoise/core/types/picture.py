"""Pictures: what a display shows, from any program."""

import numpy as np

from .radiance import as_radiance


def in_unit_range(picture: np.ndarray) -> np.ndarray:
    """As float32, with the full scale of 8 and 16 bits at 1. Any other type keeps its values."""
    picture = np.asarray(picture)
    values = as_radiance(picture).image
    if picture.dtype.kind == "u" and picture.dtype.itemsize <= 2:
        values /= np.iinfo(picture.dtype).max
    return values
