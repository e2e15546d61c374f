from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scenes import (
    BALANCE,
    FULL,
    RGGB,
    SENSOR,
    TIMES,
    X_TRANS,
    plain_merge,
    psnr,
    raw_bracket,
    rms,
    scene,
    stated,
)
from scipy.ndimage import binary_dilation, binary_erosion, gaussian_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.colour import bayer, compand
from napari_hdrdenoise.core.colour.preview import colour_preview
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.types.source import Camera

QUIET = replace(SENSOR, gain=0.01, read_noise=0.5)
MOSAICS = [np.roll(RGGB, shift, (0, 1)) for shift in np.ndindex(2, 2)] + [X_TRANS]


@pytest.mark.parametrize("mosaic", MOSAICS)
def test_each_mosaic_gives_the_right_colours_at_odd_sizes(mosaic):
    truth = scene((131, 227), colour=True)
    image = plain_merge(raw_bracket(truth, mosaic, sensor=QUIET)).image
    assert np.median(np.abs(image / truth - 1)) < 0.012
    assert psnr(image, truth) > 48


def test_four_colours_go_through_their_matrix():
    truth, mosaic = scene(colour=True), np.array([[0, 1], [3, 2]])
    to_camera = np.array([[0.1, 0.8, 0.1], [0.45, 0.1, 0.45], [0.1, 0.45, 0.45], [0.45, 0.45, 0.1]])
    frames = expose(truth @ to_camera.T * FULL, TIMES, QUIET, mosaic=mosaic)
    bracket = stated(frames, TIMES, mosaic=mosaic, camera=Camera(np.ones(4), np.linalg.pinv(to_camera)))
    assert np.median(np.abs(plain_merge(bracket).image / truth - 1)) < 0.02


def test_hamilton_adams_agrees_with_its_formula():
    values = np.random.default_rng(0).random((bayer.SIDE, bayer.SIDE), np.float32)
    colours = np.tile(RGGB, (bayer.SIDE // 2,) * 2).astype(np.uint8)

    def along(axis):
        before2, before, after, after2 = (np.roll(values, shift, axis) for shift in (2, 1, -1, -2))
        curvature = 2 * values - before2 - after2
        return (before + after) / 2 + curvature / 4, abs(before - after) + abs(curvature)

    (vertical, rough_v), (horizontal, rough_h) = along(0), along(1)
    expected = np.where(colours == 1, values, np.where(rough_h < rough_v, horizontal, vertical))
    sites, inner = bayer.by_site(values), (slice(bayer.MARGIN, -bayer.MARGIN),) * 2
    green = bayer.colour_planes(sites, bayer.green_hamilton_adams(sites, 0), 0)[1].reshape(values.shape)
    np.testing.assert_allclose(green[inner], expected[inner], atol=1e-5)


def test_the_default_demosaic_beats_hamilton_adams():
    truth = scene(colour=True)
    default, plain = (
        plain_merge(raw_bracket(truth), demosaic=name).image for name in ("gradient", "hamilton-adams")
    )
    assert psnr(default, truth) > psnr(plain, truth) + 0.3


def test_companding_is_undone_exactly():
    values = np.float32([-3, -1e-3, 0, 1e-3, 0.5, 200])
    again = values.copy()
    compand.compress(again, np.float32(0.01))
    compand.expand(again, np.float32(0.01))
    assert again == approx(values, rel=1e-4)


@pytest.mark.parametrize("colour", [(1, 1, 1), (1, 0.4, 0.15), (0.2, 0.4, 1)], ids=["grey", "orange", "blue"])
@pytest.mark.parametrize(
    ("mosaic", "method"),
    [(RGGB, "gradient"), (RGGB, "hamilton-adams"), (RGGB, "linear"), (X_TRANS, "gradient")],
)
def test_sigma_holds_through_demosaicing_and_the_matrix(mosaic, method, colour):
    matrix = np.array([[1.7, -0.6, -0.1], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]])
    seen = np.broadcast_to(np.geomspace(0.003, 0.5, 256)[:, None] * colour, (256, 256, 3))
    bracket = raw_bracket(seen, mosaic)
    source = replace(bracket.source, camera=Camera(BALANCE, matrix))
    result = plain_merge(replace(bracket, source=source), align="none", demosaic=method)
    scores = (result.image - seen @ matrix.T) / result.sigma
    for half in np.split(scores[:, 8:-8], 2, axis=1):  # mostly below the companding's knee, and above it
        assert [rms(half[..., channel]) for channel in range(3)] == approx([1, 1, 1], abs=0.1)


def test_compressing_divides_the_sigma_by_the_slope_of_expanding():
    values, knee = np.float32([[-3, 0.002, 0.5, 200]]), np.float32(0.01)
    slope = (1 + np.abs(values) / knee) ** 0.75
    assert compand.compressed_variance(values, 2 * slope, knee) == approx(4, rel=1e-5)
    ends = values.ravel().copy()
    compand.compress(ends, knee)
    low, high = ends - np.float32(0.001), ends + np.float32(0.001)
    compand.expand(low, knee)
    compand.expand(high, knee)
    assert (high - low) / (0.002 * 4 * knee) == approx(slope[0], rel=0.01)


@pytest.mark.parametrize("mosaic", [RGGB, X_TRANS])
def test_a_disc_clipped_in_every_frame_is_neutral_bright_and_flagged(mosaic):
    disc = np.hypot(*np.ogrid[-128:128, -128:128]) < 30
    truth = scene(colour=True) + 8 * gaussian_filter(disc * 1.0, 3)[..., None]
    result = plain_merge(raw_bracket(truth, mosaic))
    inside = result.image[binary_erosion(disc, iterations=3)]  # past the demosaic's ringing
    rim = result.image[binary_dilation(disc, iterations=12) & ~disc]
    assert np.ptp(inside, axis=1).max() < 0.03 * inside.mean()
    assert inside.min() >= 0.97 * np.percentile(rim.mean(axis=1), 95)
    assert (result.flags[disc] & hdr.Flag.CLIPPED).all()


def test_a_channel_that_clips_early_leaves_no_tint():
    truth = np.broadcast_to(np.geomspace(0.01, 0.6, 256)[:, None], (256, 256, 3))
    bracket = raw_bracket(truth)
    np.minimum(bracket.frames[:, ::2, ::2], 3500, out=bracket.frames[:, ::2, ::2])
    np.testing.assert_allclose(plain_merge(bracket).image.mean(axis=0)[4:-4], truth[0, 4:-4], rtol=0.03)


def test_black_that_differs_by_site_leaves_no_grid():
    truth, black = scene(colour=True), np.array([[200, 230], [215, 260]])
    even = raw_bracket(truth / 20)
    frames = even.frames + np.tile(black - 200, (128, 128)).astype(np.uint16)
    uneven = stated(frames, TIMES, mosaic=RGGB, camera=even.source.camera, black=black, white=4095)
    np.testing.assert_allclose(plain_merge(uneven).image, plain_merge(even).image, rtol=0.02, atol=2e-5)


@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_raw_comes_out_upright(orientation, turns):
    truth = scene((200, 350), colour=True)  # several bands each way
    bracket = raw_bracket(truth, orientation=orientation)
    turned, stored = plain_merge(bracket), plain_merge(raw_bracket(truth))
    np.testing.assert_array_equal(turned.image, np.rot90(stored.image, turns))
    np.testing.assert_array_equal(turned.sigma, np.rot90(stored.sigma, turns))
    assert np.median(colour_preview(bracket, 0) / np.rot90(truth, turns)) == approx(1, abs=0.03)
