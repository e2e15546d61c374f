"""Demosaicing of any colour filter pattern, such as X-Trans or four colours.

All sites together give a full-resolution guide, and each colour's difference from it is smooth.
"""

import numpy as np
import scipy

_WIDTHS = (0.6, 0.9)  # pixels: for a colour that holds half of the sites or more, and for a rarer one


def spread_colours(values: np.ndarray, colours: np.ndarray, count: int) -> np.ndarray:
    """(count, Y, X) weighted means of each colour's nearby sites."""
    planes = np.empty((count, *values.shape), np.float32)
    for colour, plane in enumerate(planes):
        sites = (colours == colour).astype(np.float32)
        width = _WIDTHS[int(sites.mean() < 0.45)]
        total, weight = (
            scipy.ndimage.gaussian_filter(part, width, radius=3) for part in (values * sites, sites)
        )
        plane[:] = total / np.maximum(weight, 1e-20)
    return planes


def demosaic_any(values: np.ndarray, colours: np.ndarray, count: int) -> np.ndarray:
    """(count, Y, X) planes that keep each site's own value."""
    planes = spread_colours(values, colours, count)
    shares = np.bincount(colours.ravel(), minlength=count) / colours.size
    guide = planes[shares.argmax()] if shares.max() >= 0.45 else planes.mean(axis=0)
    for _ in range(3):
        differences = spread_colours(values - guide, colours, count)
        guide = values - np.take_along_axis(differences, colours[None], axis=0)[0]
    return guide + differences
