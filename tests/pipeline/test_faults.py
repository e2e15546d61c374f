"""Faults that other HDR tools have had, from files to result, and what holds for any input.

The rest of that list is in the tests of the stage that each concerns.
"""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms
from pytest import approx
from scenes import (
    FULL,
    RGGB,
    SENSOR,
    TIMES,
    encoded_frames,
    exposures_of,
    linear_bracket,
    plain_merge,
    raw_bracket,
    rms,
    scene,
    stated,
)
from scipy.ndimage import binary_dilation

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.tonemap import OPERATORS
from napari_hdrdenoise.core.types.bracket import take
from napari_hdrdenoise.io.formats.dng import write_dng
from napari_hdrdenoise.pipeline.options import MERGE_OPTIONS

linux_only = pytest.mark.skipif(
    sys.platform != "linux", reason="needs Linux's process limits and nameless files"
)


def python(script, *arguments, **environment):
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )


def save_jpegs(folder, frames, tags, **options):
    for index, (frame, own) in enumerate(zip(frames, tags, strict=True)):
        exif = Image.Exif()
        exif[274] = own.pop(274, 1)
        exif.get_ifd(0x8769).update(own)
        Image.fromarray(frame).save(folder / f"{index}.jpg", quality=97, subsampling=0, exif=exif, **options)


@pytest.mark.parametrize("method", MERGE_OPTIONS["method"].choices)
def test_pixels_black_or_full_in_every_frame_stay_finite_through_every_tone_mapper(method):
    frames = encoded_frames(scene((96, 96), colour=True))
    frames[:, 10:30, 10:30], frames[:, 60:80, 60:80] = 0, 255
    result = hdr.merge(hdr.Bracket(frames, TIMES), method=method)
    assert np.isfinite(result.sigma).all()
    assert result.image[20, 20] == approx(0, abs=1e-3)
    assert result.image[70, 70] == approx(1, rel=0.01)
    for operator in OPERATORS:
        picture = hdr.tonemap(result, operator)
        assert np.isfinite(picture).all()
        assert picture[70, 70].min() > picture[20, 20].max() + 0.4, operator


@pytest.mark.parametrize("side", [1, 2, 3])
def test_tiny_stars_that_clip_in_the_long_frames_keep_their_flux(side):
    truth = np.full((200, 200), 0.003)
    y, x = np.random.default_rng(0).integers(0, 8, (2, 100)) + np.reshape(
        np.mgrid[10:190:18, 10:190:18], (2, -1)
    )
    for down, right in np.ndindex(side, side):
        truth[y + down, x + right] = 0.5
    result = hdr.merge(linear_bracket(truth))
    apertures = binary_dilation(truth == 0.5, iterations=4)
    assert (result.image[apertures] / FULL - 0.003).sum() == approx((truth - 0.003).sum(), rel=0.01)
    assert not result.flags.any()


def test_one_bracket_in_three_types_gives_one_radiance():
    frames = encoded_frames(scene(colour=True))
    images = [
        plain_merge(hdr.Bracket(values, TIMES))
        for values in (frames, frames.astype(np.uint16) * 257, frames / np.float32(255))
    ]
    for other in images[1:]:
        assert rms((other.image - images[0].image) / images[0].sigma) < 0.25


@pytest.mark.parametrize("aperture", [{}, {33437: 0}])
def test_an_iso_bracket_from_a_manual_lens_merges(tmp_path, aperture):
    truth = scene(colour=True)
    save_jpegs(
        tmp_path, encoded_frames(truth), [{33434: 0.01, 34855: iso, **aperture} for iso in (100, 400, 1600)]
    )
    result = plain_merge(hdr.read_bracket(tmp_path))
    assert exposures_of(result) == approx(TIMES)
    assert np.median(result.image / truth) == approx(1, rel=0.08)


def test_a_stray_orientation_tag_on_a_tripod_is_merged(tmp_path):
    truth = scene((128, 192), colour=True)
    save_jpegs(
        tmp_path,
        encoded_frames(truth),
        [{274: tag, 33434: time} for tag, time in zip((1, 1, 6), TIMES, strict=True)],
    )
    assert np.median(plain_merge(hdr.read_bracket(tmp_path)).image / truth) == approx(1, rel=0.08)


def test_two_brackets_of_a_panorama_have_one_scale_whatever_their_peaks(tmp_path):
    dim, images = scene(colour=True) / 25, []
    with_lamp = dim.copy()
    with_lamp[:40, :40] = 5
    for name, truth, times in (("left", dim, (1, 4, 16)), ("right", with_lamp, (0.5, 2, 8))):
        (tmp_path / name).mkdir()
        bracket = raw_bracket(
            truth, times=times, sensor=replace(SENSOR, white=3900)
        )  # below the declared white
        for index in range(3):
            write_dng(tmp_path / name / f"{index}.dng", bracket, index)
        result = plain_merge(hdr.read_bracket(tmp_path / name))
        images.append(result.image[60:].mean() * result.metadata["to_common_scale"])
    assert images[0] == approx(images[1], rel=0.005)


@pytest.mark.parametrize("height", [128, 127])
def test_a_bottom_up_bayer_fits_has_the_right_colours(tmp_path, height):
    colour = np.array([0.8, 0.4, 0.15])
    truth = scene((height, 128))[..., None] * colour
    for index, frame in enumerate(expose(truth * FULL, TIMES, SENSOR, mosaic=RGGB)):
        header = fits.Header({"EXPTIME": TIMES[index], "BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"})
        fits.writeto(tmp_path / f"{index}.fits", frame[::-1], header)
    image = plain_merge(hdr.read_bracket(tmp_path)).image[::-1]
    assert image.mean(axis=(0, 1)) == approx(truth.mean(axis=(0, 1)) * FULL, rel=0.02)


def test_a_wide_gamut_profile_is_brought_to_srgb(tmp_path):
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    adobe = {
        b"rXYZ": (0.6097, 0.3111, 0.0195),
        b"gXYZ": (0.2053, 0.6257, 0.0609),
        b"bXYZ": (0.1492, 0.0632, 0.7446),
    }
    for name, primary in adobe.items():
        start = int.from_bytes(profile[profile.index(name) + 4 :][:4]) + 8
        profile[start : start + 12] = np.rint(np.array(primary) * 65536).astype(">i4").tobytes()
    truth = scene()[..., None] * (0.3, 0.9, 0.3)
    to_adobe = np.array([[0.7152, 0.2848, 0], [0, 1, 0], [0, 0.0412, 0.9588]])
    save_jpegs(
        tmp_path,
        encoded_frames(truth @ to_adobe.T),
        [{33434: time} for time in TIMES],
        icc_profile=bytes(profile),
    )
    colour = plain_merge(hdr.read_bracket(tmp_path)).image.mean(axis=(0, 1))
    assert colour / colour[1] == approx([1 / 3, 1, 1 / 3], abs=0.02)


def test_two_operations_at_once_finish_under_the_workqueue_layer():
    script = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import SAMPLES
bracket = SAMPLES["fluorescence"]()
first, second = ThreadPoolExecutor(2).map(lambda _: hdr.tonemap(hdr.merge(bracket), "fattal"), range(2))
print(np.array_equal(first, second))
"""
    assert python(script, NUMBA_THREADING_LAYER="workqueue").stdout == "True\n"


@linux_only
def test_a_kill_while_writing_leaves_the_earlier_file_and_no_other(tmp_path):
    (tmp_path / "a.tif").write_text("earlier")
    script = """
import pathlib, sys, time
from napari_hdrdenoise.io.output import atomic
with atomic(pathlib.Path(sys.argv[1]), overwrite=True) as file:
    file.write(bytes(100_000)); file.flush(); print(flush=True); time.sleep(60)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path / "a.tif"], stdout=subprocess.PIPE
    ) as writer:
        assert writer.stdout.readline() == b"\n"
        writer.kill()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.tif": "earlier"}


@linux_only
def test_a_merge_that_cannot_fit_under_a_memory_cap_is_refused_before_it_starts():
    script = """
import resource, numpy as np, napari_hdrdenoise as hdr
merge, bracket = hdr.merge, hdr.Bracket(np.zeros((2, 10_000, 10_000), np.uint8), mosaic="RGGB")
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
try:
    merge(bracket)
except hdr.InputError as error:
    print(error)
"""
    assert "needs over 3.8 GB of memory and there are 3.0 GB; use fewer frames" in python(script).stdout


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from napari_hdrdenoise.core.compute.jit import kernel

    monkeypatch.setattr("napari_hdrdenoise.core.compute.kernel_cache._is_writable", lambda folder: False)

    def double(value):
        return 2 * value

    assert kernel(double)(21) == 42


def test_a_mosaic_that_went_through_a_tone_curve_is_denoised():
    linear = linear_bracket(scene((150, 130)))
    frames = np.uint8(255 * (linear.frames / linear.frames.max()) ** (1 / 2.2))
    bracket = hdr.Bracket(frames, mosaic="RGGB", linear=False)
    plain, clean = (hdr.merge(bracket, denoise=level).image for level in ("none", "fast"))
    assert clean.mean() == approx(plain.mean(), rel=0.02)
    assert np.median(np.abs(np.diff(clean, axis=0))) < np.median(np.abs(np.diff(plain, axis=0)))


@pytest.mark.parametrize("method", MERGE_OPTIONS["method"].choices)
def test_order_layout_and_threads_do_not_matter(method, monkeypatch):
    bracket = linear_bracket(scene((150, 130)))
    expected = hdr.merge(bracket, method=method)
    shuffled = take(bracket, [1, 2, 0])
    monkeypatch.setenv("HDRDENOISE_THREADS", "1")
    result = hdr.merge(
        replace(shuffled, frames=np.asfortranarray(shuffled.frames.astype(">u2"))), method=method
    )
    np.testing.assert_array_equal(result.image, expected.image)
    np.testing.assert_array_equal(hdr.tonemap(result, "fattal"), hdr.tonemap(expected, "fattal"))


@given(power=st.integers(-24, 24), seed=st.integers(0, 3), colour=st.booleans())
def test_scaling_the_frames_scales_the_result(power, seed, colour):
    frames = linear_bracket(scene((64, 80), seed, colour)).frames.astype(np.float32)
    plain, scaled = (hdr.merge(stated(frames * np.float32(factor), TIMES)) for factor in (1, 2.0**power))
    assert rms((scaled.image / 2.0**power - plain.image) / plain.sigma) < 0.02
    assert np.median(scaled.sigma / plain.sigma) == approx(2.0**power, rel=0.01)


@given(
    shape=st.tuples(st.integers(1, 3), st.sampled_from([2, 7, 53, 70]), st.sampled_from([2, 9, 64])),
    kind=st.sampled_from(["mono", "colour", "mosaic"]),
    odd=st.sampled_from([np.nan, np.inf, -np.inf, -1e30, 0]),
    share=st.sampled_from([0.01, 0.5, 1]),
    method=st.sampled_from(MERGE_OPTIONS["method"].choices),
)
def test_frames_with_holes_and_infinities_merge_to_finite_values(shape, kind, odd, share, method):
    random = np.random.default_rng(0)
    frames = random.gamma(2, 100, shape + (3,) * (kind == "colour")).astype(np.float32)
    frames[random.random(frames.shape) < share] = odd
    result = hdr.merge(hdr.Bracket(frames, mosaic="RGGB" if kind == "mosaic" else None), method=method)
    assert np.isfinite(result.image).all()
    assert np.isfinite(hdr.tonemap(result)).all()


@given(
    shape=st.tuples(st.integers(1, 20), st.integers(1, 20)),
    colour=st.booleans(),
    suffix=st.sampled_from([".exr", ".tif", ".fits"]),
    text=st.text(max_size=20),
)
def test_any_radiance_comes_back_whole(tmp_path_factory, shape, colour, suffix, text):
    image = np.random.default_rng(0).normal(size=shape + (3,) * colour).T.copy().T
    radiance = hdr.Radiance(image, np.abs(image), flags=np.ones(shape), unit=text, metadata={"name": text})
    hdr.write(path := tmp_path_factory.mktemp("trip") / f"a{suffix}", radiance)
    again = hdr.read_radiance(path)
    for name in ("image", "sigma", "flags", "unit", "metadata"):
        np.testing.assert_equal(getattr(again, name), getattr(radiance, name))
