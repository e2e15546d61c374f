from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scenes import FULL, SENSOR, TIMES, decile_bias, linear_bracket, plain_merge, rms, scene, stated

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.compute.parallel import Monitor, monitored, run, stage
from napari_hdrdenoise.core.errors import Cancelled
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.types.bracket import take


def test_the_kernel_is_the_inverse_variance_mean():
    frames = linear_bracket(scene() / 20).frames
    times = np.reshape(TIMES, (-1, 1, 1))
    signal = frames - SENSOR.black
    pooled = signal.sum(axis=0) / times.sum()
    weight = times**2 / (SENSOR.gain * np.maximum(pooled, 0) * times + SENSOR.read_noise**2)

    result = plain_merge(hdr.Bracket(frames, TIMES), sensor=SENSOR, method="likelihood")
    np.testing.assert_allclose(result.image, (weight * signal / times).sum(0) / weight.sum(0), atol=1e-4)
    np.testing.assert_allclose(result.sigma, weight.sum(0) ** -0.5, rtol=1e-4)


@pytest.mark.parametrize("colour", [False, True])
def test_the_merge_is_unbiased_and_its_sigma_honest(colour):
    truth = scene(colour=colour)
    result = plain_merge(linear_bracket(truth))
    assert result.unit == "DN/s"
    assert decile_bias(result.image, truth * FULL) < 0.005
    assert rms((result.image - truth * FULL) / result.sigma) == approx(1, abs=0.03)


def test_a_few_electrons_are_not_pulled_down_and_negatives_are_kept():
    sensor = replace(SENSOR, read_noise=1.0)
    frames = expose(np.full((200, 200), 1.0), (1, 2), sensor)
    image = plain_merge(hdr.Bracket(frames, (1, 2)), sensor=sensor).image
    assert image.mean() == approx(1, rel=0.02)
    assert image.min() < 0


def test_a_ramp_is_linear_through_each_handover():
    truth = np.tile(np.geomspace(0.01, 0.9, 300), (400, 1))
    ratio = plain_merge(linear_bracket(truth)).image.mean(axis=0) / (truth[0] * FULL)
    assert np.abs(ratio - 1).max() < 0.012


def test_repeats_average_down_as_the_root_of_their_number():
    truth = scene((128, 128))
    one, nine = (plain_merge(linear_bracket(truth, (1.0,) * count), sensor=SENSOR) for count in (1, 9))
    assert rms(one.image - truth * FULL) / rms(nine.image - truth * FULL) == approx(3, rel=0.06)
    assert np.median(one.sigma / nine.sigma) == approx(3, rel=0.03)


def test_what_clips_in_every_frame_holds_its_lower_bound_and_is_flagged():
    truth = scene()
    truth[50:60, 50:60] = 3
    result = plain_merge(linear_bracket(truth))
    assert result.image[50:60, 50:60] == approx(FULL, rel=1e-3)
    np.testing.assert_array_equal(result.flags == hdr.Flag.CLIPPED, truth == 3)


def test_missing_samples_are_left_out_and_holes_filled_and_flagged():
    truth = scene()
    frames = linear_bracket(truth).frames.astype(np.float32)
    frames[2, :40], frames[1, 20:30], frames[:, 100, 100] = np.nan, np.inf, np.nan
    result = plain_merge(stated(frames, TIMES))
    assert rms(((result.image - truth * FULL) / result.sigma)[:40]) == approx(1, abs=0.08)
    assert np.argwhere(result.flags).tolist() == [[100, 100]]
    assert result.flags[100, 100] == hdr.Flag.FILLED
    assert result.image[100, 100] == approx(truth[100, 100] * FULL, rel=0.5)


def test_shifted_bits_scale_the_image_and_its_sigma():
    bracket = linear_bracket(scene())
    plain, shifted = plain_merge(bracket), plain_merge(replace(bracket, frames=bracket.frames * 16))
    assert rms((shifted.image / 16 - plain.image) / plain.sigma) < 0.02
    assert np.median(shifted.sigma / plain.sigma) == approx(16, rel=0.01)


def test_without_times_the_unit_is_the_shortest_exposure():
    result = plain_merge(hdr.Bracket(linear_bracket(scene(), (0.5, 2, 8)).frames))
    assert result.unit == "DN"
    assert result.image.mean() == approx(scene().mean() * FULL / 2, rel=0.005)


def test_frame_order_and_thread_count_do_not_matter(monkeypatch):
    bracket = linear_bracket(scene())
    expected = hdr.merge(bracket)
    monkeypatch.setenv("HDRDENOISE_THREADS", "3")
    shuffled = hdr.merge(take(bracket, [2, 0, 1]))
    np.testing.assert_array_equal(shuffled.image, expected.image)
    assert [frame["index"] for frame in shuffled.metadata["frames"]] == [1, 2, 0]


@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 40), st.integers(1, 40)),
    colour=st.booleans(),
    dtype=st.sampled_from(["u1", ">u2", "i4", "f4"]),
    levels=st.sampled_from([(0, 1), (255, 256), (7, 8), (0, 256)]),
    timed=st.booleans(),
)
def test_any_frames_merge_to_finite_values(shape, colour, dtype, levels, timed):
    frames = np.random.default_rng(0).integers(*levels, shape + (3,) * colour).astype(dtype)
    result = hdr.merge(hdr.Bracket(frames, 2.0 ** np.arange(shape[0]) if timed else None))
    assert result.image.shape == frames.shape[1:]
    assert np.isfinite(result.image).all()
    assert np.isfinite(result.sigma).all()


def test_progress_is_reported_and_cancel_stops_the_work():
    stages = []

    def report(name, fraction):
        stages.append(name)
        if name.startswith("Merging"):
            monitor.cancel()

    monitor = Monitor(report)
    with monitored(monitor), pytest.raises(Cancelled):
        hdr.merge(linear_bracket(scene()))
    assert "Calibrating" in stages
    assert stages[-1].startswith("Merging")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hdr.Bracket(np.zeros((8, 8))), "must have the shape"),
        (lambda: hdr.Bracket([np.zeros((8, 8)), np.zeros((8, 9))]), "differ in size"),
        (lambda: hdr.Bracket(np.zeros((2, 8, 8)), [1]), "2 frames, but 1 exposures"),
        (lambda: hdr.Bracket(np.zeros((2, 8, 8)), [1, 0]), "above 0"),
        (lambda: hdr.Bracket(np.zeros((2, 8, 8)), mosaic="RGBG"), "not a Bayer order"),
        (lambda: hdr.Sensor(gain=-1), "gain must be"),
        (lambda: hdr.merge(hdr.Bracket(np.zeros((2, 8, 8))), method="magic"), "method must be one of"),
        (lambda: hdr.merge(hdr.Bracket(np.zeros((2, 8, 8))), reference=5), "no frame 5"),
    ],
)
def test_mistakes_get_one_clear_error(make, message):
    with pytest.raises(hdr.InputError, match=message):
        make()


@pytest.mark.parametrize("name", ["room-t2i", "frobisher", "window-350d", "memorial"])
def test_a_real_merge_reproduces_each_of_its_frames(data, name):
    bracket = hdr.read_bracket(data / "brackets" / name)
    result = hdr.merge(bracket, align="none", method="likelihood")
    codes = np.linspace(0, result.sensor.white, len(result.sensor.response))
    for row in result.metadata["frames"]:
        frame = bracket.frames[row["index"]]
        well_exposed = (frame > 50) & (frame < 200)
        if well_exposed.mean() > 0.02:
            again = np.interp(result.image[well_exposed] * row["exposure"], result.sensor.response, codes)
            assert np.median(np.abs(again - frame[well_exposed])) < 4


def test_compiling_is_announced():
    def slow(value):
        return value + 1

    slow.__module__, stages = "napari_hdrdenoise.core.test", []
    with monitored(Monitor(lambda name, fraction: stages.append(name))):
        stage("Adding")
        assert run(numba.njit(slow), [1]) == [2]
        stage("Done")
    assert (stages[0], stages[-2], stages[-1]) == ("Adding", "Adding (compiling for first use)", "Done")
