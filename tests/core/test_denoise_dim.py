"""The denoiser on photon-starved and flawed images: it keeps the light, and never harms."""

import logging

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scenes import rms, smooth_noise
from scipy.ndimage import gaussian_filter, maximum_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.denoise.defects import blank_areas, mend_outliers
from napari_hdrdenoise.core.denoise.light import keep_light
from napari_hdrdenoise.core.denoise.smoothing import HELD_OUT
from napari_hdrdenoise.core.denoise.stabilise import Stabiliser
from napari_hdrdenoise.core.denoise.tile import split

TIMES = (1, 4, 16)
# Stored values from the expected photons; their mean is ``offset + gain * photons``.
DETECTORS = {
    "counter": (0, 1, lambda random, light: random.poisson(light)),
    "photomultiplier": (0, 24, lambda random, light: random.gamma(4 * random.poisson(light), 6)),
    "emccd": (400, 30, lambda random, light: random.normal(400 + random.gamma(random.poisson(light), 30), 6)),
    "scmos": (100, 2, lambda random, light: random.normal(100 + 2 * random.poisson(light), 2.6)),
}


def cells(shape=(256, 256), seed=0, background=0.03):
    """Bodies with texture, and spots, through a lens. The peak is about 1."""
    bodies = (smooth_noise(shape, 12, seed) > 0.8) * (0.5 + 0.1 * smooth_noise(shape, 2, seed + 1))
    spots = 8 * (np.random.default_rng(seed).random(shape) < 3e-4)
    return gaussian_filter(bodies.clip(0) + spots, 1.3) + background


def detect(name, light, seed=0):
    """The noisy image, and the true one."""
    offset, gain, read = DETECTORS[name]
    return np.rint(read(np.random.default_rng(seed), light)), offset + gain * light


@settings(max_examples=60)
@given(
    detector=st.sampled_from(list(DETECTORS)),
    power=st.floats(-1, 4),
    shape=st.tuples(st.integers(64, 160), st.integers(64, 160)),
    background=st.sampled_from([0, 0.03, 0.5]),
    seed=st.integers(0, 1000),
)
def test_the_light_is_kept_and_the_error_never_grows(detector, power, shape, background, seed):
    noisy, truth = detect(detector, 10**power * cells(shape, seed, background), seed)
    result = hdr.denoise(hdr.Radiance(noisy))
    sound = np.ones(shape, bool) if result.flags is None else result.flags == 0
    assert sound.mean() > 0.995
    assert result.image[sound].mean(dtype=float) == approx(noisy[sound].mean(), rel=1e-5)
    assert rms(result.image - truth) <= rms(noisy - truth)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("peak", [0.3, 3])
def test_it_is_level_with_the_best_blur_and_keeps_each_areas_light(detector, peak):
    noisy, truth = detect(detector, peak * cells())
    clean = hdr.denoise(noisy)
    assert rms(clean - truth) < 1.06 * min(rms(gaussian_filter(noisy, w) - truth) for w in (1.5, 2, 3, 4, 6))
    # In areas of 64 x 64 pixels, what has moved is far less than the noise of their means.
    moved = (clean - noisy).reshape(4, 64, 4, 64).mean(axis=(1, 3))
    assert rms(moved) < 0.6 * rms(noisy - truth) / 64


def test_each_colour_keeps_its_light_and_its_own_noise():
    light = np.dstack([cells(seed=0) * 100, cells(seed=2) * 2, np.zeros((256, 256))])
    noisy = np.random.default_rng(0).poisson(light)
    clean = hdr.denoise(noisy)
    assert clean.mean(axis=(0, 1), dtype=float) == approx(noisy.mean(axis=(0, 1)), rel=1e-4)
    for at in (0, 1):
        assert rms((clean - light)[..., at]) < 1.1 * rms(hdr.denoise(noisy[..., at]) - light[..., at])


@pytest.mark.parametrize(
    ("detector", "gain"), [("counter", 1), ("photomultiplier", 30), ("emccd", 60), ("scmos", 2)]
)
@pytest.mark.parametrize("peak", [3, 300])
def test_the_gain_is_measured_with_the_excess_noise_of_multiplication(detector, gain, peak):
    result = hdr.denoise(hdr.Radiance(detect(detector, peak * cells((384, 384)))[0]))
    assert result.metadata["denoising"]["noise"][0]["gain"] == approx(gain, rel=0.12)


def test_noise_behind_a_tone_curve_is_followed_and_not_taken_for_a_line():
    light = np.tile(np.geomspace(20, 1000, 800), (200, 1))
    result = hdr.denoise(hdr.Radiance(np.log(np.random.default_rng(0).poisson(light))))
    assert result.metadata["denoising"]["noise"][0]["gain"] is None
    assert np.percentile(result.sigma * np.sqrt(light), [5, 95]) == approx(1, abs=0.12)


def test_a_given_sensor_is_used_and_checked(caplog):
    noisy, truth = detect("scmos", 20 * cells())
    right = hdr.denoise(hdr.Radiance(noisy), sensor=hdr.Sensor(gain=2, read_noise=2.6, black=100))
    np.testing.assert_allclose(right.sigma**2, 2 * (right.image - 100) + 2.6**2, rtol=1e-4)
    assert rms(right.image - truth) < 0.35 * rms(noisy - truth)
    assert not caplog.records
    wrong = hdr.denoise(hdr.Radiance(noisy), sensor=hdr.Sensor(gain=8, read_noise=5.2, black=100))
    assert wrong.metadata["warnings"] == [record.getMessage() for record in caplog.records]
    assert float(wrong.metadata["warnings"][0].split()[3]) == approx(0.5, abs=0.03)
    with pytest.raises(hdr.InputError, match="its own sigma"):
        hdr.denoise(hdr.Radiance(noisy, right.sigma), sensor=hdr.Sensor(gain=2))


def test_the_command_takes_a_profile_and_says_what_it_used(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    tifffile.imwrite("in.tif", np.uint16(detect("scmos", 20 * cells())[0]))
    hdr.write("camera.json", hdr.Sensor(gain=2, read_noise=9, black=100))
    assert main(["denoise", "in.tif", "-o", "out.tif", "--sensor", "camera.json", "--read-noise", "2.6"]) == 0
    assert "Noise: gain 2, sigma 2.6 at the value 100." in caplog.messages


@pytest.mark.parametrize(("detector", "peak"), [("scmos", 20), ("counter", 5)])
@pytest.mark.parametrize("value", [0, 65535, np.nan, -np.inf])
def test_padding_and_gaps_stay_as_they_are_and_out_of_the_rest(detector, peak, value):
    whole, truth = detect(detector, peak * cells(background=0.2))
    y, x = np.indices(whole.shape)
    blank = (y + 0.3 * x < 100) | ((value != 0 or detector != "counter") & (abs(x - 150) < 2))
    noisy = np.where(blank, value, whole)
    clean = hdr.denoise(noisy)
    np.testing.assert_array_equal(clean[blank & (x > 8) & (y > 8)], value)
    assert clean[~blank].mean(dtype=float) == approx(whole[~blank].mean(), rel=1e-3)
    assert rms((clean - truth)[~blank]) < 1.1 * rms((hdr.denoise(whole) - truth)[~blank])


def test_an_image_with_nan_all_over_is_still_denoised():
    noisy, truth = detect("scmos", 20 * cells())
    known = np.random.default_rng(1).random(noisy.shape) > 0.15
    clean = hdr.denoise(np.where(known, noisy, np.nan))
    assert rms((clean - truth)[known]) < 0.5 * rms(noisy - truth)


def test_a_counters_dark_background_is_data():
    assert blank_areas(np.float32(detect("counter", 0.5 * cells())[0])).mean() < 0.01


def test_a_clipped_area_stays_and_is_flagged():
    noisy = np.uint8(np.minimum(detect("counter", 500 * cells())[0], 255))
    inside = maximum_filter(noisy < 255, 3) == 0
    result = hdr.denoise(hdr.Radiance(noisy))
    assert inside.sum() > 100
    assert (result.image[inside] == 255).all()
    assert (result.flags[inside] == hdr.Flag.CLIPPED).all()


def test_hot_pixels_are_mended_and_flagged_and_do_not_ring():
    sound, truth = detect("scmos", 20 * cells())
    faults = np.zeros(sound.shape)
    faults[10::24, 10::24] = np.geomspace(100, 60_000, 121).reshape(11, 11)
    faults[10::48, 11::48] = 300  # pairs
    faults[20::24, 20::24] = -60
    result = hdr.denoise(hdr.Radiance(sound + faults))
    flagged = result.flags == hdr.Flag.FILLED
    assert flagged[faults != 0].mean() > 0.97
    assert flagged[faults == 0].mean() < 2e-4
    near = maximum_filter(flagged & (faults != 0), 7)
    assert rms((result.image - truth)[near]) < 1.15 * rms((hdr.denoise(sound) - truth)[near])


@pytest.mark.parametrize("fwhm", [1.5, 2.5])
def test_sharp_stars_are_not_taken_for_hot_pixels(fwhm):
    random = np.random.default_rng(0)
    down, across = np.exp(
        -4 * np.log(2) * ((np.arange(16) - random.uniform(7, 9, (2, 20, 20, 1))) / fwhm) ** 2
    )
    stars = down[..., None] * across[..., None, :] * np.geomspace(30, 30_000, 400).reshape(20, 20, 1, 1)
    noisy, _ = detect("scmos", 10 + stars.transpose(0, 2, 1, 3).reshape(320, 320))
    assert hdr.denoise(hdr.Radiance(noisy)).metadata["denoising"]["mended"] <= 4


def test_a_crowd_of_outliers_is_left_alone():
    planes, sigma = np.zeros((1, 40, 120), np.float32), np.ones((1, 40, 120), np.float32)
    planes[0, 12:24:3, 12:24:3] = planes[0, 20, 100] = 30
    assert np.argwhere(mend_outliers(planes, sigma)).tolist() == [[0, 20, 100]]
    assert planes.sum() == 16 * 30


@pytest.mark.parametrize(("peak", "least", "most"), [(0.3, 0.5, 1), (3000, 0, 0)])
def test_the_check_falls_back_on_a_blur_only_where_that_is_better(peak, least, most):
    result = hdr.denoise(hdr.Radiance(detect("scmos", peak * cells())[0]))
    assert least <= result.metadata["denoising"]["smoothing"] <= most


def test_the_split_shares_single_photons_out_and_leaves_uncorrelated_noise():
    photons = np.float32(np.random.default_rng(0).random((1, 256, 256)) < 0.1)
    most, rest = split(photons, photons, np.eye(1), np.ones((1, 8, 8), np.float32))
    np.testing.assert_allclose((1 - HELD_OUT) * most + HELD_OUT * rest, photons, atol=1e-5)
    assert set(np.round(HELD_OUT * rest, 4).ravel()) == {0, 1}
    noise = np.float32(smooth_noise((1, 256, 256), 0, 0))
    most, rest = split(noise, np.ones_like(noise), np.eye(1), np.ones((1, 8, 8), np.float32))
    assert np.corrcoef(most.ravel(), rest.ravel())[0, 1] == approx(0, abs=0.015)


def test_the_stabilising_kernels_are_a_square_root_and_its_unbiased_inverse():
    origin, unit, scale = -20, 2, 1.5
    curve = Stabiliser(np.float32([[origin, unit, scale]]))
    values = np.float32(2 * np.random.default_rng(0).poisson(0.5, (1, 64, 64)))
    stable, variance = curve.apply(values, np.sqrt(2 * values), 0.1)
    np.testing.assert_allclose(stable, scale * np.sqrt((values - origin) / unit), rtol=1e-5)
    slope = 2 * np.sqrt(unit * (values - origin)) / scale
    np.testing.assert_allclose(variance, (2 * values + 0.1 * unit**2) / slope**2, rtol=1e-5)
    np.testing.assert_allclose(curve.undo(stable, stable, values), [values, slope, 0 * values], atol=1e-4)
    low = np.float32([[[-8, -4, 0]]])  # below the knee, the tangent
    np.testing.assert_allclose(curve.apply(low, low)[0], scale * (10**0.5 + low / unit / 40**0.5), rtol=1e-5)
    flat = curve.undo(np.full_like(stable, stable.mean()), stable, values)[0]
    assert flat.mean() == approx(values.mean(), rel=0.003)


def test_lost_light_returns_where_it_was_lost_in_step_with_the_brightness():
    noisy = np.ones((150, 301), np.float32)
    noisy[60:70, 60:70] = 1000
    clean, skipped = np.minimum(noisy, 900), np.zeros(noisy.shape, bool)
    keep_light(clean, noisy, skipped, 0)
    np.testing.assert_allclose(clean, noisy, rtol=0.12)
    assert clean.sum(dtype=float) == approx(noisy.sum(), rel=1e-6)
    assert (clean[:, 150:] == 1).all()


def counted_bracket(light, offset=0, kind=np.uint16):
    random = np.random.default_rng(0)
    return np.array([random.poisson(light * time) + offset for time in TIMES], kind)


@pytest.mark.parametrize(("offset", "kind"), [(0, np.uint16), (100, np.uint16), (0, np.float32)])
@pytest.mark.parametrize("peak", [3, 30])
def test_a_bracket_of_photon_counts_keeps_its_background(peak, offset, kind):
    light = cells((1024, 1024)) * peak / 16
    result = hdr.merge(hdr.Bracket(counted_bracket(light, offset, kind), TIMES))
    assert (result.sensor.black, result.sensor.gain) == (offset, approx(1, abs=0.05))
    dark = maximum_filter(light, 13) < 1.1 * light.min()
    assert result.image[dark].mean() == approx(light[dark].mean(), rel=0.03)


def test_read_noise_that_was_cut_off_is_not_taken_for_a_counters():
    frames = counted_bracket(20 * cells(), kind=float) + 3 * smooth_noise((3, 256, 256), 0, 0)
    sensor = hdr.calibrate(hdr.Bracket(np.uint16(np.rint(frames.clip(0))), TIMES))
    assert sensor.read_noise == approx(3, rel=0.2)


@pytest.mark.parametrize("kind", [np.uint16, np.uint32])
def test_gaps_that_hold_the_largest_value_are_no_data_in_a_bracket(kind):
    light, gaps = 1.2 * cells((384, 384)), np.zeros((384, 384), bool)
    gaps[:, 120:126] = gaps[200:203] = True
    frames = counted_bracket(light, kind=kind)
    whole = hdr.merge(hdr.Bracket(frames.copy(), TIMES))
    frames[:, gaps] = np.iinfo(kind).max
    result = hdr.merge(hdr.Bracket(frames, TIMES))
    faint = (maximum_filter(light, 13) < 1.1 * light.min()) & ~gaps
    assert result.image[faint].mean() == approx(light[faint].mean(), rel=0.03)
    assert rms((result.image - light)[~gaps]) < 1.05 * rms((whole.image - light)[~gaps])
    assert (result.flags[gaps] & hdr.Flag.CLIPPED).all()


@pytest.mark.parametrize("name", ["variants/leica-sparse.tif", "variants/RGB-8bit.czi", "fmd/noisy/fish.tif"])
def test_real_dim_images_keep_each_channels_mean(data, name):
    path = data / "microscopy" / name
    if path.suffix == ".czi":
        with pytest.importorskip("pylibCZIrw.czi").open_czi(str(path)) as file:
            noisy = file.read()
    else:
        noisy = tifffile.imread(path).squeeze()
    clean = hdr.denoise(noisy)
    assert clean.mean(axis=(0, 1), dtype=float) == approx(noisy.mean(axis=(0, 1)), rel=0.01)
    assert clean.min() >= 0
    assert rms(gaussian_filter(clean - noisy, 8, axes=(0, 1))) < 0.1 * noisy.mean()
    assert rms(np.diff(clean, axis=0)) < rms(np.diff(np.float32(noisy), axis=0))
