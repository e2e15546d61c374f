from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pytest import approx
from scenes import (
    FULL,
    RGGB,
    TIMES,
    X_TRANS,
    decile_bias,
    encoded_frames,
    linear_bracket,
    plain_merge,
    psnr,
    raw_bracket,
    rms,
    scene,
    smooth_noise,
)
from scipy.fft import dctn, idctn
from scipy.ndimage import correlate1d, gaussian_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core import denoise as denoiser
from napari_hdrdenoise.core.denoise import grouped, sliding
from napari_hdrdenoise.core.denoise.dct import WINDOW
from napari_hdrdenoise.core.imaging.filters import blur, gaussian_taps
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.simulate.photometry import StarGrid

LEVELS = ("fast", "best")
TAPER = np.outer(WINDOW, WINDOW)


@pytest.fixture
def planes():
    random = np.random.default_rng(0)
    pilot = 4 * smooth_noise((40, 48), 1.5, 0)
    noise, spectrum = random.uniform(0.5, 2, pilot.shape), random.uniform(0.5, 2, (8, 8))
    return [np.float32(part) for part in (pilot + random.normal(size=pilot.shape), pilot, noise, spectrum)]


@pytest.mark.parametrize("wiener", [False, True])
def test_the_sliding_kernel_is_dct_shrinkage(planes, wiener):
    noisy, pilot, noise, spectrum = planes
    sums, weights = np.zeros((2, *noisy.shape))
    for y, x in np.ndindex(33, 40):
        at, variance = np.s_[y : y + 8, x : x + 8], noise[y, x] * spectrum.T
        found, guess = dctn(noisy[at], norm="ortho"), dctn(pilot[at], norm="ortho")
        gain = guess**2 / (guess**2 + variance) if wiener else found**2 > variance
        weight = TAPER / (np.sum(gain**2) * noise[y, x])
        sums[at] += weight * idctn(gain * found, norm="ortho")
        weights[at] += weight
    result = sliding.shrink(noisy, pilot if wiener else np.empty((0, 0), np.float32), noise, spectrum, 1)
    np.testing.assert_allclose(result[:, :-1], sums[:, :-1] / weights[:, :-1], atol=2e-3)


def test_the_grouped_kernel_is_a_wiener_filter_across_similar_patches(planes):
    noisy, pilot, noise, spectrum = planes
    haar = np.ones((1, 1))
    while len(haar) < grouped.GROUP:
        haar = np.vstack([np.kron(haar, [1, 1]), np.kron(np.eye(len(haar)), [1, -1])]) / np.sqrt(2)
    groups = grouped.find_groups(pilot, noise)
    sums, weights = np.zeros((2, *noisy.shape))
    for group in groups:
        places = [np.s_[y : y + 8, x : x + 8] for y, x in zip(*np.divmod(group, 48), strict=True)]
        found, guess = (
            np.tensordot(haar, dctn([plane[at] for at in places], axes=(1, 2), norm="ortho"), 1)
            for plane in (noisy, pilot)
        )
        variance = noise.ravel()[group].mean()
        gain = guess**2 / (guess**2 + variance * spectrum.T)
        weight = TAPER / (np.sum(gain**2) * variance)
        gain[0, 0, 0] = 1
        for at, patch in zip(
            places, idctn(np.tensordot(haar.T, gain * found, 1), axes=(1, 2), norm="ortho"), strict=True
        ):
            sums[at] += weight * patch
            weights[at] += weight
    result = grouped.shrink_groups(noisy, pilot, noise, spectrum, groups)
    np.testing.assert_allclose(result[:-2, :-2], sums[:-2, :-2] / weights[:-2, :-2], atol=2e-3)


def test_a_group_gathers_the_repeats_of_its_patch():
    guide = np.tile(np.random.default_rng(0).normal(size=(5, 5)).astype(np.float32) * 10, (12, 12))
    groups = grouped.find_groups(guide, np.ones_like(guide))
    group = next(group for group in groups if group[0] == 24 * 60 + 24)
    assert len(set(group)) == grouped.GROUP
    assert (np.array(np.divmod(group, 60)) % 5 == 4).all()


def test_blur_agrees_with_scipy(planes):
    taps = gaussian_taps(2, 4)
    expected = correlate1d(correlate1d(planes[0], taps, 0, mode="nearest"), taps, 1, mode="nearest")
    np.testing.assert_allclose(blur(planes[0], taps), expected, atol=1e-5)


def test_mono_gains_much_without_bias_and_keeps_the_merges_sigma():
    truth = scene()
    noisy, fast, best = (hdr.merge(linear_bracket(truth), denoise=level) for level in ("none", *LEVELS))
    scores = [psnr(result.image / FULL, truth) for result in (noisy, fast, best)]
    assert scores[0] + 3.5 < scores[1] < scores[2]
    assert decile_bias(best.image / FULL, truth) < 0.01
    np.testing.assert_array_equal(best.sigma, noisy.sigma)


@pytest.mark.parametrize("kind", ["rgb", "bayer", "x-trans", "encoded"])
def test_colour_of_every_kind_gains(kind):
    truth = scene(colour=True)
    bracket = {
        "rgb": lambda: linear_bracket(truth),
        "bayer": lambda: raw_bracket(truth, RGGB),
        "x-trans": lambda: raw_bracket(truth, X_TRANS),
        "encoded": lambda: hdr.Bracket(encoded_frames(truth), TIMES),
    }[kind]()
    noisy, clean = (hdr.merge(bracket, denoise=level).image for level in ("none", "fast"))
    scale = truth.sum() / noisy.sum()
    assert psnr(clean * scale, truth) > psnr(noisy * scale, truth) + 3


def test_denoising_later_equals_denoising_at_once():
    for bracket in (linear_bracket(scene()), hdr.Bracket(encoded_frames(scene(colour=True)), TIMES)):
        at_once = hdr.merge(bracket)
        assert rms((hdr.denoise(plain_merge(bracket)).image - at_once.image) / at_once.sigma) < 0.01


def test_nothing_shows_where_one_exposure_hands_over():
    truth = np.tile(np.geomspace(0.02, 0.6, 400), (300, 1))
    assert (
        np.abs(hdr.merge(linear_bracket(truth)).image.mean(axis=0) / (truth[0] * FULL) - 1)[4:-4].max() < 0.01
    )


def test_the_sigma_map_is_followed_where_it_is_no_function_of_the_value():
    sigma = np.ones((192, 192))
    sigma[:, 128:] = 5
    truth = 100 + 10 * smooth_noise(sigma.shape, 8, 0)
    noisy = truth + sigma * np.random.default_rng(1).normal(size=sigma.shape)
    error = (hdr.denoise(hdr.Radiance(noisy, sigma, metadata={"noise_spectra": 1})).image - truth) / sigma
    assert rms(error[:, :120]) < 0.35
    assert rms(error[:, 136:]) < 0.3


@pytest.mark.parametrize("level", LEVELS)
def test_stars_keep_their_flux(level):
    grid, sensor = StarGrid(fwhm=2.5, across=44), hdr.Sensor(gain=1, read_noise=5, black=200, white=16383)
    frames = expose(grid.image, TIMES, sensor)
    assert (frames[-1] == sensor.white).sum() > 1000
    result = hdr.merge(hdr.Bracket(frames, TIMES), denoise=level)
    truth = grid.fluxes(grid.image)
    ratio, snr = grid.fluxes(result.image) / truth, truth / grid.errors(result.sigma)
    for low, high in ((20, 45), (45, 100), (100, np.inf)):
        part = ratio[(snr > low) & (snr <= high)]
        assert part.std() / np.sqrt(len(part)) < 0.003
        assert part.mean() == approx(1, abs=0.01)


def test_a_stated_noise_keeps_a_bright_texture_from_passing_for_noise():
    rng = np.random.default_rng(0)
    texture = gaussian_filter(rng.normal(size=(160, 160)), 1.2)
    truth = 2000 + 300 * texture / texture.std()
    noisy = rng.poisson(truth)
    with_sigma = hdr.denoise(hdr.Radiance(noisy, np.sqrt(truth))).image
    with_gain = hdr.denoise(noisy, sensor=hdr.Sensor(gain=1, read_noise=0, black=0))
    assert max(rms(with_sigma - truth), rms(with_gain - truth)) < 0.85 * rms(noisy - truth)


def test_a_very_uncertain_pixel_does_not_free_its_neighbours():
    image = np.float32(np.random.default_rng(0).normal(100, 1, (96, 96)))
    sigma = np.ones_like(image)
    image[8::16, 8::16], sigma[8::16, 8::16] = 400, 300
    assert (
        np.abs((hdr.denoise(hdr.Radiance(image, sigma)).image - image) / sigma).max() < 8
    )  # 6, and their share of its light


@pytest.mark.parametrize("level", LEVELS)
def test_tiles_leave_no_seams(level, monkeypatch):
    noisy = plain_merge(linear_bracket(scene()))
    whole = hdr.denoise(noisy, level=level).image
    monkeypatch.setattr(denoiser, "TILE", 96)
    difference = (hdr.denoise(noisy, level=level).image - whole) / noisy.sigma
    assert max(rms(difference[:, 94:98]), rms(difference[94:98])) < 0.05


def test_one_image_alone_gets_its_signal_dependent_sigma():
    truth = 3000 * scene((400, 400))
    noisy = expose(truth, [1], hdr.Sensor(gain=2, read_noise=5, black=100))[0]
    result = hdr.denoise(hdr.Radiance(noisy))
    assert np.percentile(result.sigma / np.sqrt(2 * truth + 25), [10, 90]) == approx(1, abs=0.2)
    assert rms(result.image - 100 - truth) < 0.45 * rms(noisy - 100.0 - truth)


def test_correlated_noise_is_removed_blind():
    truth = 100 + 20 * smooth_noise((300, 300), 10, 0)
    noisy = truth + 5 * smooth_noise(truth.shape, 0.6, 1)
    assert rms(hdr.denoise(noisy) - truth) < 2


def test_noise_free_input_comes_back_within_its_quantisation():
    y, x = np.mgrid[:200, :200]
    picture = np.rint(40 + 0.5 * x + 60 * (np.hypot(y - 90, x - 110) < 50) + 20 * np.sin(y / 9))
    assert np.abs(hdr.denoise(picture.astype(np.uint8)) - picture).max() <= 1
    bracket = linear_bracket(scene(), sensor=hdr.Sensor(black=200, white=4095))
    assert np.abs(hdr.merge(bracket).image - plain_merge(bracket).image).max() <= 1


def test_strength_runs_from_nothing_to_more():
    noisy = plain_merge(linear_bracket(scene()))
    removed = [
        rms((hdr.denoise(noisy, strength=s).image - noisy.image) / noisy.sigma) for s in (0, 0.5, 1, 2)
    ]
    assert removed[0] < 0.01
    assert removed == sorted(removed)
    assert removed[2] == approx(0.85, abs=0.15)
    with pytest.raises(hdr.InputError, match="strength"):
        hdr.denoise(noisy, strength=-1)


def test_nan_stays_where_it_is_and_clipped_pixels_as_they_are():
    truth = scene()
    truth[50:60, 50:60] = 3
    noisy = plain_merge(linear_bracket(truth))
    noisy.image[9, 9] = np.nan
    clean = hdr.denoise(noisy).image
    assert np.argwhere(np.isnan(clean)).tolist() == [[9, 9]]
    np.testing.assert_array_equal(clean[50:60, 50:60], noisy.image[50:60, 50:60])


@given(
    shape=st.tuples(st.integers(1, 50), st.integers(1, 50)),
    colour=st.booleans(),
    level=st.sampled_from(LEVELS),
    noise=st.sampled_from([0, 1, 300]),
    power=st.integers(-30, 30),
)
def test_any_image_stays_finite_and_scales(shape, colour, level, noise, power):
    image = np.float32(7 + noise * np.random.default_rng(0).normal(size=shape + (3,) * colour))
    clean = hdr.denoise(image, level=level)
    assert np.isfinite(clean).all()
    np.testing.assert_allclose(
        hdr.denoise(image * 2.0**power, level=level) / 2.0**power, clean, atol=0.02 * noise + 1e-4
    )


def test_the_command_keeps_a_pictures_units_and_a_radiances_metadata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = 120 + 30 * smooth_noise((128, 128), 8, 0)
    Image.fromarray(np.uint8(np.rint(truth + 6 * smooth_noise(truth.shape, 0, 1)))).save("in.png")
    assert main(["denoise", "in.png", "-o", "out.png"]) == main(["denoise", "in.png", "-o", "out.tif"]) == 0
    assert rms(tifffile.imread("out.tif") - truth) < 2
    assert np.abs(np.asarray(Image.open("out.png")) - tifffile.imread("out.tif")).max() <= 0.51

    noisy = plain_merge(linear_bracket(scene()))
    hdr.write("in.fits", replace(noisy, unit="Jy"))
    assert main(["denoise", "in.fits", "-o", "out.exr", "--denoise", "best"]) == 0
    assert hdr.read_radiance("out.exr").unit == "Jy"
    np.testing.assert_array_equal(hdr.read_radiance("out.exr").image, hdr.denoise(noisy, level="best").image)


@pytest.mark.parametrize(("name", "bm3d"), [("BPAE_B", 40.8), ("BPAE_G", 34.2), ("fish", 31.9)])
def test_real_confocal_frames_come_near_an_informed_bm3d(data, name, bm3d):
    noisy, clean = (
        tifffile.imread(data / f"microscopy/fmd/{kind}/{name}.tif") for kind in ("noisy", "clean")
    )
    assert 20 * np.log10(255 / rms(hdr.denoise(noisy, level="best") - clean)) > bm3d - 0.3
