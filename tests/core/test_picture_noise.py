import numpy as np
import pytest
from scenes import linear_bracket, plain_merge, scene
from scipy.ndimage import uniform_filter
from skimage import color, data
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_nl_means

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging.metrics import psnr

RULES = {"rms": np.mean, "max": np.max, "min": np.min}
GAMMA = {"gamma": 3, "white": 255}


def plain_filter(picture, guide, sigma, method, k, radius, rule):
    """Eqs. 1 and 3, and the same with patches."""
    height, width = picture.shape[:2]
    pad = [(radius + 2,) * 2] * 2 + [(0, 0)]
    picture, guide, sigma = (
        np.pad(np.atleast_3d(each), pad, constant_values=np.nan) for each in (picture, guide, sigma)
    )
    sums = total = 0
    for dy, dx in np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius:
        if np.hypot(dy, dx) > radius:
            continue
        other, theirs, values = (np.roll(each, (dy, dx), (0, 1)) for each in (guide, sigma, picture))
        if method == "bilateral":
            exponent = rule(((other - guide) / sigma) ** 2, axis=2) / 2 / k**2
        else:
            scores = np.nan_to_num(rule((other - guide) ** 2 / (sigma**2 + theirs**2), axis=2))
            exponent = (0.3 * np.maximum(uniform_filter(scores, 5) - 1, 0) + 0.7 * scores) / k**2
        weight = np.nan_to_num(
            np.exp(-exponent - (dy**2 + dx**2) / 2 / (radius / 2) ** 2) + 0 * values[..., 0]
        )[..., None]
        sums, total = sums + weight * np.nan_to_num(values), total + weight
    inside = np.s_[radius + 2 : radius + 2 + height, radius + 2 : radius + 2 + width]
    return (sums[inside] / total[inside]).squeeze()


@pytest.mark.parametrize("method", ["bilateral", "nonlocal"])
@pytest.mark.parametrize(("colour", "rule"), [(False, "rms"), *((True, rule) for rule in RULES)])
def test_the_guided_filters_follow_their_formulas(method, colour, rule):
    random = np.random.default_rng(0)
    truth = 1e-9 * scene((119, 131), colour=colour)
    sigma = truth * random.uniform(0.05, 0.1, truth.shape)
    guide, picture = random.normal(truth, sigma), random.random(truth.shape)
    result = hdr.denoise_picture(
        picture, hdr.Radiance(guide, sigma), method=method, strength=1.5, radius=3, channels=rule
    )
    np.testing.assert_allclose(
        result, plain_filter(picture, guide, sigma, method, 1.5, 3, RULES[rule]), atol=2e-3
    )


@pytest.mark.parametrize("method", ["bilateral", "nonlocal"])
def test_another_programs_picture_is_cleaned_with_an_estimated_sigma(method):
    truth = 0.1 * scene()
    radiance = plain_merge(linear_bracket(truth)).image

    def foreign(image):
        return np.clip(np.log(np.maximum(image, 0.1) / np.median(image)) / 8 + 0.5, 0, 1)

    picture, ideal = np.rint(255 * foreign(radiance)).astype(np.uint8), foreign(truth * 3895)
    radiance[100, 100] = np.nan
    cleaned = hdr.denoise_picture(picture, radiance, method=method)
    assert psnr(cleaned, ideal) > psnr(picture / 255, ideal) + 5
    assert cleaned[100, 100] == pytest.approx(picture[100, 100] / 255)


@pytest.fixture(scope="module")
def hubble():
    clean = np.rint(255 * color.rgb2gray(data.hubble_deep_field())).astype(np.uint8)[:500, :500]
    noisy = np.clip(np.rint(np.random.default_rng(0).normal(clean, 8)), 0, 255).astype(np.uint8)
    return clean, noisy, np.cbrt(clean / 255)


def test_measured_compensation_is_the_mean_of_each_subset(hubble):
    clean, noisy, ideal = hubble
    means = np.bincount(noisy.ravel(), ideal.ravel()) / np.maximum(np.bincount(noisy.ravel()), 1)
    result = hdr.compensate_bias(noisy, method="measured", clean=clean, **GAMMA)
    np.testing.assert_allclose(result, means[noisy], atol=1e-5)


def test_the_model_and_the_blind_method_match_the_measurement(hubble):
    clean, noisy, ideal = hubble

    def score(**options):
        return psnr(hdr.compensate_bias(noisy, **GAMMA, **options), ideal)

    measured = score(method="measured", clean=clean)
    assert measured > psnr(np.cbrt(noisy / 255), ideal) + 7.5
    assert score(method="modelled", clean=clean, sigma=8) > measured - 0.1
    assert score(method="modelled", histogram=np.unique(clean, return_counts=True), sigma=8) > measured - 0.1
    assert score(sigma=8) > measured - 0.5
    assert score() > measured - 0.7
    alone = max(psnr(denoise_nl_means(np.cbrt(noisy / 255), 5, 5, h), ideal) for h in (0.11, 0.15, 0.2))
    assert score(sigma=8, smoothing=1) > alone + 0.5


def test_smoothing_removes_the_noise_that_compensation_leaves():
    truth = 255 * scene()
    noisy, ideal = np.random.default_rng(0).normal(truth, 8), np.cbrt(truth / 255)
    plain, gentle, strong = (
        psnr(hdr.compensate_bias(noisy, **GAMMA, sigma=8, smoothing=k), ideal) for k in (0, 1, 3)
    )
    assert plain + 1 < gentle < strong


@pytest.mark.parametrize("curve", [np.cbrt, lambda x: 1 - np.sqrt(x)], ids=["rising", "falling"])
def test_a_curve_is_recovered_from_a_pair(hubble, curve):
    noisy = hubble[1]
    picture = np.rint(65535 * curve(noisy / 255)).astype(np.uint16)
    expected = hdr.compensate_bias(noisy, lambda x: curve(x / 255), sigma=8)
    np.testing.assert_allclose(hdr.compensate_bias(noisy, picture, sigma=8), expected, atol=1e-3)


@pytest.mark.parametrize("known", ["given", "stored", "estimated"])
def test_poisson_gaussian_floats_lose_their_bias(known):
    random = np.random.default_rng(0)
    truth = 1e-3 * 400 * scene()  # from half an electron up
    noisy = 1e-3 * random.normal(random.poisson(truth / 1e-3), 1.5)
    image = hdr.Radiance(noisy, np.sqrt(1.5e-3**2 + 1e-3 * truth) if known == "stored" else None)
    noise = {"sigma": 1.5e-3, "gain": 1e-3} if known == "given" else {}
    curve = {"gamma": 3, "white": 0.2}
    ideal, result = hdr.tonemap(truth, "gamma", **curve), hdr.compensate_bias(image, **curve, **noise)
    best = hdr.compensate_bias(noisy, method="measured", clean=truth, **curve)
    assert psnr(result, ideal) > psnr(best, ideal) - 1
    assert abs(np.mean(result - ideal)) < 0.25 * abs(np.mean(hdr.tonemap(noisy, "gamma", **curve) - ideal))


@pytest.mark.parametrize("by_pair", [False, True])
def test_colour_keeps_the_look_of_the_operator(by_pair, caplog):
    truth = 60_000 * scene(colour=True) * [1, 0.6, 0.3]
    noisy = np.random.default_rng(0).normal(truth, 80)
    curve = {"stretch": 3000, "black": 0, "white": 30_000}
    ideal, observed = (hdr.tonemap(each, "log", **curve) for each in (truth, noisy))
    result = (
        hdr.compensate_bias(noisy, observed, sigma=80)
        if by_pair
        else hdr.compensate_bias(noisy, "log", sigma=80, **curve)
    )
    assert psnr(result, ideal) > psnr(observed, ideal) + 4
    bright = truth[..., 2] > 2000
    assert np.abs(result - observed)[bright].mean() < 0.003
    assert not caplog.records


def test_a_local_operators_picture_gets_a_warning(caplog):
    hdr.compensate_bias(scene(), hdr.tonemap(scene(), "fattal"), sigma=1e-3)
    assert "not one curve" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: hdr.compensate_bias(x, "fattal"), "curve must be one of"),
        (lambda x: hdr.compensate_bias(x, method="measured"), "needs the clean image"),
        (lambda x: hdr.compensate_bias(x, method="modelled", histogram=([1, 2], [3])), "histogram must be"),
        (lambda x: hdr.compensate_bias(x, gain=2), "needs a sigma"),
        (lambda x: hdr.compensate_bias(x, sigma=0), "above 0"),
        (lambda x: hdr.compensate_bias(x * np.nan, sigma=1), "no numbers"),
        (lambda x: hdr.denoise_picture(x[1:], x), "64 x 63 pixels, but its radiance is 64 x 64"),
        (lambda x: hdr.denoise_picture(x, x, radius=0), "radius must be from"),
        (lambda x: hdr.compare(x[1:], x), "one shape"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(hdr.InputError, match=message):
        call(scene((64, 64)))


def test_compare_agrees_with_the_definitions(hubble):
    clean, noisy, _ = hubble
    result = hdr.compare(noisy, clean)
    difference = noisy.astype(float) - clean
    np.testing.assert_array_equal(result.difference, difference)
    assert result.psnr == pytest.approx(10 * np.log10(255**2 / np.mean(difference**2)))
    assert result.ncc == pytest.approx(np.corrcoef(noisy.ravel(), clean.ravel())[0, 1])
    ssim = structural_similarity(noisy, clean, gaussian_weights=True, use_sample_covariance=False)
    assert result.ssim == pytest.approx(ssim)

    with_hole = noisy / 255
    with_hole[40:44, 40:44] = np.nan
    mixed = hdr.compare(with_hole, clean)
    assert (mixed.psnr, mixed.ssim) == pytest.approx((result.psnr, ssim), rel=1e-3)
    assert hdr.compare(clean, clean).psnr == np.inf
