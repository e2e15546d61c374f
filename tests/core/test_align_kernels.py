"""The resampling and tracking kernels, each against a plain statement of it."""

import numpy as np
import pytest
from scenes import smooth_noise
from scipy.ndimage import map_coordinates, maximum_filter

from napari_hdrdenoise.core.align.lanczos import PHASES, interpolate, source_places
from napari_hdrdenoise.core.align.motion import Motion, transform
from napari_hdrdenoise.core.align.pyramid import TABLE_SIZE, Tone
from napari_hdrdenoise.core.align.track import Pair
from napari_hdrdenoise.core.simulate.shake import camera_move

SHAPE = (96, 112)


def lanczos_matrix(places, size):
    """Row i weighs a line of pixels for place i."""
    distance = np.arange(size) - places[:, None]
    weights = np.sinc(distance) * np.sinc(distance / 3) * (np.abs(distance) < 3)
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("with_flow", [False, True])
def test_resampling_is_lanczos_interpolation_that_spreads_clipping(with_flow):
    random = np.random.default_rng(0)
    image = random.random(SHAPE, np.float32)
    matrix = camera_move(SHAPE, (2.3, -4.6), 3) @ [[1, 0, 0], [0, 1, 0], [1e-4, -2e-4, 1]]
    flow = random.normal(size=(8, 9, 2)).astype(np.float32) if with_flow else None
    points = np.mgrid[20:70, 24:90].reshape(2, -1)
    wanted = transform(matrix, points.T).T
    if with_flow:
        wanted += [map_coordinates(flow[..., axis], points / 16, order=1) for axis in (0, 1)]
    y, x = np.rint(wanted * PHASES) / PHASES
    expected = np.einsum(
        "py,yx,px->p", lanczos_matrix(y, SHAPE[0]), image, lanczos_matrix(x, SHAPE[1]), optimize=True
    )
    expected[maximum_filter(image, 4, origin=-1)[y.astype(int), x.astype(int)] > 0.995] = np.inf

    places, rows, columns = source_places(
        Motion(matrix, flow, 16.0), SHAPE, (20, 70, 24, 90), np.empty(SHAPE, np.uint8)
    )
    planes = image[np.ix_(rows, columns)][None]
    values = interpolate(planes, places, np.zeros((1, 66), np.uint8), np.float32([0.995]))
    assert 0 < np.isinf(expected).mean() < 0.2
    np.testing.assert_allclose(values.ravel(), expected, atol=1e-5)


def plain_track(template, other, corner, side, search):
    """The best whole shift by correlation, then Lucas and Kanade's steps, blind to level and contrast."""

    def patch(image, shift, margin=0):
        return map_coordinates(
            image, np.indices((side + 2 * margin,) * 2) + (corner + shift - margin)[:, None, None], order=1
        )

    def centred(values):
        return (values - values.mean()).ravel()

    padded = patch(template, np.zeros(2), 1)
    norm = np.linalg.norm(centred(padded[1:-1, 1:-1]))
    unit = centred(padded[1:-1, 1:-1]) / norm
    slopes = np.array([centred(slope[1:-1, 1:-1]) / norm for slope in np.gradient(padded)])
    slopes -= np.outer(slopes @ unit, unit)
    normal = slopes @ slopes.T

    def correlation(shift):
        return np.corrcoef(unit, patch(other, shift).ravel())[0, 1]

    shifts = np.argwhere(np.ones((2 * search + 1,) * 2)) - float(search)
    shift = max(shifts, key=lambda shift: correlation(shift) - 0.002 * np.abs(shift).sum())
    for _ in range(5):
        moved, match = centred(patch(other, shift)), correlation(shift)
        step = np.linalg.solve(normal + 0.01 * np.trace(normal) * np.eye(2), slopes @ moved / (moved @ unit))
        shift = shift - np.clip(step, -1, 1)
        if np.abs(step).sum() < 0.03:
            break
    return shift, match, normal * side**2 / 6 * match**2 / (1 - match**2)


def test_tracking_is_a_search_by_correlation_and_then_lucas_and_kanade():
    template = 10 + smooth_noise(SHAPE, 2, 0)
    other = 3 + 0.5 * map_coordinates(
        template, np.indices(SHAPE) - np.reshape([1.7, -2.4], (2, 1, 1)), mode="mirror"
    )
    other += np.random.default_rng(1).normal(0, 0.05, SHAPE)
    unchanged = Tone(np.float32(0), np.float32(1000), (np.arange(TABLE_SIZE, dtype=np.float32) / 1000) ** 2)
    corners = np.mgrid[12:70:14, 12:90:19].reshape(2, -1).T
    pair = Pair(template.astype(np.float32), unchanged, other.astype(np.float32), unchanged)
    tracks = pair.track(np.eye(3), corners + 7.5, 16, 3)

    shifts, matches, precisions = zip(
        *(plain_track(template, other, corner, 16, 3) for corner in corners), strict=True
    )
    np.testing.assert_allclose(tracks.shifts, shifts, atol=1e-3)
    np.testing.assert_allclose(tracks.match, matches, atol=1e-4)
    np.testing.assert_allclose(tracks.precision, precisions, rtol=0.01, atol=0.1)
    np.testing.assert_allclose(tracks.shifts.mean(axis=0), [1.7, -2.4], atol=0.03)
