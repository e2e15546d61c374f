"""The Moon and the Sun drift and turn, but keep their size.

The general alignment evens out two frames' histograms. Around a glow that clips further out in each longer
frame, that looks like a change of scale. Linear frames can be compared as they are.
"""

import numpy as np
import scipy

from ..align.motion import transform, translation
from ..align.pyramid import Pyramid
from ..align.register import outward

_POINTS = 40_000
_DARK = 0.02  # of the subject's light, what the frame's edge may hold
_CLEARLY_BETTER = 0.8


def on_dark_sky(pyramid: Pyramid) -> bool:
    """Whether the frame's edge is dark all round a bright subject."""
    image, floor = pyramid.levels[-1], pyramid.quantiles[0]
    edge = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    return bool(np.percentile(edge, 90) - floor < _DARK * (pyramid.quantiles[-8] - floor))


def without_zoom(pyramids: list[Pyramid], matrices: list[np.ndarray], reference: int) -> list[np.ndarray]:
    """The sorted frames' matrices, with each step made rigid unless the pixels clearly prefer a zoom."""
    rigid, to_frame = list(matrices), pyramids[0].to_frame(0)
    for side in outward(len(matrices), reference):
        anchor = reference
        for frame in side:
            step = matrices[frame] @ np.linalg.inv(matrices[anchor])
            if not np.allclose(step[:, :2], np.eye(3)[:, :2], atol=1e-9):
                start = np.linalg.solve(to_frame, step @ to_frame)
                if (found := _rigid(pyramids[anchor], pyramids[frame], start)) is not None:
                    step = to_frame @ found @ np.linalg.inv(to_frame)
            rigid[frame], anchor = (
                np.eye(3) if np.allclose(both := step @ rigid[anchor], np.eye(3)) else both,
                frame,
            )
    return rigid


def _rigid(anchor: Pyramid, frame: Pyramid, start: np.ndarray) -> np.ndarray | None:
    """By Gauss and Newton, with a gain and an offset between the frames. On the first level's pixels."""
    first, second = (np.nan_to_num(each.levels[0]) for each in (anchor, frame))
    slopes = np.array(np.gradient(first))
    light = np.maximum(first - anchor.quantiles[0], 0)
    weights = 1 / (light + 0.05 * light.mean() + 1e-30)
    telling = (np.hypot(*slopes) * weights * _unclipped(anchor)).ravel()
    best = np.argsort(-telling)[: min(10 * _POINTS, telling.size // 3)]
    points = np.transpose(np.unravel_index(best[:: len(best) // _POINTS + 1], first.shape))
    there = np.rint(transform(start, points)).astype(int)
    points = points[
        _unclipped(frame)[tuple(np.clip(there, 0, np.array(first.shape) - 1).T)]
        & _unclipped(anchor)[tuple(points.T)]
    ]
    if len(points) < 200:
        return None
    at, centre = tuple(points.T), points.mean(axis=0)
    (y, x), (down, right), weights = (points - centre).T, slopes[:, *at], weights[at]
    spline = scipy.ndimage.spline_filter(second, output=np.float32)

    def misses(matrix: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a gain and an offset leave, and the small shift and turn that would explain it."""
        values = scipy.ndimage.map_coordinates(spline, transform(matrix, points).T, prefilter=False)
        design = (
            np.transpose([first[at], np.ones(len(y)), down, right, right * y - down * x]) * trust[:, None]
        )
        terms = np.linalg.lstsq(design, values * trust)[0]
        left = (values - terms[0] * first[at] - terms[1]) * weights
        return left / terms[0], -terms[2:] / terms[0]

    (yy, yx), (xy, xx) = start[:2, :2]
    matrix = (
        translation(transform(start, centre)) @ _turn(np.arctan2(xy - yx, yy + xx)) @ translation(-centre)
    )
    trust = weights
    for _ in range(6):
        left, (*shift, angle) = misses(matrix, trust)
        trust = weights / np.hypot(1, left / (3 * np.median(np.abs(left)) + 1e-30))
        matrix = matrix @ translation(centre + shift) @ _turn(angle) @ translation(-centre)
    ours, theirs = (np.abs(misses(each, trust)[0]).mean() for each in (matrix, start))
    return matrix if _CLEARLY_BETTER * ours <= theirs else None


def _unclipped(pyramid: Pyramid) -> np.ndarray:
    """And clear of the edge."""
    low = pyramid.levels[0] < (0.8 * pyramid.quantiles[-1] if pyramid.clipped > 1e-4 else np.inf)
    return scipy.ndimage.binary_erosion(low, iterations=3)


def _turn(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
