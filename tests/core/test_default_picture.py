"""Exposure fusion, and the choice between it and a stretch."""

import colorsys
from dataclasses import replace

import numpy as np
import pytest
from scenes import rms, scene, smooth_noise
from scipy.ndimage import gaussian_filter

from napari_hdrdenoise import Radiance, Sensor, tonemap
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.imaging.resample import resize
from napari_hdrdenoise.core.simulate import night_scene
from napari_hdrdenoise.core.tonemap import CURVES, OPERATORS, choose_tones
from napari_hdrdenoise.core.tonemap.film import film_for
from napari_hdrdenoise.core.tonemap.fusion import FusedTones, blend

SHAPE = 192, 256
Y, X = np.indices(SHAPE)
TEXTURE = np.exp(0.25 * smooth_noise(SHAPE, 1.5, 0))
CODES = np.linspace(0, 1, 256)


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def coloured(plane, colour=(1, 1, 1)):
    return plane[..., None] * np.array(colour, float)


def photograph(image, *exposures):
    return Radiance(image, unit="white", metadata={"frames": [{"exposure": each} for each in exposures]})


def noise(sigma):
    return np.random.default_rng(1).normal(0, sigma, (*SHAPE, 3))


@pytest.mark.parametrize("shape", [(96, 128), (60, 2500)], ids=["whole", "reduced"])
def test_fusion_blends_well_exposed_pyramids(shape):
    image = np.exp(resize(2 * smooth_noise((24, 64), 2, 0).astype(np.float32), shape))
    tones = choose_tones(image, "fusion", detail=1)
    exposed = tones.film.value(np.log2(image) + tones.exposures[:, None, None]).astype(np.float32)
    weights = np.exp(-((exposed - 0.5) ** 2) / (2 * 0.2**2))
    expected = blend(list(exposed), list(weights / weights.sum(axis=0)), 1)
    middle = (expected > 0.12) & (expected < 0.88)  # the rest is bent away from black and white
    assert middle.mean() > 0.7
    assert rms((tones.render(image) - expected)[middle]) < (1e-3 if shape[1] < 1024 else 0.01)


def test_a_pyramid_takes_detail_from_the_weighted_exposure_and_leaves_no_step():
    stripes = (0.3 + 0.05 * (-1) ** Y).astype(np.float32)
    left = (X < 128).astype(np.float32)
    fused = blend([stripes, np.full(SHAPE, 0.6, np.float32)], [left, 1 - left], 1)
    np.testing.assert_allclose(np.abs(np.diff(fused, axis=0))[8:-8], 0.1 * left[9:-8], atol=1e-3)
    assert np.abs(np.diff(fused, axis=1)).mean(axis=0)[:120].max() < 0.005
    assert np.abs(np.diff(fused.mean(axis=0))).max() < 0.005


def test_a_window_and_its_room_both_show_their_texture():
    window = (abs(Y - 96) < 40) & (abs(X - 180) < 40)
    picture = tonemap(TEXTURE * np.where(window, 1000, 1))
    inside, room = picture[66:126, 150:210], picture[:, :100]
    assert 0.2 < room.mean() < inside.mean() < 0.9
    assert min(inside.std(), room.std()) > 0.035  # a frame that is exposed for either has 0.055


def test_the_cameras_curve_gives_back_its_colours():
    def camera(light):
        return np.sin(np.pi / 2 * light**0.6)

    sensor = Sensor(response=(np.arcsin(CODES) * 2 / np.pi) ** (1 / 0.6))
    colour = np.array([1, 0.45, 0.1])
    shown = tonemap(Radiance(coloured(np.ones(SHAPE), colour), sensor=sensor), "fusion")[90, 90]
    exposure = np.interp(shown[1], CODES, sensor.response) / colour[1]
    np.testing.assert_allclose(shown, camera(exposure * colour), atol=0.012)


@pytest.mark.parametrize("response", [CODES, CODES**7, CODES > 0.5], ids=["linear", "log", "step"])
def test_a_curve_that_is_not_for_viewing_is_not_used(response):
    np.testing.assert_array_equal(film_for(tuple(response * 1.0)).values, film_for(None).values)


def test_a_scans_raised_black_is_black():
    film = film_for(tuple(srgb.decode(np.maximum(CODES - 0.07, 0) / 0.93)))
    np.testing.assert_allclose(film.value(np.log2([1e-6, 0.01, 0.2])), [0, 0.1, 0.485], atol=0.01)


def test_orange_goes_to_yellow_and_then_white():
    glow = coloured(1 + 3000 * np.exp(-np.hypot(Y - 96, X - 128) / 2), (1, 0.35, 0.08))
    hues, saturations, _ = np.transpose([colorsys.rgb_to_hsv(*each) for each in tonemap(glow, "fusion")[96]])
    assert 25 < 360 * hues[0] < 360 * hues[128] - 10 < 50
    assert saturations[128] < 0.5 * saturations[0]


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_blue_lamp_beyond_the_gamut_is_blue(operator):
    image, lamp = coloured(scene(SHAPE) ** 0.3), disc(90, 120, 8)
    image[lamp] = np.array([-0.12, -0.1, 1]) * 3 * image.max()
    assert image[90, 120] @ srgb.LUMINANCE < 0
    red, green, blue = tonemap(image, operator)[90, 120]
    assert blue > 0.5
    assert blue > max(red, green) + 0.1


def test_a_night_is_lifted_no_more_than_its_bracket_allows():
    image = night_scene(SHAPE)
    image *= 0.0003 / np.median(image)
    dark, bright = (np.median(tonemap(photograph(image, 1, longest))) for longest in (64, 4096))
    assert 0.12 < dark < bright - 0.05


def test_options_without_an_operator_are_reinhards():
    image = night_scene(SHAPE)
    np.testing.assert_array_equal(tonemap(image, key=0.1), tonemap(image, "reinhard", key=0.1))


@pytest.mark.parametrize("radius", [12, 85])
@pytest.mark.parametrize("sigma", [0, 1e-4])
def test_the_moon_shows_its_seas_on_black(radius, sigma):
    moon = coloured(0.4 * TEXTURE * disc(96, 128, radius), (1, 0.95, 0.8)) + noise(sigma)
    picture = tonemap(photograph(moon, 1, 4, 16))[..., 0]
    face = picture[disc(96, 128, radius - 1)]
    assert 0.35 < face.mean() < 0.75
    assert face.std() > 0.07
    assert picture[~disc(96, 128, radius + 1)].max() < 0.02


@pytest.mark.parametrize("dye", [1, 2], ids=["green", "blue"])
def test_fluorescence_in_one_channel_keeps_its_colour_and_detail(dye):
    cells = (
        sum(disc(y, x, 20) * (1 + (x + y) % 7) for y in range(30, 192, 60) for x in range(30, 256, 50))
        * TEXTURE
    )
    picture = tonemap(photograph(coloured(0.002 + 0.05 * cells, np.eye(3)[dye]), 1, 4))
    assert np.delete(picture, dye, axis=2).max() < 0.01
    assert picture[cells == 0].max() < 0.02
    assert 0.35 < np.median(picture[cells > 0, dye]) < 0.6
    assert (picture[..., dye] > 0.99).mean() < 0.001


def test_a_dye_that_fills_the_field_is_stretched():
    picture = tonemap(photograph(coloured(scene(SHAPE), (0, 1, 0)), 1, 4))
    assert picture[..., ::2].max() < 0.01
    assert np.diff(picture[..., 1].ravel()[np.argsort(scene(SHAPE).ravel())]).min() > -1e-5


def test_photons_in_the_background_are_not_the_subject():
    cell = disc(96, 128, 30)
    picture = tonemap(Radiance(np.random.default_rng(0).poisson(np.where(cell, 60, 0.8)), unit="DN"))
    assert picture[~cell].mean() < 0.03
    assert 0.4 < picture[cell].mean() < 0.8


@pytest.mark.parametrize(("unit", "response"), [("DN/s", (0.6, 1, 0.4)), ("white", (1, 1, 1))])
def test_a_polluted_sky_is_dark_and_neutral_with_coloured_stars(unit, response):
    random, stars = np.random.default_rng(0), np.zeros((*SHAPE, 3))
    stars[random.integers(0, 192, 300), random.integers(0, 256, 300)] = random.uniform(1, 20, (300, 1))
    stars[40, 40], stars[150, 200] = (20, 10, 4), (4, 10, 20)
    glow = coloured(1 + 0.3 * X / 256, (0.3, 0.2, 0.05))
    image = (gaussian_filter(stars, (1, 1, 0)) + glow) * response + noise(0.002)
    picture = tonemap(Radiance(image, unit=unit))
    for side in (picture[:, :60], picture[:, -60:]):
        sky = np.median(side, axis=(0, 1))
        assert sky.max() < 0.16
        assert np.ptp(sky) < 0.015
    assert (np.diff(picture[40, 40]) < -0.1).all()
    assert (np.diff(picture[150, 200]) > 0.1).all()


@pytest.mark.parametrize(
    "image",
    [
        coloured(scene(SHAPE) * disc(96, 128, 94)),
        coloured(scene(SHAPE) * (Y > 110)),
        coloured(np.where(disc(40, 60, 8), 1, 0.004), (0.4, 0.6, 1)),
        coloured(TEXTURE**0.2),
        coloured(np.where(X > 140, 1, 1e-4)),
    ],
    ids=["fisheye", "town under a black sky", "the sun in a clear sky", "fog", "a step"],
)
def test_scenes_with_even_parts_are_fused(image):
    assert isinstance(choose_tones(photograph(image, 1, 8, 64), "auto"), FusedTones)


@pytest.mark.parametrize("operator", [name for name in OPERATORS if name not in CURVES])
def test_a_panorama_has_no_seam(operator):
    lamp = 300 * np.exp(-((((X + 98) % 256 - 128) / 12) ** 2) - ((Y - 96) / 40) ** 2)
    panorama = Radiance(1 + lamp + np.sin(Y / 9) ** 2 + 3 * np.sin(np.pi * X / 256) ** 4)
    picture = tonemap(panorama, operator, wrap=True)
    steps = np.abs(picture - np.roll(picture, 1, axis=1)).mean(axis=0)
    assert steps[0] < max(1.5 * steps[[1, -1]].max(), 0.002)
    np.testing.assert_array_equal(tonemap(replace(panorama, metadata={"wraps": True}), operator), picture)
