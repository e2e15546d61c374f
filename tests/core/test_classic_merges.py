"""The classic merges and cluster averaging, against the paper's equations and against truth."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from merge_cases import ENCODED, STOPS, model_of, srgb_case
from pytest import approx
from scenes import FULL, SENSOR, TIMES, decile_bias, linear_bracket, plain_merge, rms, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.merge.cluster import average_clusters
from napari_hdrdenoise.core.merge.methods import MERGES
from napari_hdrdenoise.core.merge.weightings import WEIGHTINGS
from napari_hdrdenoise.pipeline.options import MERGE_OPTIONS

CLASSIC = ("cluster", "debevec", "robertson")


def table_one(name, light):
    """The paper's weights under sRGB."""
    x = srgb.encode(light)
    slope = 0.02 / (srgb.decode(x + 0.01) - srgb.decode(x - 0.01))
    luminance = (x @ srgb.LUMINANCE)[..., None]
    return {
        "hat": np.minimum(x, 1 - x),
        "slope": slope * (x > 0),
        "snr": light * slope,
        "snr-hat": light * slope * (1 - (2 * x - 1) ** 12),
        "luminance": light * slope * (1 - (2 * luminance - 1) ** 12),
        "gaussian": np.exp(-4 * (2 * x - 1) ** 2) - np.exp(-4),
    }[name]


def cluster_weights(frames, times, size, use):
    """Eqs. 2, 5 and 6: [a, j] is frame j's part in the cluster of frame a."""
    h = np.clip((frames - 200.0) / 50, 0, 1)
    g = np.zeros((len(frames), *frames.shape))
    for a in range(len(frames)):
        g[a, a : a + size] = (use * (1 - 3 * h**2 + 2 * h**3) * times)[a : a + size]
        g[a, a] = (use * times)[a]
    return g / np.maximum(g.sum(axis=1, keepdims=True), 1e-30)


def some_trust(frames):
    trust = np.random.default_rng(1).choice(np.uint8([0, 90, 255]), frames.shape[:3])
    trust[0] = trust[:, ::2] = 255
    return trust


def sigma_of(weights, light, times, model):
    variance = np.stack([model.noise(signal, f) for f, signal in enumerate(light)])
    merged = (weights * light / times).sum(0) / weights.sum(0)
    variance = (variance + model.variance[0, 1] * (merged * times - light)) / times**2
    return np.sqrt((weights**2 * variance).sum(0)) / weights.sum(0)


def test_the_offered_choices_are_the_tables():
    assert MERGE_OPTIONS["weighting"].choices == ("auto", *WEIGHTINGS)
    assert set(MERGES) <= set(MERGE_OPTIONS["method"].choices)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize(("method", "power"), [("debevec", 0), ("robertson", 2)])
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_the_kernel_is_the_weighted_mean(weighting, method, power, dtype):
    frames, model, times = srgb_case(dtype)
    trust, light = some_trust(frames), srgb.decode(frames / 255)
    weights = table_one(weighting, light) * times**power * (frames < 250) * trust[..., None]
    merged = MERGES[method](frames, model, trust, weighting=weighting)
    np.testing.assert_allclose(merged.image, (weights * light / times).sum(0) / weights.sum(0), rtol=2e-3)
    np.testing.assert_allclose(merged.sigma, sigma_of(weights, light, times, model), rtol=0.015)


@pytest.mark.parametrize("black", [[[200]], [[200, 190], [215, 203]]], ids=["one black", "four"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_linear_frames_lose_their_black_and_spread_their_clipping(dtype, black):
    random, black, times = np.random.default_rng(2), np.float32(black), np.array([1, 1.1, 4, 16])
    offset = np.tile(black, (6, 531))[:6, :531]
    counts = np.where(random.random((4, 6, 531)) < 0.2, 3800, random.integers(400, 3400, (4, 6, 531)))
    counts[0] = counts[0].clip(max=3400)
    frames, light = (counts + offset).astype(dtype), counts / 3800
    model = model_of(frames, times, hdr.Sensor(gain=1, read_noise=2, black=200, white=4000))
    trust = some_trust(frames)
    clipping = np.logical_or.accumulate((light == 1) & (trust > 0))
    weights = np.minimum(light, 1 - light) * trust * ~clipping
    merged = MERGES["debevec"](frames, replace(model, black=np.stack([black] * 4)), trust)
    expected = (weights * light / times[:, None, None]).sum(0) / weights.sum(0)
    np.testing.assert_allclose(merged.image, expected, rtol=3e-3)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("size", [2, 3, 9])
def test_clusters_follow_the_papers_equations(size, weighting):
    frames, model, times = srgb_case()
    trust, light = some_trust(frames), srgb.decode(frames / 255)
    use = (frames < 250) * trust[..., None] / 255
    parts = cluster_weights(frames, times, size, use)
    means = (parts * light / times).sum(axis=1)
    averaged = average_clusters(frames, model, trust, cluster_size=size)
    assert np.abs(averaged - np.where(use > 0, 255 * srgb.encode(means * times), frames)).max() < 0.51

    weights = table_one(weighting, np.where(use > 0, means * times, 1)) * use
    merged = MERGES["cluster"](frames, model, trust, weighting=weighting, cluster_size=size)
    np.testing.assert_allclose(merged.image, (weights * means).sum(0) / weights.sum(0), rtol=2e-3)
    effective = (weights[:, None] * parts).sum(axis=0)
    np.testing.assert_allclose(merged.sigma, sigma_of(effective, light, times, model), rtol=0.015)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_the_likelihood_kernel_with_fades_trust_and_a_curved_variance(dtype):
    frames, model, times = srgb_case(dtype)
    model = replace(model, variance=model.variance + 1e-5 * np.array([0, 0, 1, 2, 3]), toe=model.toe * 9)
    trust, light = some_trust(frames), srgb.decode(frames / 255)
    use, (start, end) = (frames < 250) * trust[..., None] / 255, model.fade[0]
    level = times * (use * light).sum(0) / (use * times).sum(0)
    toe = np.clip(level / np.maximum(model.toe, 1e-12).reshape(times.shape), 0.05, 1)
    share = use * np.clip((end - level) / (end - start), 1e-7, 1) * toe**2
    weights = share * times**2 / np.stack([model.noise(signal, f) for f, signal in enumerate(level)])
    merged = MERGES["likelihood"](frames, model, trust)
    np.testing.assert_allclose(merged.image, (weights * light / times).sum(0) / weights.sum(0), rtol=1e-4)
    np.testing.assert_allclose(merged.sigma, sigma_of(weights, level, times, model), rtol=1e-3)


@pytest.mark.parametrize("weighting", ["auto", *WEIGHTINGS])
@pytest.mark.parametrize("method", CLASSIC)
def test_the_sigma_is_the_scatter_that_the_weights_give(method, weighting):
    truth = scene((96, 128), colour=True)
    first, second = (
        plain_merge(linear_bracket(truth, seed=seed), sensor=SENSOR, method=method, weighting=weighting)
        for seed in (1, 2)
    )
    assert rms((first.image - second.image) / np.hypot(first.sigma, second.sigma)) == approx(1, abs=0.07)
    lit = truth > 0.02
    assert decile_bias(first.image[lit], truth[lit] * FULL) < 0.02


@pytest.mark.parametrize("shape", [(96, 128), (96, 128, 3)])
@pytest.mark.parametrize(
    ("method", "weighting"), [*((method, "auto") for method in CLASSIC), ("debevec", "luminance")]
)
def test_no_light_merges_to_zero_with_its_negatives(method, weighting, shape):
    bracket = hdr.Bracket(linear_bracket(np.zeros(shape)).frames, TIMES)  # no pixel could show them
    # No gain: photon noise is taken at the merged value where that is above 0, which adds to the sigma here.
    result = plain_merge(bracket, sensor=replace(SENSOR, gain=0), method=method, weighting=weighting)
    assert abs(result.image.mean()) < 0.05 * result.sigma.mean()
    assert rms(result.image / result.sigma) == approx(1, abs=0.05)


@pytest.mark.parametrize("method", MERGES)
def test_dark_clipped_missing_and_untrusted_samples(method):
    nan, light = np.nan, srgb.decode(np.array(100 / 255))
    columns = [(0, 0, 0), (255, 255, 255), (nan, nan, nan), (nan, 100, nan), (9, 9, 9), (255, 240, 240)]
    frames = np.float32([*columns, (255, 100, 255)]).T[:, None]
    trust = np.full(frames.shape, 255, np.uint8)
    trust[:, 0, 4] = trust[0, 0, 6] = 0
    merged = MERGES[method](frames, model_of(frames, TIMES, ENCODED), trust)
    np.testing.assert_allclose(merged.image[0], [0, 1, nan, light / 4, nan, 1, light / 4], rtol=1e-4)
    clipped, filled = hdr.Flag.CLIPPED, hdr.Flag.FILLED
    assert merged.flags[0].tolist() == [0, clipped, filled, 0, filled, clipped, 0]
    assert merged.sigma[0, 0] > 0


@settings(deadline=None, max_examples=25)
@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 40)),
    colour=st.booleans(),
    dtype=st.sampled_from(["u1", "u2", "f4"]),
    levels=st.sampled_from([(0, 1), (255, 256), (0, 256)]),
    method=st.sampled_from(CLASSIC),
    response=st.sampled_from(MERGE_OPTIONS["response"].choices),
)
def test_any_frames_give_finite_values(shape, colour, dtype, levels, method, response):
    frames = np.random.default_rng(0).integers(*levels, shape + (3,) * colour).astype(dtype)
    bracket = hdr.Bracket(frames, 2.0 ** np.arange(shape[0]))
    result = plain_merge(bracket, method=method, response=response)
    assert np.isfinite(result.image).all() and np.isfinite(result.sigma).all()
    assert np.isfinite(hdr.cluster_average(bracket).frames).all()


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(("dtype", "linear"), [("u1", False), ("u2", False), ("u2", True), ("f4", True)])
def test_a_noise_free_bracket_passes_unchanged(dtype, linear, colour):
    light = np.minimum(np.multiply.outer(STOPS, scene((128, 192), colour=colour)), 1)
    white = 255 if dtype == "u1" else 65535
    frames = np.rint(white * (light if linear else srgb.encode(light))).astype(dtype)
    sensor = hdr.Sensor(
        black=0, white=white, response=None if linear else srgb.decode(np.linspace(0, 1, 65536))
    )
    averaged = hdr.cluster_average(hdr.Bracket(frames, STOPS, linear=linear), sensor=sensor)
    assert averaged.frames.dtype == dtype
    assert np.abs(averaged.frames - frames.astype(float)).max() <= 1
    if dtype == "u1":  # with the curve measured too
        assert (
            np.abs(hdr.cluster_average(hdr.Bracket(frames, STOPS)).frames - frames.astype(float)).max() <= 1
        )


def test_a_cluster_has_the_noise_of_its_summed_exposure():
    bracket = linear_bracket(np.full((96, 128), 0.01), STOPS)
    for size in (1, 2, 4):
        shortest = hdr.cluster_average(bracket, cluster_size=size, sensor=SENSOR).frames[0]
        total = STOPS[:size].sum()
        variance = (SENSOR.gain * 0.01 * FULL * total + size * SENSOR.read_noise**2) / total**2
        assert shortest.var() == approx(variance + (size > 1) / 12, rel=0.05)
        assert shortest.mean() == approx(SENSOR.black + 0.01 * FULL, abs=0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "cluster", "cluster_size": 0}, "cluster_size"),
        ({"method": "cluster", "cluster_size": 2.5}, "cluster_size"),
        ({"method": "debevec", "weighting": "ward"}, "weighting must be one of"),
        ({"method": "likelihood", "weighting": "hat"}, "takes no weighting"),
        ({"response": "gamma"}, "response must be one of"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(hdr.InputError, match=words):
        hdr.merge(hdr.Bracket(np.ones((2, 8, 8))), **options)


def test_another_processor_merges_alike(tmp_path):
    program = """
import pickle, sys
from napari_hdrdenoise.core.merge.methods import MERGES

frames, model = pickle.load(sys.stdin.buffer)
pickle.dump({name: merge(frames, model).image for name, merge in MERGES.items()}, sys.stdout.buffer)
"""
    frames, model, _ = srgb_case()
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    given = pickle.dumps((frames, model))
    images = pickle.loads(
        subprocess.check_output([sys.executable, "-c", program], env=environment, input=given)
    )
    for name, merge in MERGES.items():
        np.testing.assert_allclose(merge(frames, model).image, images[name], rtol=1e-5)
