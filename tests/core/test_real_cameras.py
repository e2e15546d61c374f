"""What real cameras do to a still scene is no motion, and must leave no patch, band or cast."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scenes import (
    SENSOR,
    TIMES,
    encoded_frames,
    linear_bracket,
    plain_merge,
    raw_bracket,
    rms,
    scene,
    smooth_noise,
    stated,
)
from scipy.ndimage import gaussian_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.noise.misfit import noise_sigma

SHAPE = (320, 384)
GREY = np.repeat(scene(SHAPE)[..., None], 3, axis=2)
RADIUS = np.hypot(*np.ogrid[-1:1:320j, -1:1:384j])[..., None] / np.sqrt(2)


def jpeg_like(view, seed):
    return stated(encoded_frames(view, seed=seed), TIMES, linear=False)


def quiet_raw(view, seed):
    return raw_bracket(view, seed=seed, sensor=replace(SENSOR, gain=0.2, read_noise=2))


def under(lights, make, truth=GREY):
    """A bracket whose frames each had their own light."""
    brackets = [make(truth * light, seed=seed) for seed, light in enumerate(lights)]
    return replace(brackets[0], frames=np.stack([each.frames[index] for index, each in enumerate(brackets)]))


def local_gain(result, truth=GREY):
    """The result over the truth, without the noise and the unit."""
    seen, true = (gaussian_filter(image, (5, 5, 0))[10:-10, 60:-10] for image in (result.image, truth))
    return seen / true / np.median(seen[..., 1] / true[..., 1])


def worst_cast(result):
    gain = local_gain(result)
    return np.percentile(np.abs(gain / gain[..., 1:2] - 1), 99)


def unevenness(result):
    return np.ptp(np.percentile(local_gain(result)[..., 1], (1, 99)))


def test_a_camera_that_clips_below_white_keeps_its_highlights():
    truth = scene(SHAPE, colour=True)
    frames = encoded_frames(truth)
    ceiling = np.random.default_rng(0).integers(-2, 3, frames.shape) + np.array([251, 247, 243])
    clipped = np.minimum(frames, ceiling).astype(np.uint8)
    clipped[:, :2, :2] = 255  # sharpening overshoots here and there
    result = plain_merge(stated(clipped, TIMES, linear=False))
    assert np.percentile(np.abs(local_gain(result, truth) - 1), 99) < 0.06
    assert result.metadata["moved"] < 0.01


def test_a_reference_that_is_nearly_black_does_not_decide():
    truth, times = scene(SHAPE, colour=True), (0.25, 1, 4, 16)
    frames = encoded_frames(truth, times)
    frames[0] = np.where(frames[0] < 12, [4, 0, 7], frames[0])  # crushed, and purple
    result = plain_merge(stated(frames, times, linear=False), reference=0)
    assert result.metadata["moved"] < 0.01
    assert rms(local_gain(result, truth) - 1) < 0.01


@pytest.mark.parametrize("make", [jpeg_like, linear_bracket])
def test_automatic_white_balance_gives_way_to_the_references(make):
    bracket = under([(0.92, 1, 1.1), 1, (1.1, 1, 0.86)], make)
    result = plain_merge(bracket)
    assert worst_cast(result) < 0.03 < 0.1 < worst_cast(plain_merge(bracket, method="likelihood"))
    assert result.metadata["moved"] < 0.01


def test_a_dark_reference_leaves_the_balance_to_the_frames_that_see():
    dim = GREY**0.3 / 30
    gain = local_gain(plain_merge(under([(1, 1, 0.85), (1, 1, 0.85), 1], jpeg_like, dim)), dim)
    assert np.median(gain[..., 2] / gain[..., 1]) == approx(1, abs=0.04)


@pytest.mark.parametrize("make", [jpeg_like, linear_bracket, raw_bracket])
def test_apertures_that_vignette_differently_leave_no_bands(make):
    result = plain_merge(under([1 + 0.15 * RADIUS**2, 1, 1 - 0.45 * RADIUS**2], make))
    assert worst_cast(result) < 0.04
    assert make is jpeg_like or unevenness(result) < 0.08  # vignetting also bends a recovered curve
    assert result.metadata["moved"] < 0.02


@pytest.mark.parametrize("make", [jpeg_like, linear_bracket, raw_bracket])
@pytest.mark.parametrize("frame", [0, 2])
def test_a_flash_in_one_frame_leaves_the_references_look_and_a_warning(make, frame):
    flash = 1 + np.exp(-3 * RADIUS**2) * (1.2, 1.5, 2.0)
    result = plain_merge(under([flash if index == frame else 1 for index in range(3)], make))
    assert worst_cast(result) < 0.06
    assert make is jpeg_like or unevenness(result) < 0.04
    assert any(f"frame {frame} is lit differently" in warning for warning in result.metadata["warnings"])


@pytest.mark.parametrize("make", [jpeg_like, linear_bracket, quiet_raw])
def test_a_misfit_that_cannot_be_matched_counts_in_the_sigma_but_not_as_noise(make):
    bright = GREY**0.3 / 12
    dapples = [np.exp(0.04 * smooth_noise(SHAPE, 5, seed))[..., None] for seed in (11, 12, 13)]
    bracket = under(dapples, make, bright)
    result = plain_merge(bracket, align="none")
    assert result.metadata["misfit"] == approx(0.04, rel=0.35)
    assert result.metadata["moved"] < 0.02
    added = (result.sigma**2 - noise_sigma(result) ** 2) / result.image**2
    assert np.median(added) == approx(result.metadata["misfit"] ** 2, rel=0.01)
    plain = plain_merge(bracket, align="none", method="likelihood")
    assert np.median(noise_sigma(result) / plain.sigma) == approx(1, abs=0.1)


def test_frames_align_on_the_still_ground_under_drifting_clouds():
    ground = scene(SHAPE) ** 0.3 / 12 * np.exp(0.3 * smooth_noise(SHAPE, 1, 3))
    clouds = 0.03 * np.exp(0.2 * smooth_noise((320, 420), 4, 4))
    views = [np.vstack([clouds[:220, 4 * step :][:, :384], ground[220:]]) for step in range(3)]
    result = plain_merge(under(views, linear_bracket, 1))
    assert np.abs([frame["motion"]["shift"] for frame in result.metadata["frames"]]).max() < 0.2


@pytest.mark.parametrize("step", [0, 3])
def test_hot_pixels_of_raw_are_removed_and_flagged_and_stars_stay(step):
    stars = np.zeros(SHAPE)
    stars[30:300:40, 40:360:40] = 0.15
    truth = GREY**0.5 / 40 + gaussian_filter(stars, 1.2)[..., None]
    views = [np.roll(truth, (index - 1) * step, axis=1) for index in range(3)]
    bracket, hot = under(views, raw_bracket, 1), np.s_[50:300:41, 20:360:41]
    clean = hdr.merge(bracket)
    for frame, seconds in zip(bracket.frames, TIMES, strict=True):
        frame[hot] += int(120 * seconds)
    result = hdr.merge(bracket)
    assert np.abs(result.image - clean.image)[20:-20, 10:-10].max() < 0.006  # a fifth of a hot pixel
    assert (result.flags[hot] & hdr.Flag.FILLED).all()
    assert result.image[stars > 0].mean() == approx(truth[stars > 0].mean(), rel=0.15)


def test_a_pictures_crushed_black_is_not_taken_for_a_photon_counters(data):
    sensor = hdr.calibrate(hdr.read_bracket(data / "still/charts"))
    assert sensor.black > 2
