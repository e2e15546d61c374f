"""The operators that solve for something, each against a plain statement of it."""

import numpy as np
import pytest
from scenes import rms, scene, smooth_noise
from scipy.ndimage import gaussian_filter, zoom
from skimage.transform import downscale_local_mean

from napari_hdrdenoise import tonemap
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.imaging.resample import gaussian_blur, resize
from napari_hdrdenoise.core.tonemap import CURVES, OPERATORS
from napari_hdrdenoise.core.tonemap.durand import bilateral
from napari_hdrdenoise.core.tonemap.fattal import rebuild
from napari_hdrdenoise.core.tonemap.mantiuk_contrast import mapped, solve

LOCAL = [name for name in OPERATORS if name not in CURVES]
LOGS = np.log(scene((24, 30))).astype(np.float32)


def basis_images(shape):
    return np.eye(np.prod(shape)).reshape(-1, *shape)


def gradients(plane):
    return np.concatenate([np.diff(plane, axis=axis).ravel() for axis in (0, 1)])


def least_squares(matrix, target, shape):
    return np.linalg.lstsq(matrix, target, rcond=1e-9)[0].reshape(shape)


def test_resizing_and_blurring_agree_with_scipy():
    plane = smooth_noise((90, 140), 2, 0).astype(np.float32)
    np.testing.assert_allclose(
        resize(plane, (270, 280)), zoom(plane, (3, 2), order=1, grid_mode=True, mode="nearest"), atol=1e-5
    )
    for sigma in (1.2, 6):
        assert (
            np.abs(gaussian_blur(plane, sigma) - gaussian_filter(plane, sigma))[15:-15, 15:-15].max() < 0.05
        )


def test_fattal_integrates_the_attenuated_gradients():
    logs = np.log(scene((36, 5))).astype(np.float32)  # two strips
    factor = np.exp(0.5 * smooth_noise(logs.shape, 2, 1)).astype(np.float32)
    between = (
        np.concatenate([(factor[1:] + factor[:-1]).ravel(), (factor[:, 1:] + factor[:, :-1]).ravel()]) / 2
    )
    matrix = np.transpose([gradients(each) for each in basis_images(logs.shape)])
    expected = least_squares(matrix, between * gradients(logs), logs.shape)
    np.testing.assert_allclose(rebuild(logs, factor), expected, atol=1e-3)


def test_mantiuk_scales_the_count_of_visible_steps():
    contrasts = np.geomspace(1e-6, 3, 100_000)
    threshold = np.log10(1.01)
    per_step = np.where(contrasts < threshold, threshold, 0.038737 * contrasts**0.537756)
    response = np.cumsum(np.gradient(contrasts) / per_step)
    tried = np.array([0.002, 0.02, 0.3, 2.0])
    expected = np.interp(0.6 * np.interp(tried, contrasts, response), response, contrasts)
    np.testing.assert_allclose(mapped(-tried * np.log(10), 0.6), -expected * np.log(10), rtol=2e-3)


def test_mantiuk_solves_the_weighted_pyramid():
    def contrasts(plane):
        return np.concatenate([gradients(downscale_local_mean(plane, step)) for step in (1, 2, 4)])

    logs = LOGS[:16, :20] - LOGS[:16, :20].mean()
    wanted = mapped(contrasts(logs), 0.5)
    root = np.maximum(np.abs(wanted) / np.log(10), 0.001) ** (-0.537756 / 2)
    matrix = np.transpose([root * contrasts(each) for each in basis_images(logs.shape)])
    np.testing.assert_allclose(
        solve(logs, 0.5, 1.0), least_squares(matrix, root * wanted, logs.shape), atol=1e-3
    )


def test_the_grid_gives_the_bilateral_filter():
    y, x = np.indices(LOGS.shape).reshape(2, -1)
    values = LOGS.ravel()
    distance = ((y - y[:, None]) ** 2 + (x - x[:, None]) ** 2) / 4**2 + (
        values - values[:, None]
    ) ** 2 / 0.9**2
    weights = np.exp(-distance / 2)
    expected = (weights @ values / weights.sum(axis=1)).reshape(LOGS.shape)
    assert rms(bilateral(LOGS, 4, 0.9) - expected) < 0.15 * rms(LOGS - expected)


def two_halves(ratio, texture=0.1):
    """Stripes of one contrast, under dim and bright light."""
    stripes = np.exp(texture * np.sin(np.arange(256) * np.pi / 2))[:, None]
    return stripes * np.where(np.arange(384) < 192, 1.0, ratio)


def test_durand_sets_the_bases_contrast_and_keeps_the_texture():
    shown = np.log(srgb.decode(tonemap(two_halves(1e4), "durand", contrast=20)))
    assert shown[20:-20:2, 300].mean() - shown[20:-20:2, 80].mean() == pytest.approx(np.log(20), abs=0.03)
    assert np.ptp(shown[20:-20, 80]) == pytest.approx(0.2, abs=0.01)


def test_local_reinhard_divides_by_an_even_surround():
    image = two_halves(100, texture=0.03)
    shown = srgb.decode(tonemap(image, "reinhard-local", key=0.5))
    scaled = 0.5 * image / 10
    for column in (40, 340):
        np.testing.assert_allclose(
            shown[20:-20, column], (scaled / (1 + scaled.mean(axis=0)))[20:-20, column], rtol=3e-3
        )
    assert shown[:, 185:191].mean() == pytest.approx(shown[:, 40].mean(), rel=0.06)  # no halo


def test_the_display_adaptive_curve_skips_empty_levels_and_answers_to_glare():
    image = two_halves(1e5, texture=0.5)
    dim, bright = (srgb.decode(tonemap(image, "mantiuk-display", ambient=lux)) for lux in (1, 10_000))
    assert dim[:, 300].max() / dim[:, 300].min() > 2  # of 2.7; an even compression would leave 1.7
    assert bright[:, 80].mean() > 2 * dim[:, 80].mean()


@pytest.mark.parametrize("operator", [*LOCAL, "mantiuk-display"])
def test_a_reduced_copy_gets_the_same_look(operator):
    large = np.exp(zoom(np.log(scene((64, 192))), 8, order=3))
    preview = tonemap(downscale_local_mean(large, 4), operator)
    assert rms(preview - downscale_local_mean(tonemap(large, operator), 4)) < 0.01


@pytest.mark.parametrize("operator", LOCAL)
def test_a_hole_leaves_no_halo(operator):
    image = scene((128, 192))
    spoilt = image.copy()
    spoilt[60:64, 150:154], spoilt[20:24, 100:104] = np.nan, 0
    intact = spoilt > 0
    picture = tonemap(spoilt, operator)
    assert (picture[~intact] == 0).all()
    assert np.percentile(np.abs(picture - tonemap(image, operator))[intact], 99.9) < 0.03


@pytest.mark.parametrize("operator", LOCAL)
@pytest.mark.parametrize("shape", [(1, 700), (3, 2), (900, 2, 3)])
def test_any_shape_and_range_gives_numbers(operator, shape):
    random = np.random.default_rng(0)
    picture = tonemap(10 ** random.uniform(-37, 37, shape) * random.choice([-1, 1, 1], shape), operator)
    assert 0 <= picture.min() < picture.max() <= 1
