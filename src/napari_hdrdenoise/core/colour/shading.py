"""Undo a lens's shading by the gain maps that a DNG holds."""

from collections.abc import Iterable

import numpy as np

from ..types.source import GainMap


def apply_gain_maps(maps: Iterable[GainMap], *images: np.ndarray) -> None:
    """Scale images on the sensor's grid in place, interpolating linearly at the pixels' centres."""
    for each in maps:
        down, across = (_weights(each, axis, images[0].shape[axis]) for axis in (0, 1))
        for colour in range(np.atleast_3d(images[0]).shape[2])[each.sites[2]]:
            gains = down @ each.gains[..., min(colour, each.gains.shape[2] - 1)] @ across.T
            for image in images:
                np.atleast_3d(image)[(*each.sites[:2], colour)] *= gains


def _weights(gain_map: GainMap, axis: int, size: int) -> np.ndarray:
    """(pixels, points): each point's share in each row or column. The grid's edge goes on outwards."""
    centres = (np.arange(size)[gain_map.sites[axis]] + 0.5) / size
    points = np.arange(gain_map.gains.shape[axis])
    places = np.clip((centres - gain_map.origin[axis]) / gain_map.spacing[axis], 0, points[-1])
    return np.maximum(1 - np.abs(places[:, None] - points), 0).astype(np.float32)
