import numpy as np
import pytest
from scenes import FULL, SENSOR, linear_bracket, plain_merge, raw_bracket, scene
from scipy.ndimage import uniform_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.noise.from_merge import estimate_noise
from napari_hdrdenoise.core.noise.merge_variance import fit_model

TIMES = (1.0, 6.0, 36.0)
TRUTH = scene((384, 512))
WHITE = np.random.default_rng(0).normal(size=(384, 384))


def merged_variance(level):
    """Eqs. 5 and 6."""
    return 1 / sum(
        (level * t < FULL) * t**2 / (SENSOR.gain * level * t + SENSOR.read_noise**2) for t in TIMES
    )


@pytest.fixture(scope="module")
def merged():
    return plain_merge(linear_bracket(TRUTH, TIMES)).image


@pytest.mark.parametrize("curve", ["model", "envelope"])
def test_the_sigma_of_a_merge_is_recovered(merged, curve):
    ratio = hdr.estimate_sigma(merged, curve=curve) / np.sqrt(merged_variance(TRUTH * FULL))
    assert np.mean(np.abs(ratio - 1) < 0.25) > 0.88
    assert np.median(ratio) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("factor", [3.7e-12, 1e9])
def test_rescaling_only_rescales(merged, factor):
    np.testing.assert_allclose(
        hdr.estimate_sigma(merged * factor) / factor, hdr.estimate_sigma(merged), rtol=5e-3
    )


def test_the_fit_finds_the_exposures():
    level = np.geomspace(1, 3000, 100)
    model = fit_model(level, merged_variance(level), np.full(100, 30), None)
    np.testing.assert_allclose(np.sort(model.limits), [FULL / 36, FULL / 6, np.inf], rtol=0.09)
    np.testing.assert_allclose(model.variance(level), merged_variance(level), rtol=0.05)
    assert len(fit_model(level, merged_variance(level), np.full(100, 30), 2).limits) == 2


@pytest.mark.parametrize("pedestal", [-40, 0, 1000])
def test_one_exposure_is_unbiased_on_any_pedestal(pedestal):
    light = np.linspace(0, 300, 384)
    sigma = np.sqrt(9 + 0.5 * light)
    radiance = hdr.Radiance(pedestal + light + sigma * WHITE)
    assert len(estimate_noise(radiance)[0].model.limits) == 1
    # The first columns are darker than any superpixel.
    np.testing.assert_allclose(np.median(hdr.estimate_sigma(radiance), axis=0)[8:], sigma[8:], rtol=0.1)


def test_correlated_noise_counts_in_full():
    noise = uniform_filter(WHITE, 2)
    assert np.median(hdr.estimate_sigma(50 + noise)) == pytest.approx(noise.std(), rel=0.12)


def test_each_site_of_a_mosaic_gets_its_own_sigma():
    truth = 0.1 * scene(colour=True)  # dim, so that noise outweighs the texture
    first, second = (plain_merge(raw_bracket(truth, seed=seed), sensor=SENSOR).image for seed in (0, 1))
    z = (first - second) / np.sqrt(2) / hdr.estimate_sigma(first)
    spread = 1.4826 * np.median(np.abs(z.reshape(128, 2, 128, 2, 3)), axis=(0, 2))
    np.testing.assert_allclose(spread, 1, atol=0.25)


def test_holes_and_clipped_areas_are_left_out():
    image = 100 + 5 * WHITE
    image[:100], image[200:210, 50:90] = 4095, np.nan
    sigma = hdr.estimate_sigma(image)
    np.testing.assert_array_equal(np.isnan(sigma), np.isnan(image))
    assert np.nanmedian(sigma[110:]) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(
    "image", [np.ones((200, 200)), WHITE[:9, :9], WHITE[:1], np.full((64, 64, 3), np.nan)]
)
def test_an_image_without_measurable_noise_is_refused(image):
    with pytest.raises(hdr.InputError, match="too small, or too flat"):
        hdr.estimate_sigma(image)
