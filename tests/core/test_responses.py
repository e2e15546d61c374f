import json

import numpy as np
import pytest
from scenes import decile_bias, encoded_frames, film_curve, plain_merge, scene, stated

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.calibrate.recoveries import RECOVERIES, Samples

TIMES = (1, 2, 5, 11, 30)


@pytest.fixture(scope="module")
def bracket():
    return stated(encoded_frames(scene(colour=True), TIMES), TIMES, linear=False)


@pytest.mark.parametrize("name", RECOVERIES)
def test_exact_samples_give_back_their_curve(name):
    levels = np.linspace(0, 1, 256)
    truth = 0.2 * levels + 0.8 * levels**3
    light = np.outer(TIMES, np.geomspace(1e-3, 1, 3000))
    found = RECOVERIES[name](
        Samples(np.interp(light, truth, levels), light < 0.97, np.array(TIMES, float), 0)
    )
    np.testing.assert_allclose((found / found[128])[25:245], (truth / truth[128])[25:245], rtol=0.02)


@pytest.mark.parametrize("name", RECOVERIES)
def test_a_film_curve_is_recovered_despite_motion(bracket, name):
    frames = bracket.frames.copy()
    frames[2, :40] = frames[2, :40, ::-1]
    sensor = hdr.calibrate(stated(frames, TIMES, linear=False), response=name)
    assert sensor.response != hdr.calibrate(stated(frames, TIMES, linear=False)).response
    light = np.geomspace(0.03, 0.7, 30)
    ratio = np.interp(film_curve(light), np.linspace(0, 1, len(sensor.response)), sensor.response) / light
    assert np.abs(ratio / np.median(ratio) - 1).max() < 0.04


def test_a_saved_curve_is_reused(bracket, tmp_path):
    hdr.write(tmp_path / "frames", bracket)
    arguments = ["merge", str(tmp_path / "frames"), "--method", "debevec", "--weighting", "snr", "-o"]
    profile, report = str(tmp_path / "camera.json"), tmp_path / "report.json"
    more = ["--response", "least-squares", "--save-sensor", profile, "--report", str(report)]
    assert main([*arguments, str(tmp_path / "a.tif"), *more]) == 0
    parameters = json.loads(report.read_text())["parameters"]
    assert (parameters["response"], parameters["weighting"]) == ("least-squares", "snr")
    sensor = hdr.read_sensor(profile)
    np.testing.assert_allclose(sensor.response, hdr.calibrate(bracket, response="least-squares").response)

    truth = scene(seed=9, colour=True)
    other = plain_merge(
        stated(encoded_frames(truth), (1, 4, 16), linear=False), sensor=sensor, response="iterative"
    )
    assert other.sensor.response == sensor.response
    assert decile_bias(other.image * truth.mean() / other.image.mean(), truth) < 0.05


def test_equal_exposures_fall_back_on_the_spline(caplog):
    bracket = stated(encoded_frames(scene(), (4, 4)), (4, 4), linear=False)
    assert hdr.calibrate(bracket, response="polynomial") == hdr.calibrate(bracket)
    assert "too little for the polynomial response" in caplog.text
