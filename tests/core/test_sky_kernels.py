"""The stack's tuned kernels, beside plain statements of what they compute."""

import numpy as np
import pytest
from pytest import approx

from napari_hdrdenoise.core.align.motion import Motion, transform
from napari_hdrdenoise.core.imaging import filters
from napari_hdrdenoise.core.simulate.photometry import StarGrid
from napari_hdrdenoise.core.simulate.shake import camera_move
from napari_hdrdenoise.core.sky.lights import MISSING
from napari_hdrdenoise.core.sky.resample import Resampler
from napari_hdrdenoise.core.sky.stars import find_stars
from napari_hdrdenoise.core.types.frame_source import LazyFrames


@pytest.mark.parametrize("degrees", [0, 0.01, 3, 179])
def test_resampling_is_lanczos_in_runs_and_pixel_by_pixel(degrees):
    shape = (270, 300)
    frame = np.random.default_rng(0).random(shape, np.float32)
    matrix = camera_move(shape, (4.3, -6.6), degrees)
    resampler = Resampler(None, "auto", dithered=True, undersampled=False)
    values, state = resampler.onto_reference(frame, np.zeros(shape, np.uint8), Motion(matrix), np.zeros(1))

    places = transform(matrix, np.moveaxis(np.indices(shape), 0, -1))
    inside = (np.abs(places - np.subtract(shape, 1) / 2) < np.divide(shape, 2)).all(axis=2)
    np.testing.assert_array_equal(state, ~inside * MISSING)
    places = np.floor(places[inside] * 256 + 0.5) / 256
    near = np.floor(places).astype(int)[..., None] + np.arange(-2, 4)
    taps = np.sinc(near - places[..., None]) * np.sinc((near - places[..., None]) / 3)
    taps /= taps.sum(axis=2, keepdims=True)
    around = frame[near[:, 0, :, None].clip(0, shape[0] - 1), near[:, 1, None].clip(0, shape[1] - 1)]
    expected = np.einsum("pi,pij,pj->p", taps[:, 0], around, taps[:, 1])
    np.testing.assert_allclose(values[0][inside], expected, atol=1e-5)


def test_bands_find_the_stars_that_the_whole_frame_does(monkeypatch):
    image = StarGrid(fwhm=3, across=10).image
    image = np.float32(image + np.random.default_rng(0).normal(0, image.max() / 1e5, image.shape))
    whole = find_stars(image, 1).places
    monkeypatch.setattr(filters, "_BAND_PIXELS", image.size // 7)
    assert len(whole) == 100
    assert find_stars(image, 1).places == approx(whole)


@pytest.mark.parametrize("part", [2, -1, np.s_[:], np.s_[1:, ::2, 3], np.s_[1, 2:4], np.s_[:, 1, 2], [3, 0]])
def test_lazy_frames_index_as_an_array_does(part):
    frames = np.arange(4 * 5 * 6, dtype=np.uint16).reshape(4, 5, 6)
    lazy = LazyFrames(frames.shape, frames.dtype, frames.__getitem__)
    np.testing.assert_array_equal(np.asarray(lazy[part]), frames[part], strict=True)
