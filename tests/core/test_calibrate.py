from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scenes import (
    FULL,
    SENSOR,
    TIMES,
    decile_bias,
    encoded_frames,
    exposures_of,
    film_curve,
    linear_bracket,
    plain_merge,
    scene,
    stated,
)

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.calibrate import calibrate_bracket
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.types.source import Shot, Source


def assert_is_the_sensor(found, rel=0.05):
    assert found.gain == approx(SENSOR.gain, rel=rel)
    assert found.read_noise == approx(SENSOR.read_noise, rel=rel)
    assert found.black == approx(SENSOR.black, abs=0.5)
    assert found.white == SENSOR.white


@pytest.mark.parametrize("seed", range(3))
def test_the_sensor_is_measured_from_the_bracket(seed):
    assert_is_the_sensor(hdr.calibrate(linear_bracket(scene(seed=seed), seed=seed)))


def test_texture_at_the_pixel_scale_is_not_noise():
    rough = scene() * np.random.default_rng(1).uniform(0.5, 1.5, (256, 256))
    assert_is_the_sensor(hdr.calibrate(linear_bracket(rough)))


def test_a_moving_fifth_of_the_scene_changes_nothing():
    frames = linear_bracket(scene()).frames
    frames[1, 100:150] = linear_bracket(scene(seed=9)[:, ::-1]).frames[1, 100:150]
    found = calibrate_bracket(stated(frames, TIMES))
    assert_is_the_sensor(found.sensor, rel=0.07)
    assert found.model.exposures == approx(TIMES)


def test_true_stated_times_are_kept_exactly():
    result = plain_merge(linear_bracket(scene()))
    assert exposures_of(result) == approx(TIMES, rel=1e-12)
    assert result.metadata["warnings"] == []


@pytest.mark.parametrize("seconds", [(1, 4.28, 16), (1, 1, 1), (None, None, None), (1, None, 16)])
def test_wrong_or_absent_times_are_measured_with_a_warning(seconds):
    result = plain_merge(stated(linear_bracket(scene()).frames, seconds))
    assert exposures_of(result) == approx(TIMES, rel=0.006)
    assert result.metadata["warnings"]


def test_the_users_exposures_are_used_as_given():
    result = plain_merge(replace(linear_bracket(scene()), exposures=(1, 6, 24)))
    assert exposures_of(result) == approx([1, 6, 24])
    assert "but the pixels show 4" in result.metadata["warnings"][0]


def test_frames_that_share_no_pixels_keep_their_stated_ratio():
    times = (1.0, 4.0, 40000.0)
    result = plain_merge(linear_bracket(scene(), times))
    assert exposures_of(result) == approx(times)
    assert "share almost no" in result.metadata["warnings"][0]


def test_each_iso_has_its_own_gain_and_read_noise():
    isos = {100: (0.5, 3.0), 400: (2.0, 5.0), 1600: (8.0, 12.0)}
    frames = [
        expose(scene() * FULL / 5, [iso / 100], replace(SENSOR, gain=gain, read_noise=read), seed=iso)[0]
        for iso, (gain, read) in isos.items()
    ]
    shots = tuple(Shot(seconds=0.01, iso=iso) for iso in isos)
    found = calibrate_bracket(hdr.Bracket(frames, linear=True, source=Source(shots=shots)))
    assert found.model.exposures == approx(TIMES)
    assert (found.sensor.gain, found.sensor.read_noise) == approx(isos[100], rel=0.15)
    assert found.sensor.other_isos[400] == approx(isos[400], rel=0.15)
    assert found.sensor.other_isos[1600][0] == approx(8, rel=0.15)


@pytest.mark.parametrize("smear", [0, 6])
def test_the_real_clipping_level_beats_the_declared_one(smear):
    frames = linear_bracket(scene()).frames
    ceiling = np.rint(3800 + smear * np.random.default_rng(0).normal(size=frames.shape)).astype(np.uint16)
    assert (
        3800 - 5 * smear
        <= hdr.calibrate(stated(np.minimum(frames, ceiling), TIMES, white=4095)).white
        <= 3800
    )


def test_the_brightest_pixel_is_not_taken_for_the_clipping_level():
    bracket = linear_bracket(scene() / 20)
    assert hdr.calibrate(bracket).white == 65535
    assert hdr.calibrate(replace(bracket, frames=bracket.frames.astype(np.float32))).white is None


def test_an_even_flat_is_not_taken_for_clipping():
    flat = np.full((128, 128), 0.05) * np.linspace(0.99, 1, 128)
    result = plain_merge(linear_bracket(flat, sensor=replace(SENSOR, gain=0.05)))
    assert result.sensor.white == 65535
    assert result.image.mean() == approx(flat.mean() * FULL, rel=0.002)


def test_set_values_override_and_the_rest_are_measured():
    found = hdr.calibrate(linear_bracket(scene()), sensor=hdr.Sensor(black=199.5, gain=2.1))
    assert (found.black, found.gain) == (199.5, 2.1)
    assert found.read_noise == approx(5, rel=0.1)


@pytest.mark.parametrize("encoded", [False, True])
def test_a_calibrated_sensor_gives_the_same_merge_again(encoded):
    truth = scene(colour=encoded)
    bracket = hdr.Bracket(encoded_frames(truth), TIMES) if encoded else linear_bracket(truth)
    first = plain_merge(bracket, method="likelihood")
    again = plain_merge(bracket, sensor=first.sensor, method="likelihood")
    np.testing.assert_allclose(again.image, first.image, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("curve", [film_curve, lambda x: srgb.encode(np.clip(x, 0, 1))])
def test_the_response_curve_is_recovered(curve):
    truth = scene(colour=True)
    result = plain_merge(stated(encoded_frames(truth, curve=curve), TIMES, linear=None))
    assert decile_bias(result.image * truth.sum() / result.image.sum(), truth) < 0.025
    assert result.image.sum() == approx(truth.sum(), rel=0.06)
    assert result.unit == "white"


def test_encoded_frames_keep_the_stated_span_and_correct_the_step():
    frames = encoded_frames(scene(colour=True), (1, 4.6, 16))
    assert exposures_of(plain_merge(stated(frames, TIMES, linear=False))) == approx([1, 4.6, 16], rel=0.01)


@pytest.mark.parametrize("seconds", [(None, None, None), (0.05, 0.05, 0.05)])
def test_without_usable_times_srgb_is_assumed_and_said(seconds):
    frames = encoded_frames(scene(colour=True), curve=lambda x: srgb.encode(np.clip(x, 0, 1)))
    result = plain_merge(stated(frames, seconds, linear=None))
    assert exposures_of(result) == approx(TIMES, rel=0.04)
    assert any("sRGB" in warning for warning in result.metadata["warnings"])


def test_the_pixels_tell_linear_from_encoded():
    truth = scene(colour=True)
    assert hdr.calibrate(replace(linear_bracket(truth), linear=None)).response is None
    deep = encoded_frames(truth).astype(np.uint16) * 257
    assert hdr.calibrate(hdr.Bracket(deep, TIMES)).response is not None
    assert hdr.calibrate(hdr.Bracket(deep)).response is not None


def test_film_fog_and_key_coloured_padding_leave_no_cast():
    times, truth = 4.0 ** np.arange(-4, 3), scene(colour=True)
    fog = np.array([12, 20, 16])
    frames = np.rint(fog + encoded_frames(truth, times) * (1 - fog / 255)).astype(np.uint8)
    frames[0, :9], frames[-1, :, :6] = (0, 0, 255), (0, 0, 255)
    image = plain_merge(hdr.Bracket(frames, times)).image
    for part in (np.s_[:9], np.s_[:, :6], np.s_[:, 10:40]):
        ratio = image[part].mean(axis=(0, 1)) / truth[part].mean(axis=(0, 1))
        assert ratio == approx(image.sum() / truth.sum(), rel=0.12)


def test_predicted_noise_matches_a_real_bursts_scatter(data):
    bracket = hdr.read_bracket(data / "raw/pi-burst")
    sensor = hdr.calibrate(bracket)
    frames = bracket.frames.astype(float)
    signal, scatter = frames.mean(axis=0).ravel() - sensor.black, frames.var(axis=0, ddof=1).ravel()
    for part in np.array_split(np.argsort(signal, kind="stable"), 5):
        predicted = np.sqrt(sensor.gain * signal[part].mean() + sensor.read_noise**2)
        assert predicted == approx(np.sqrt(scatter[part].mean()), rel=0.1)
