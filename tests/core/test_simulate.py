import numpy as np
import pytest

from napari_hdrdenoise import Sensor
from napari_hdrdenoise.core.simulate import SAMPLES, expose, fluorescence, night_scene, star_field

SENSOR = Sensor(gain=2.0, read_noise=3.0, black=100, white=4095)


def test_frames_have_the_sensors_mean_and_variance():
    frames = expose(np.full((400, 400), 50.0), [0.01, 1, 20], SENSOR)
    signal = np.array([0.5, 50, 1000])
    assert frames.dtype == np.uint16
    np.testing.assert_allclose(frames.mean(axis=(1, 2)), 100 + signal, rtol=1e-3)
    np.testing.assert_allclose(frames.var(axis=(1, 2)), 2 * signal + 9, rtol=0.015)


def test_frames_clip_at_both_ends():
    frames = expose(np.tile([0, 1e30], (50, 1)), [1], Sensor(gain=1, read_noise=5, black=0, white=4095))
    assert frames[0, :, 0].min() == 0
    assert frames[0, :, 0].max() < 30
    assert (frames[0, :, 1] == 4095).all()


def test_a_mosaic_sees_one_colour_at_each_pixel():
    frames = expose(np.full((3, 3, 3), [10.0, 20, 30]), [2], Sensor(), mosaic=[[0, 1], [1, 2]])
    assert frames[0].tolist() == [[20, 40, 20], [40, 60, 40], [20, 40, 20]]


@pytest.mark.parametrize("scene", [star_field, fluorescence, night_scene])
def test_scenes_are_seeded_and_span_three_decades(scene):
    image = scene((200, 301), 1)
    assert image.shape[:2] == (200, 301)
    assert image.dtype == np.float32
    assert 0.3 < image.max() < 1.5
    assert 0 < image.min() < 1e-3 * image.max()
    assert np.array_equal(image, scene((200, 301), 1))
    assert not np.array_equal(image, scene((200, 301), 2))


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_needs_its_short_frame(name):
    bracket = SAMPLES[name]()
    clipped = (bracket.frames == bracket.frames.max()).mean(axis=(1, 2))
    assert clipped[0] < 1e-4
    assert clipped[-1] > 1e-3
    assert np.diff([shot.seconds for shot in bracket.source.shots]).min() > 0
