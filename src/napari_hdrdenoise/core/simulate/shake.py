"""A camera that shakes, and something that walks through its view."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from ..align.motion import transform, translation
from .drawing import texture


def camera_move(shape: tuple[int, ...], shift: tuple[float, float], degrees: float = 0) -> np.ndarray:
    """The matrix of a turn about the centre and then a shift, as `Motion` holds it."""
    centre, angle = (np.array(shape[:2]) - 1) / 2, np.radians(degrees)
    turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    return translation(centre + shift) @ turn @ translation(-centre)


def seen_after(scene: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The view in which each point of the scene lies at `matrix` of it."""
    points = np.moveaxis(np.indices(scene.shape[:2]), 0, -1)
    places = np.moveaxis(transform(np.linalg.inv(matrix), points), -1, 0)
    planes = [
        map_coordinates(plane, places, order=5, mode="mirror")
        for plane in np.moveaxis(np.atleast_3d(np.sqrt(scene)), 2, 0)
    ]
    return np.stack(planes, axis=2).reshape(scene.shape) ** 2


def hand_held(scene: np.ndarray, seed: int = 0) -> tuple[list[np.ndarray], np.ndarray]:
    """Three views, of which the middle is the scene's own geometry; and where the object is in any."""
    random, (height, width) = np.random.default_rng(seed), scene.shape[:2]
    y, x = np.ogrid[:height, :width]
    inside = np.hypot((y - height / 2) / (0.2 * height), (x - width / 2) / (0.1 * width)) < 1
    outline = gaussian_filter(1.0 * inside, 0.8)
    coat = 2 * np.median(scene) * np.exp(0.4 * texture((height, width), random, 1.5))
    views, moving = [], np.zeros((height, width), bool)
    for step in (-1, 0, 1):
        cover, colour = (np.roll(part, (3 * step, width // 14 * step), (0, 1)) for part in (outline, coat))
        moving |= cover > 0.02
        if scene.ndim == 3:
            cover, colour = cover[..., None], colour[..., None] * (1.5, 0.7, 0.5)
        view = scene + cover * (colour - scene)
        down, right, turn = random.uniform(-1, 1, 3)
        move = camera_move(scene.shape, (6 * down, 6 * right), turn / 2)
        views.append(seen_after(view, move) if step else view)
    return views, moving
