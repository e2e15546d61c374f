from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scenes import (
    FULL,
    RGGB,
    SENSOR,
    TIMES,
    X_TRANS,
    encoded_frames,
    exposures_of,
    linear_bracket,
    plain_merge,
    psnr,
    raw_bracket,
    rms,
    scene,
    stated,
)
from scipy.ndimage import binary_dilation, binary_erosion, laplace, map_coordinates, uniform_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.align.motion import corners, transform
from napari_hdrdenoise.core.imaging.inpaint import fill_from, membrane
from napari_hdrdenoise.core.merge import non_local
from napari_hdrdenoise.core.simulate.photometry import StarGrid
from napari_hdrdenoise.core.simulate.shake import camera_move, hand_held, seen_after

SHAPE = (320, 384)
INNER = np.s_[24:-24, 24:-24]


def filmed(views, make=linear_bracket):
    """A bracket whose frames each saw their own view."""
    brackets = [make(view, seed=seed) for seed, view in enumerate(views)]
    return replace(brackets[0], frames=np.stack([each.frames[index] for index, each in enumerate(brackets)]))


def encoded(view, seed):
    return stated(encoded_frames(view, seed=seed), TIMES, linear=False)


def quiet(view, seed):
    return linear_bracket(view, seed=seed, sensor=replace(SENSOR, gain=0.2, read_noise=2))


def x_trans(view, seed):
    return raw_bracket(view, X_TRANS, seed=seed)


def matrices_of(result):
    return [np.array(frame["motion"]["matrix"]) for frame in result.metadata["frames"]]


@pytest.mark.parametrize("make", [linear_bracket, raw_bracket, x_trans, encoded])
def test_shift_rotation_and_perspective_are_found_to_a_fraction_of_a_pixel(make):
    truth = scene(SHAPE, colour=make is not linear_bracket)
    tilt = np.array([[1, 0, 0], [0, 1, 0], [2e-5, -3e-5, 1]])
    moves = [camera_move(SHAPE, (-17.3, 8.6), 1.5), np.eye(3), camera_move(SHAPE, (3.4, -11.2), -0.7) @ tilt]
    result = plain_merge(filmed([seen_after(truth, move) for move in moves], make))
    points = 0.6 * corners(SHAPE) + 0.2 * np.array(SHAPE)
    for found, move in zip(matrices_of(result), moves, strict=True):
        assert np.abs(transform(found, points) - transform(move, points)).max() < 0.3
    assert result.metadata["frames"][0]["motion"]["shift"] == approx([-17.3, 8.6], abs=0.2)
    assert result.metadata["frames"][0]["motion"]["rotation"] == approx(1.5, abs=0.1)
    still = plain_merge(filmed([truth] * 3, make)).image
    scale = truth.sum() / still.sum()
    assert psnr(scale * result.image[INNER], truth[INNER]) > psnr(scale * still[INNER], truth[INNER]) - 0.3


@pytest.mark.parametrize("kind", ["scene", "pattern", "stars", "blank"])
def test_a_tripod_bracket_is_untouched_and_nothing_moved(kind):
    y, x = np.indices(SHAPE)
    truth = {
        "scene": scene(SHAPE),
        "pattern": 0.03 + 0.02 * np.sin(y * np.pi / 8) * np.sin(x * np.pi / 8),
        "stars": StarGrid(fwhm=1.2, across=10).image / 20_000,
        "blank": np.full(SHAPE, 0.01),
    }[kind]
    bracket = linear_bracket(truth)
    result = plain_merge(bracket)
    np.testing.assert_array_equal(result.image, plain_merge(bracket, align="none", method="likelihood").image)
    assert not (result.flags & hdr.Flag.MOVED).any()
    assert np.shares_memory(hdr.align(bracket).frames, bracket.frames)


def test_a_hand_held_bracket_has_an_honest_sigma_a_true_sensor_and_no_ghost():
    views, moving = hand_held(scene(SHAPE))
    result = plain_merge(filmed(views))
    z = (result.image - views[1] * FULL) / result.sigma
    still = ~binary_dilation(moving, iterations=4)
    assert rms(z[INNER][still[INNER]]) == approx(1, abs=0.1)
    assert rms(z[moving]) < 1.5
    moved = (result.flags & hdr.Flag.MOVED) > 0
    ghosted = plain_merge(filmed(views), method="likelihood").image
    assert moved[moving & (np.abs(ghosted - result.image) > 0.15 * result.image)].mean() > 0.9
    assert moved[~binary_dilation(moving, iterations=15)].mean() < 0.01
    assert exposures_of(result) == approx(TIMES, rel=0.005)
    assert (result.sensor.gain, result.sensor.read_noise) == approx((2, 5), rel=0.1)


def test_the_correlation_factor_gives_the_error_of_a_sum():
    truth = scene((512, 512)) / 20
    moves = [camera_move(truth.shape, shift, 0.4) for shift in ((2.5, 1.3), (0, 0), (-1.4, 3.5))]
    views = [seen_after(truth, moves[0]), truth, seen_after(truth, moves[2])]
    result = plain_merge(filmed(views), align="global")
    sums = (
        8
        * (uniform_filter(result.image - truth * FULL, 8) / np.sqrt(uniform_filter(result.sigma**2, 8)))[
            INNER
        ]
    )
    assert result.metadata["correlation_factor"] > 1.15
    assert rms(sums) ** 2 == approx(result.metadata["correlation_factor"], rel=0.12)


@pytest.mark.parametrize("make", [raw_bracket, encoded])
def test_a_coloured_object_over_grey_leaves_no_cast(make):
    views, moving = hand_held(np.repeat(scene(SHAPE)[..., None], 3, axis=2))
    bracket = filmed(views, make)
    clean, ghosted = (hdr.merge(bracket, method=method).image for method in ("auto", "likelihood"))
    scale = views[1][~moving].sum() / clean[~moving].sum()
    assert psnr(scale * clean[moving], views[1][moving]) > max(
        psnr(scale * ghosted[moving], views[1][moving]) + 10, 38
    )
    uncovered = binary_erosion(moving & (np.ptp(views[1], axis=2) < 1e-6), iterations=2)
    assert clean[uncovered].mean(axis=0) == approx(clean[uncovered].mean(), rel=0.03)


def test_parallax_is_followed_locally():
    truth = scene(SHAPE) ** 0.5 / 12
    y, x = np.indices(SHAPE)
    nearer = 4 * np.exp(-(((y - 160) / 90) ** 2) - ((x - 190) / 110) ** 2)
    views = [
        map_coordinates(truth, [y + 2.3 * step, x + step * nearer], mode="mirror") for step in (-1, 0, 1)
    ]
    local, rigid = (
        plain_merge(filmed(views, quiet), align=mode, method="likelihood") for mode in ("auto", "global")
    )
    assert rms((local.image - truth * FULL)[INNER]) < 0.7 * rms((rigid.image - truth * FULL)[INNER])


def test_whole_pixel_alignment_changes_no_value_and_marks_what_is_uncovered():
    truth = scene((340, 404), colour=True)
    bracket = filmed([truth[y : y + 320, x : x + 384] for y, x in ((4, 16), (10, 10), (12, 2))], raw_bracket)
    frames = hdr.align(bracket, mode="shift").frames
    np.testing.assert_array_equal(frames[0, :-6, 6:], bracket.frames[0, 6:, :-6])
    assert np.isnan(frames[0, -6:]).all()
    assert np.isnan(frames[0, :, :6]).all()


def test_a_frame_of_another_scene_is_left_out():
    frames = linear_bracket(scene(SHAPE)).frames
    frames[2] = linear_bracket(scene(SHAPE, seed=20)[::-1, ::-1]).frames[2]
    result = plain_merge(stated(frames, TIMES))
    assert [frame["index"] for frame in result.metadata["frames"]] == [0, 1]
    assert result.metadata["warnings"] == ["frame 2 could not be aligned with the others, and was left out."]


def test_a_highlight_that_no_frame_shows_is_continued_from_its_rim_and_flagged():
    truth = scene(SHAPE)
    truth[100:200, 100:220] = 0.6
    hidden = truth.copy()
    hidden[135:165, 145:175] = 0.01
    result = plain_merge(filmed([hidden, truth, truth]), reference=1)
    assert result.image[140:160, 150:170] == approx(0.6 * FULL, rel=0.1)
    assert (result.flags[140:160, 150:170] & hdr.Flag.FILLED).all()


def test_a_mask_forces_the_reference():
    bracket, mask = linear_bracket(scene(SHAPE)), np.zeros(SHAPE, bool)
    mask[50:90, 30:80] = True
    result = plain_merge(bracket, force_reference=mask, sensor=SENSOR)
    assert result.image[mask] == approx((bracket.frames[1][mask] - 200.0) / 4, abs=1e-3)
    with pytest.raises(hdr.InputError, match="must have the result's shape"):
        plain_merge(bracket, force_reference=mask.T)


def test_the_non_local_kernel_is_the_chi_square_test():
    random = np.random.default_rng(0)
    guide, frame = (random.normal(size=(4, 12 + pad, 14 + pad)).astype(np.float32) for pad in (2, 12))
    frame[random.random(frame.shape) < 0.1] = np.nan
    total, count, expected_total, expected_count = np.zeros((4, 4, 12, 14), np.float32)
    non_local._gather(guide, np.full_like(guide, 0.5), frame, 1, np.float32(1.5), total, count, 0, 12)
    for y, x, dy, dx in np.ndindex(12, 14, 11, 11):
        other = frame[:, y + dy : y + dy + 3, x + dx : x + dx + 3]
        terms = (guide[:, y : y + 3, x : x + 3] - other) ** 2 / 2
        if np.nansum(terms) <= (n := np.isfinite(terms).sum()) + 1.5 * np.sqrt(2 * n):
            expected_total[:, y, x] += np.nan_to_num(other[:, 1, 1])
            expected_count[:, y, x] += np.isfinite(other[:, 1, 1])
    np.testing.assert_array_equal(count, expected_count)
    np.testing.assert_allclose(total, expected_total, atol=1e-4)


def test_on_a_still_scene_the_non_local_merge_is_no_worse_than_the_likelihood():
    truth = scene(SHAPE)
    plain, similar = (
        plain_merge(linear_bracket(truth), method=name).image / FULL for name in ("likelihood", "nonlocal")
    )
    assert psnr(similar, truth) > psnr(plain, truth)
    assert similar.mean() == approx(truth.mean(), rel=0.005)


@pytest.mark.parametrize("brightness", [1, 0.05])
@pytest.mark.parametrize("kind", ["mono", "colour", "raw", "hand-held"])
def test_the_non_local_sigma_is_honest(kind, brightness):
    truth = brightness * scene(SHAPE, seed=7, colour=kind in ("colour", "raw"))
    views = hand_held(truth)[0] if kind == "hand-held" else [truth] * 3
    bracket = filmed(views, raw_bracket if kind == "raw" else linear_bracket)
    result = plain_merge(bracket, method="nonlocal", reference=1)
    z = (result.image - views[1] * (1 if kind == "raw" else FULL)) / result.sigma
    assert rms(z[INNER]) == approx(1, abs=0.25)


@pytest.mark.parametrize("make", [linear_bracket, raw_bracket])
def test_the_non_local_merge_needs_only_a_rough_shift_and_leaves_no_ghost(make):
    views, moving = hand_held(scene(SHAPE, colour=True))
    bracket, scale = filmed(views, make), 1 if make is raw_bracket else FULL
    similar, plain = (
        plain_merge(bracket, method=name, align="shift", reference=1).image / scale
        for name in ("nonlocal", "likelihood")
    )
    assert psnr(similar[moving], views[1][moving]) > psnr(plain[moving], views[1][moving]) + 12
    assert psnr(similar[INNER], views[1][INNER]) > 38


def test_the_non_local_reference_is_the_shortest_frame_that_is_not_underexposed():
    chosen = [
        plain_merge(linear_bracket(np.maximum(scene() / 10, least)), method="nonlocal").metadata[
            "parameters"
        ]["reference"]
        for least in (0.05, 0.006, 0.0005)
    ]
    assert chosen == [0, 1, 2]


def test_a_membrane_solves_laplaces_equation():
    y, x = np.indices((70, 90), np.float32)
    saddle, inside = (x - 40) ** 2 / 900 - (y - 30) ** 2 / 900, np.hypot(y - 35, x - 45) < 25
    surface = membrane(np.where(inside, np.float32(9), saddle), ~inside)
    assert np.abs(surface - saddle).max() < 0.02
    assert np.abs(laplace(surface)[inside]).max() < 0.002


def test_a_hole_is_filled_from_where_its_surroundings_went_without_a_seam():
    truth = np.float32(scene((80, 80)) ** 0.2)[None]
    hole, variance = np.zeros((80, 80), bool), np.full_like(truth, 1e-6)
    hole[30:45, 30:45] = True
    target = np.where(hole, np.float32(np.nan), truth)
    assert not fill_from(
        target, variance.copy(), hole, 1.002 * np.roll(truth, (3, -2), (1, 2)), variance
    ).any()
    np.testing.assert_allclose(target, truth, rtol=0.0021)


@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (33, 60)])
@pytest.mark.parametrize("mosaic", [None, RGGB, X_TRANS])
def test_the_non_local_merge_takes_any_size(shape, mosaic):
    shape = np.maximum(shape, 1 if mosaic is None else mosaic.shape)
    frames = np.random.default_rng(0).integers(0, 256, (2, *shape), np.uint8)
    result = plain_merge(hdr.Bracket(frames, (1, 2), mosaic=mosaic), method="nonlocal")
    assert result.image.shape[:2] == tuple(shape)
    assert np.isfinite(result.image).all()


def test_a_real_hand_held_bracket_comes_into_register(data):
    bracket = hdr.read_bracket(data / "brackets/handheld-t2i")

    def agreement(frames):
        edges = [
            laplace(uniform_filter(frame[40:-40, 40:-40, 1].astype(float), 2)).ravel() for frame in frames
        ]
        return np.corrcoef(edges)[1, [0, 2]].min()

    assert agreement(bracket.frames) < 0.1
    assert agreement(hdr.align(bracket).frames) > 0.55
