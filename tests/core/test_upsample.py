"""Guided upsampling against plain statements of its formulas, and the previews against the full route."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image
from scenes import FULL, RGGB, TIMES, X_TRANS, encoded_frames, linear_bracket, raw_bracket, rms, scene, stated
from scipy.ndimage import convolve1d, map_coordinates, uniform_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.imaging.metrics import psnr
from napari_hdrdenoise.core.imaging.reduce import bin_bracket, reduce_image
from napari_hdrdenoise.core.noise.eigenvalues import level_of
from napari_hdrdenoise.core.tonemap import choose_tones
from napari_hdrdenoise.core.upsample import UPSAMPLERS
from napari_hdrdenoise.core.upsample.coding import Coding
from napari_hdrdenoise.core.upsample.grid import fit_nodes, slice_nodes
from napari_hdrdenoise.pipeline.look import Look
from napari_hdrdenoise.pipeline.preview import TonePreview, preview_merge


def random(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


@pytest.fixture(scope="module")
def light():
    return scene((240, 320), colour=True).astype(np.float32)


@pytest.mark.parametrize("sigma", [2.0, 15.0])
@pytest.mark.parametrize("colour", [False, True])
def test_the_noise_level_is_found_under_texture(sigma, colour):
    clean = 255 * hdr.tonemap(scene(colour=colour))
    noisy = clean + sigma * np.random.default_rng(1).normal(size=clean.shape)
    noisy[5, 5] = np.nan
    assert hdr.noise_level(noisy) == pytest.approx(sigma, rel=0.05)


def test_eigenvalues_are_dropped_until_their_mean_is_their_median():
    assert level_of(np.array([3.0, 3.5, 4.5, 5.0, 90.0, 400.0])) == 2


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_the_average_is_the_papers(light, dtype):
    frames = encoded_frames(light).astype(dtype)
    frames[:, 0, 0], frames[:, 0, 1] = 0, 255
    sigma = np.array([hdr.noise_level(frame) for frame in frames])
    share = ((sigma.sum() - sigma) / sigma.sum())[:, None, None, None]
    weight = share * np.exp(-(((frames.astype(float) - 127.5) / 127.5) ** 200) / 0.02)
    expected = (weight * frames).sum(axis=0) / weight.sum(axis=0) / 255
    found = hdr.guidance_image(hdr.Bracket(frames), method="average")
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert found[0, 1] == pytest.approx(1)  # clipped in every frame


@pytest.mark.parametrize("kind", ["linear", "raw", "encoded"])
def test_the_default_guide_is_close_to_the_merge(light, kind):
    bracket = {
        "linear": linear_bracket(light),
        "raw": raw_bracket(light, orientation=6),
        "encoded": stated(encoded_frames(light), TIMES, linear=False),
    }[kind]
    guide, full = hdr.guidance_image(bracket), hdr.merge(bracket, denoise="none")
    assert guide.unit == full.unit
    assert np.median(np.abs(guide.image / full.image - 1)) < 0.03
    assert hdr.guidance_image(bracket, method="average").shape == full.image.shape


def test_a_hand_held_guide_follows_the_reference_that_was_asked_for():
    truth = np.tile(scene((150, 400), seed=3), (2, 4))
    frames = linear_bracket(truth).frames
    moved = [
        frame[at : at + 280, 2 * at : 2 * at + 1560] for frame, at in zip(frames, (0, 7, 16), strict=True)
    ]
    bracket = stated(moved[::-1], TIMES[::-1])
    assert np.median(np.abs(hdr.guidance_image(bracket).image / FULL / truth[7:287, 14:1574] - 1)) < 0.04
    wanted = hdr.tonemap(hdr.merge(bracket, reference=0, denoise="none"), "reinhard")
    asked, other = (preview_merge(bracket, Look("reinhard"), reference=index) for index in (0, 2))
    assert psnr(asked, wanted) > psnr(other, wanted) + 10


def test_calibration_frames_are_applied_before_reducing():
    truth = np.tile(scene((150, 400)), (1, 4))
    vignette = np.broadcast_to(np.linspace(0.5, 1.5, 1600), truth.shape)
    bias, flat = (hdr.Bracket(200 + level * vignette[None]) for level in (0, 2000))
    bracket = replace(linear_bracket(truth * vignette), bias=bias, flat=flat)
    assert np.median(np.abs(hdr.guidance_image(bracket).image / FULL / truth - 1)) < 0.05
    assert preview_merge(bracket, side=800).shape == (75, 800)


def test_reducing_averages_areas_at_any_ratio():
    image = random(30, 42, 3)
    fine = image.astype(float).repeat(4, axis=0).repeat(5, axis=1)
    np.testing.assert_allclose(
        reduce_image(image, (8, 10)), fine.reshape(8, 15, 10, 21, 3).mean(axis=(1, 3)), atol=1e-6
    )
    image[0, 0] = np.nan
    assert np.isnan(reduce_image(image, (8, 10))).sum() == 3


@pytest.mark.parametrize("mosaic", [RGGB, X_TRANS])
def test_a_reduced_mosaic_keeps_its_colours_in_their_places(mosaic):
    def ramp(size, step):
        y, x = (np.indices((size, size)) + 0.5) * step
        return y + 2 * x + 1000 * np.tile(mosaic, np.floor_divide(size, mosaic.shape))

    small = bin_bracket(hdr.Bracket(ramp(144, 1)[None], mosaic=mosaic), 4).frames[0]
    np.testing.assert_allclose(small[6:-6, 6:-6], ramp(36, 4)[6:-6, 6:-6], atol=0.01)


def test_the_log_scale_is_exact_and_invertible():
    values = np.outer([1, -1], np.geomspace(1e-2, 1e6, 999)).astype(np.float32)
    coding = Coding(0.5, 12.0)
    codes = coding.encode(values)
    np.testing.assert_allclose(codes, np.sign(values) * np.log1p(np.abs(values) / 0.5) / 12, atol=1e-6)
    coding.decode(codes)
    np.testing.assert_allclose(codes, values, rtol=1e-4)


def plain_guided_filter(image, guide, radius, epsilon):
    def mean(values):
        return uniform_filter(values, 2 * radius + 1, axes=(0, 1))

    p, i = np.atleast_3d(image).astype(float)[..., None, :], np.atleast_3d(guide).astype(float)[..., None]
    variance = mean(i * i.swapaxes(2, 3)) - mean(i) * mean(i).swapaxes(2, 3)
    a = np.linalg.solve(variance + epsilon * np.eye(i.shape[2]), mean(i * p) - mean(i) * mean(p))
    b = mean(p)[:, :, 0] - (a * mean(i)).sum(axis=2)
    return ((mean(a) * i).sum(axis=2) + mean(b)).reshape(image.shape)


@pytest.mark.parametrize("radius", [1, 8, 33])
@pytest.mark.parametrize(("channels", "guides"), [((), ()), ((3,), ()), ((), (3,)), ((3,), (3,))])
def test_the_guided_filter_is_the_papers_and_opencvs(radius, channels, guides):
    image, guide = random(70, 290, *channels), random(70, 290, *guides, seed=1)
    found = hdr.guided_filter(image, guide, radius=radius, epsilon=0.01)
    np.testing.assert_allclose(found, plain_guided_filter(image, guide, radius, 0.01), atol=1e-4)
    theirs = cv2.ximgproc.guidedFilter(255 * guide, image, radius, 0.01 * 255**2)
    np.testing.assert_allclose(found, theirs, atol=1e-4)


@pytest.mark.parametrize("scale", [0.5, 1e6])
def test_the_guided_filter_keeps_a_hole_to_itself(scale):
    image = np.full((40, 50), scale, np.float32)
    image[7, 9] = np.nan
    np.testing.assert_allclose(hdr.guided_filter(image), image, rtol=1e-4)


@pytest.mark.parametrize("epsilon", [0.0, 1e-3])
def test_the_grid_is_a_blurred_least_squares_fit_and_is_sliced_trilinearly(epsilon):
    guide, result, cell, levels = random(22, 31, 3), random(22, 31, 3, seed=1), 4, 5
    brightness = guide @ [0.25, 0.5, 0.25]
    pixels = np.dstack([guide, np.ones(guide.shape[:2]), result])
    sums = np.zeros((6, 8, levels, 4, 7))
    place = (*np.indices(brightness.shape) // cell, (brightness * levels).astype(int))
    np.add.at(sums, place, pixels[..., :4, None] * pixels[..., None, :])
    for axis in range(3):
        sums = convolve1d(sums, [1, 2, 1], axis, mode="constant")
    sums += 1e-4 * sums.sum(axis=2, keepdims=True)
    moments = sums / sums[..., 3:, 3:4]
    mean = moments[..., 3:, :]
    covariance = moments[..., :3, :] - mean[..., :3].swapaxes(3, 4) * mean
    own, cross = covariance[..., :3], covariance[..., 4:]
    gain = np.trace(cross, axis1=3, axis2=4) / (np.trace(own, axis1=3, axis2=4) + epsilon)
    ridge = epsilon * np.eye(3)
    slopes = np.linalg.solve(own + ridge, cross + gain[..., None, None] * ridge) if epsilon else 0 * own
    models = np.concatenate([slopes, mean[..., 4:] - mean[..., :3] @ slopes], axis=3)
    nodes = fit_nodes(guide, result, 0, 6, cell, levels, epsilon)
    np.testing.assert_allclose(nodes.reshape(6, 8, levels, 4, 4)[..., :3], models, atol=2e-3)
    np.testing.assert_array_equal(fit_nodes(guide, result, 2, 4, cell, levels, epsilon), nodes[2:4])

    ys, xs, out = np.linspace(0, 5, 22), np.linspace(0, 7, 31), np.empty_like(guide)
    slice_nodes(nodes, ys, xs, guide, out)
    at = [*np.meshgrid(ys, xs, indexing="ij"), brightness * levels - 0.5]
    for c in range(3):
        terms = (map_coordinates(models[..., k, c], at, order=1, mode="nearest") for k in range(4))
        np.testing.assert_allclose(
            out[..., c], sum(t * pixels[..., k] for k, t in enumerate(terms)), atol=2e-3
        )


def test_upsampling_by_the_guided_filter_at_one_size_is_the_filter():
    image, guide = 0.3 + 0.4 * random(60, 40, 3), random(60, 40, 3, seed=1)
    found = hdr.upsample(image, guide, method="guided-filter")
    assert rms(found - plain_guided_filter(image, guide, 1, 1e-5)) < 1e-4


@pytest.mark.parametrize(("method", "least"), list(zip(UPSAMPLERS, (45, 45, 34), strict=True)))
@pytest.mark.parametrize("shape", [(60, 80), (71, 95)])
def test_a_tone_mapped_copy_comes_close_to_the_full_picture(light, method, least, shape):
    small, truth = hdr.tonemap(reduce_image(light, shape)), hdr.tonemap(light)
    assert psnr(hdr.upsample(small, hdr.Radiance(light), method=method), truth) > least


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("mono", ["neither", "both", "image"])
def test_radiance_is_upsampled_with_the_same_relative_error_in_any_unit(light, unit, mono):
    guide = light[..., 1] if mono == "both" else light
    truth = unit * (light if mono == "neither" else light[..., 1]) ** 0.8
    small = reduce_image(truth, (60, 80))
    small[3, 3] = np.nan
    assert rms(hdr.upsample(hdr.Radiance(small), hdr.Radiance(guide)) / truth - 1) < 0.02


@pytest.mark.parametrize("method", UPSAMPLERS)
@pytest.mark.parametrize("shapes", [((1, 1), (1, 1)), ((1, 1), (5, 5)), ((2, 9), (8, 37))])
def test_a_constant_survives_any_guide(method, shapes):
    guide = random(*shapes[1], 3)
    guide[0, 0] = np.nan, np.inf, -np.inf
    found = hdr.upsample(np.full(shapes[0], 51, np.uint8), guide, method=method)
    np.testing.assert_allclose(found, np.full(shapes[1], 0.2), atol=0.005)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: hdr.upsample(random(9, 9), random(4, 4)), "no larger than its guide"),
        (lambda: hdr.upsample(random(30, 20), random(80, 120)), "same proportions"),
        (lambda: hdr.upsample(random(4, 4), random(8, 8), method="cubic"), "method must be"),
        (lambda: hdr.guided_filter(random(4, 4), random(8, 8)), "image's size"),
        (lambda: hdr.guided_filter(random(4, 4), radius=1.5), "radius"),
        (lambda: hdr.guided_filter(random(4, 4), epsilon=0), "epsilon"),
        (lambda: hdr.noise_level(random(9, 9)), "too few"),
        (lambda: hdr.noise_level(random(2, 40, 40)), "must be"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(hdr.InputError, match=cause):
        call()


@pytest.mark.parametrize("operator", ["asinh", "fattal", "durand", "reinhard-local", "mantiuk-contrast"])
def test_a_preview_of_a_part_matches_that_part_of_the_picture(light, operator):
    image = cv2.resize(light, (1200, 900), interpolation=cv2.INTER_CUBIC)
    found = TonePreview(image).render(choose_tones(image, operator), (100, 400, 500, 1100), 300)
    assert psnr(found, reduce_image(hdr.tonemap(image, operator)[100:400, 500:1100], (150, 300))) > 38


def test_the_preview_of_a_large_mosaic_is_upright_and_close(light):
    bracket = raw_bracket(cv2.resize(light, (1600, 600), interpolation=cv2.INTER_CUBIC), orientation=6)
    assert psnr(preview_merge(bracket), hdr.tonemap(hdr.merge(bracket, denoise="none"))) > 38
    assert preview_merge(replace(bracket, exposures=TIMES), side=400).shape == (400, 150, 3)


def test_the_mean_rises_with_the_light_where_the_papers_average_jumps():
    ramp = np.tile(np.geomspace(0.01, 1, 400), (40, 1))
    bracket = hdr.Bracket(np.rint(255 * np.minimum(np.multiply.outer(TIMES, ramp), 1)).astype(np.uint8))
    mean, average = (hdr.guidance_image(bracket, method=method)[0] for method in ("mean", "average"))
    assert np.diff(mean).min() >= 0
    assert (np.maximum.accumulate(average) - average).max() > 0.2


def test_hans_route_is_one_command_with_any_guide(light, tmp_path):
    frames = encoded_frames(cv2.resize(light, (1200, 600), interpolation=cv2.INTER_CUBIC))
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"{index}.png", compress_level=0)
    full, scores = hdr.tonemap(hdr.merge(hdr.Bracket(frames, TIMES), denoise="none")), {}
    for guide in ("mean", "average"):
        files, output = map(str, tmp_path.glob("?.png")), tmp_path / f"{guide}.png"
        flags = ["--exposures", "1,4,16", "--preview", "--guide", guide, "-o", str(output)]
        assert main(["merge", *sorted(files), *flags]) == 0
        scores[guide] = psnr(np.array(Image.open(output)) / 255, full)
    assert scores["mean"] > max(scores["average"], 36)
    assert scores["average"] > 30
