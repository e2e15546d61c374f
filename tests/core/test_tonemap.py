import numpy as np
import pytest

from napari_hdrdenoise import InputError, Radiance, tonemap
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.simulate import night_scene, star_field
from napari_hdrdenoise.core.tonemap import CURVES, OPERATORS, choose_tones, default_curve

each_operator = pytest.mark.parametrize("operator", OPERATORS)
STARS, NIGHT = star_field((150, 201)), night_scene((150, 201))
each_scene = pytest.mark.parametrize("scene", [STARS, NIGHT], ids=["mono", "colour"])


def luminance(image):
    return image.astype(float) @ srgb.LUMINANCE if image.ndim == 3 else image.astype(float)


@each_scene
def test_reinhard_gives_the_papers_luminance(scene):
    world = luminance(scene)
    scale = 0.2 / np.exp(np.log(world).mean())
    scaled, white = scale * world, scale * 0.05
    expected = np.minimum(scaled * (1 + scaled / white**2) / (1 + scaled), 1)
    picture = tonemap(scene, "reinhard", key=0.2, white=0.05)
    np.testing.assert_allclose(luminance(srgb.decode(picture)), expected, atol=3e-5)


def test_asinh_follows_its_formula():
    expected = np.clip(np.arcsinh(500 * (STARS - 5e-5) / (0.1 - 5e-5)) / np.arcsinh(500), 0, 1)
    picture = tonemap(STARS, "asinh", stretch=500, black=5e-5, white=0.1)
    np.testing.assert_allclose(picture, expected, atol=3e-5)


def test_colours_that_fit_the_display_keep_their_ratios():
    shown = srgb.decode(tonemap(NIGHT, "reinhard"))
    fits = shown.max(axis=2) < 0.99
    assert fits.mean() > 0.9
    np.testing.assert_allclose((shown / shown[..., 1:2])[fits], (NIGHT / NIGHT[..., 1:2])[fits], rtol=1e-3)


@each_operator
@each_scene
def test_defaults_fill_the_display_and_ignore_the_unit(operator, scene):
    picture = tonemap(scene, operator)
    assert picture.dtype == np.float32
    assert 0.1 < np.median(picture) < 0.6
    assert picture.max() >= (0.99 if operator in ("auto", "fusion") else 1)  # their film never clips
    # These two clip by design: one meters like a camera, and the other anchors the base layer.
    assert (luminance(picture) > 0.999).mean() < {"srgb": 0.1, "durand": 0.02}.get(operator, 0.002)
    for factor in (1e-12, 1e12):
        np.testing.assert_allclose(tonemap(scene * factor, operator), picture, atol=1e-3)


@pytest.mark.parametrize("operator", CURVES)
def test_brighter_stays_brighter(operator):
    ramp = np.geomspace(1e-6, 1e3, 5000)[None]
    assert np.diff(tonemap(ramp, operator)).min() >= 0


@each_operator
@each_scene
def test_bad_pixels_do_not_spread(operator, scene):
    spoilt = scene.copy()
    spoilt[0, :5].T[:] = [np.nan, -np.inf, -1, 0, np.inf]
    picture = tonemap(spoilt, operator)
    assert (picture[0, :4] == 0).all()
    assert (picture[0, 4] == 1).all()
    # log is steepest at its automatic black; Fattal misses the gradients that the holes hide.
    tolerance = 0.02 if operator in ("log", "fattal") else 0.005
    np.testing.assert_allclose(picture[1:], tonemap(scene, operator)[1:], atol=tolerance)


@each_operator
@pytest.mark.parametrize("shape", [(1, 1), (4, 5, 3)])
@pytest.mark.parametrize("value", [0, -3, np.nan, 7, 3e38, 1e-44])
def test_a_flat_image_stays_flat(operator, shape, value):
    picture = tonemap(np.full(shape, value, np.float32), operator)
    assert 0 <= picture.min() <= picture.max() <= 1
    assert np.ptp(picture) < 1e-5
    if not 0 < value < 1e-40:
        assert picture.any() == (value > 0)


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        ("drago", {}, "operator must be one of auto, fusion, reinhard"),
        ("reinhard", {"stretch": 3}, "no option 'stretch'; it has key, white"),
        ("reinhard", {"key": 0}, "key must be from"),
        ("reinhard", {"white": -1}, "white must be above 0"),
        ("fusion", {"shadows": 0}, "shadows must be above 0"),
        ("asinh", {"black": np.nan}, "black must be a finite number"),
        ("asinh", {"black": 2, "white": 1}, "must be above black"),
    ],
)
def test_mistakes_are_named(operator, options, message):
    with pytest.raises(InputError, match=message):
        tonemap(STARS, operator, **options)


def test_the_default_curve_suits_the_data():
    assert default_curve(Radiance(STARS, unit="DN/s")) == "asinh"
    assert default_curve(Radiance(STARS, unit="white")) == "reinhard"
    assert default_curve(Radiance(NIGHT, unit="DN")) == "reinhard"


@pytest.mark.parametrize(
    ("operator", "options", "formula"),
    [
        ("gamma", {"gamma": 3}, np.cbrt),
        ("srgb", {}, srgb.encode),
        ("log", {"stretch": 900}, lambda x: np.log(1 + 900 * x) / np.log(901)),
    ],
)
def test_the_stretches_follow_their_formulas(operator, options, formula):
    picture = tonemap(STARS, operator, black=0, white=0.1, **options)
    np.testing.assert_allclose(picture, formula(np.minimum(STARS / 0.1, 1)), atol=5e-4)


def test_tumblin_rushmeier_follows_its_formula():
    ratio = (1.855 + 0.4 * np.log10(0.1 + 2.3e-5)) / (1.855 + 0.4 * np.log10(20))
    expected = 10 ** (ratio - 1) * 0.2 * (STARS / np.exp(np.log(STARS).mean())) ** ratio
    picture = tonemap(STARS, "tumblin-rushmeier", adaptation=0.1)
    np.testing.assert_allclose(srgb.decode(picture), np.minimum(expected, 1), atol=1e-3)


@pytest.mark.parametrize("ambient", [1, 50, 1e4])
def test_the_display_adaptive_curve_keeps_an_empty_sky_visible(ambient):
    assert np.median(tonemap(STARS, "mantiuk-display", ambient=ambient)) > 0.14


@each_operator
def test_the_automatic_values_are_those_used(operator):
    chosen = choose_tones(NIGHT, operator).chosen
    np.testing.assert_allclose(tonemap(NIGHT, operator, **chosen), tonemap(NIGHT, operator), atol=1e-5)
