"""The merge kernels' quick ways give what their plain ways give."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from merge_cases import ENCODED, STOPS, model_of, srgb_case

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.merge import blocks, chords
from napari_hdrdenoise.core.merge.methods import MERGES
from napari_hdrdenoise.core.merge.weight_tables import tabulate

LINEAR = hdr.Sensor(gain=0.03, read_noise=0.5, black=6, white=250)
CODES = np.linspace(0, 1, 1021)


def sparse_faults(dtype, colour):
    """Dim frames, in which one sample of some blocks is bright, clipped, missing or distrusted."""
    random = np.random.default_rng(3)
    shape = (len(STOPS), 64, 331) + (3,) * colour
    light = np.multiply.outer(STOPS, random.uniform(0.5, 11, shape[1:]))
    frames = (light + random.normal(6, 1, shape)).astype(dtype)
    faults = [*range(190, 256), *(3 * [np.nan, np.inf, -np.inf, -300, -100] if dtype == np.float32 else [])]
    frames.flat[random.choice(frames.size, 8 * len(faults))] = 8 * faults
    trust = np.full(shape[:3], 255, np.uint8)
    trust.flat[random.choice(trust.size, 60)] = 20 * [0, 90, 254]
    return frames, trust


@pytest.mark.parametrize("method", MERGES)
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("sensor", [LINEAR, ENCODED], ids=["linear", "encoded"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_clear_blocks_merge_as_screened_ones_do(dtype, sensor, colour, method, monkeypatch):
    frames, trust = sparse_faults(dtype, colour)
    model = model_of(frames, STOPS, sensor)
    assert blocks.decodable(frames, model, trust).clear_below > 200
    quick = MERGES[method](frames, model, trust)
    monkeypatch.setattr(blocks, "_clear_below", lambda *_: 0)
    screened = MERGES[method](frames, model, trust)
    np.testing.assert_allclose(quick.image, screened.image, rtol=2e-4, atol=1e-7)
    np.testing.assert_allclose(quick.sigma, screened.sigma, rtol=2e-3)
    np.testing.assert_array_equal(quick.flags, screened.flags)


@pytest.mark.skipif(not chords.AVAILABLE, reason="needs AVX-512")
@pytest.mark.parametrize(
    ("response", "smooth"),
    [
        (srgb.decode(CODES), True),
        (srgb.decode(CODES) / (1.3 - 0.3 * CODES**2), True),
        (srgb.decode(CODES + 0.004 * np.sin(40 * np.pi * CODES)), False),
    ],
    ids=["sRGB", "a shoulder", "a ripple"],
)
def test_chords_stand_in_only_for_a_smooth_curve(response, smooth, monkeypatch):
    frames, model, _ = srgb_case()
    frames = np.rint(255 * np.interp(srgb.decode(frames / 255), response, CODES)).astype(np.uint8)
    model = replace(model, response=response)
    weights = tabulate(blocks.decodable(frames, model, None), model, "luminance", of_means=True)
    assert bool(weights.weight_chords.size) == smooth
    quick = MERGES["cluster"](frames, model)
    monkeypatch.setattr(chords, "AVAILABLE", False)
    plain = MERGES["cluster"](frames, model)
    assert np.abs((quick.image - plain.image) / plain.sigma).max() < 0.05


def test_a_processor_without_avx_512_merges_alike(tmp_path):
    program = """
import pickle, sys
from napari_hdrdenoise.core.merge.methods import MERGES

frames, model = pickle.load(sys.stdin.buffer)
pickle.dump([MERGES[method](frames, model).image for method in ("debevec", "cluster")], sys.stdout.buffer)
"""
    frames, model, _ = srgb_case()
    frames[:, 0, :256] = np.arange(256)[:, None]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    given = pickle.dumps((frames, model))
    debevec, cluster = pickle.loads(
        subprocess.check_output([sys.executable, "-c", program], env=environment, input=given)
    )
    np.testing.assert_allclose(MERGES["debevec"](frames, model).image, debevec, rtol=1e-6)
    np.testing.assert_allclose(MERGES["cluster"](frames, model).image[1:], cluster[1:], rtol=1e-3)
