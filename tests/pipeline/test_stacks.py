"""Denoising across neighbouring planes."""

import weakref

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scenes import rms
from scipy import ndimage

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.compute.lazy import Recent, slabs
from napari_hdrdenoise.core.denoise.flux import spots_to_restore
from napari_hdrdenoise.core.denoise.stacks.windows import covering
from napari_hdrdenoise.pipeline.denoise import series as tiling

GAIN, BLACK, READ = 2.0, 100, 2.5


def cells(seed=0, side=96):
    """Photons, about 10 at the peak."""
    rng = np.random.default_rng(seed)
    blobs = np.maximum(ndimage.gaussian_filter(rng.normal(size=(side, side)), 4), 0)
    spots = ndimage.gaussian_filter(1.0 * (rng.random((side, side)) < 0.01), 1.3)
    return 0.5 + 6 * blobs / blobs.max() + 6 * spots / spots.max()


def shot(photons, seed=1):
    rng = np.random.default_rng(seed)
    return np.rint(GAIN * rng.poisson(photons) + rng.normal(BLACK, READ, photons.shape)).astype(np.uint16)


def still(count=16, seed=0):
    return np.stack([cells(seed)] * count)


def denoised(data, axes="TYX", **options):
    return np.asarray(hdr.denoise(hdr.Series(data, axes), **options).data)


def error(clean, photons):
    return rms(clean - BLACK - GAIN * photons)


def gain_over_planes(noisy, photons, axes="TYX"):
    """In dB."""
    alone = error(denoised(noisy, axes, along="none"), photons)
    return 20 * np.log10(alone / error(denoised(noisy, axes), photons))


@given(st.integers(1, 70), st.sampled_from([1, 2, 4, 8, 16]))
def test_the_windows_that_hold_a_plane_share_it_whole(length, depth):
    depth = min(depth, length)
    depth = 1 << depth.bit_length() - 1
    for step in range(length):
        found = covering(step, depth, length)
        assert sum(share for _, share in found) == approx(1)
        assert all(0 <= start <= step < start + depth <= length for start, _ in found)


def test_a_still_scene_gains_and_every_plane_keeps_its_light():
    photons = (
        still() * np.linspace(1, 0.7, 16)[:, None, None] * (1 + 0.1 * (np.arange(16) == 5))[:, None, None]
    )
    noisy = shot(photons)
    assert gain_over_planes(noisy, photons) > 4
    assert denoised(noisy).mean(axis=(1, 2)) - BLACK == approx(noisy.mean(axis=(1, 2)) - BLACK, rel=0.005)


def test_drift_is_followed():
    wide = cells(side=160)
    photons = np.stack([wide[2 * t : 2 * t + 96, 3 * t : 3 * t + 96] for t in range(16)])
    assert gain_over_planes(shot(photons), photons) > 2.5


def test_unrelated_planes_are_no_worse_than_one_by_one():
    photons = np.stack([cells(seed) for seed in range(16)])
    assert gain_over_planes(shot(photons), photons) > -0.05


@pytest.mark.parametrize("light", [100, 300])
def test_a_flash_stays_in_its_frame(light):
    flash = np.zeros((16, 96, 96))
    flash[7, 20::28, 20::28] = light
    flash = ndimage.gaussian_filter(flash, (0, 1.5, 1.5))
    photons, near = still() + flash, flash[7] > 0.02 * flash.max()
    clean = hdr.denoise(hdr.Series(shot(photons), "TYX"))
    assert clean.metadata["denoising"][0]["depths"]["t"] >= 4
    shares = (np.asarray(clean.data) - BLACK - GAIN * still())[:, near].sum(axis=1) / (
        GAIN * flash[7][near].sum()
    )
    assert shares[7] > 0.8
    assert np.abs(np.delete(shares, 7)).max() < 0.08


def test_a_spot_is_a_flash_but_one_noisy_pixel_is_not():
    pixel, unit = np.zeros((32, 32), np.float32), np.ones((32, 32), np.float32)
    pixel[16, 16] = 40
    spot = ndimage.gaussian_filter(pixel, 1.5)
    assert spots_to_restore(spot, unit, unit).sum() > 30
    assert abs(spots_to_restore(pixel, unit, unit).sum()) < 0.1


def test_depth_and_time_help_together_and_channels_and_positions_never_mix():
    photons = np.array([[still(4, seed)] * 4 for seed in range(2)])  # position, t, z
    noisy = shot(photons)
    both = denoised(noisy, "PTZYX")
    assert error(both, photons) < 0.8 * error(denoised(noisy, "PTZYX", along="z"), photons)
    other = np.stack([5 * noisy[0, ::-1], noisy[1]])
    np.testing.assert_array_equal(denoised(noisy, "CTZYX")[1], denoised(other, "CTZYX")[1])
    for axes, name in (("PTZYX", "position"), ("CTZYX", "c"), ("CTZYX", "depth,q")):
        with pytest.raises(hdr.InputError, match=r"never mix|no axis 'q'"):
            hdr.denoise(hdr.Series(noisy, axes), along=name)


def test_odd_values_of_along():
    series = hdr.Series(np.zeros((2, 8, 8)), "TYX")
    for along, used in (("None", []), (" ", []), (" Time,", ["t"])):
        assert hdr.denoise(series, along=along).metadata["parameters"]["along"] == used
    for along, cause in ((0, "no axis '0'"), ("t,y", "within each plane")):
        with pytest.raises(hdr.InputError, match=cause):
            hdr.denoise(series, along=along)


def test_each_channel_has_one_noise_model_which_gives_the_sigma():
    photons = still()
    noisy = np.stack([shot(photons), 3 * shot(photons, 2)], axis=1)
    clean = hdr.denoise(hdr.Series(noisy, "TCYX", channels=["a", "b"], scale={"t": 2, "x": 0.1}))
    assert [each["noise"][0]["gain"] for each in clean.metadata["denoising"]] == approx([2, 6], rel=0.1)
    assert rms((noisy[:, 0] - GAIN * photons - BLACK) / np.asarray(clean.sigma[:, 0])) == approx(1, abs=0.05)
    assert (clean.channels, clean.scale) == (("a", "b"), {"t": 2, "x": 0.1})


@pytest.mark.parametrize("blank", [False, True])
def test_light_that_the_sample_missed_is_denoised_and_gets_its_sigma(blank):
    photons, lit = np.zeros((100, 96, 96)), slice(42, 46)
    photons[lit] = 20 * cells()
    noisy = shot(photons) * (photons > 0 if blank else 1)
    clean = hdr.denoise(hdr.Series(noisy, "TYX"))
    alone = np.stack([hdr.denoise(plane) for plane in noisy[lit]])
    assert error(np.asarray(clean.data[lit]), photons[lit]) < 1.05 * error(alone, photons[lit])
    assert rms((noisy - GAIN * photons - BLACK)[lit] / np.asarray(clean.sigma[lit])) == approx(1, abs=0.15)


def test_noise_that_planes_share_is_not_taken_for_the_scene():
    """A camera's fixed pattern, and planes that were interpolated along z."""
    photons = still()
    pattern = np.random.default_rng(3).normal(0, 3, (96, 96))
    assert gain_over_planes(shot(photons) + pattern, photons) > 0
    assert gain_over_planes(ndimage.zoom(shot(photons[:4]).astype(float), (4, 1, 1), order=1), photons) > 0


@pytest.mark.parametrize("stated", [False, True])
def test_a_bright_texture_is_not_taken_for_noise(stated):
    texture = ndimage.gaussian_filter(np.random.default_rng(1).random((96, 96)) ** 8, 1)
    photons = np.stack([5 + 2000 * texture / texture.max()] * 8)
    noisy, sigma = shot(photons), np.hypot(GAIN * np.sqrt(photons), READ).astype(np.float32)
    clean = hdr.denoise(hdr.Series(noisy, "TYX", sigma=sigma if stated else None))
    assert error(np.asarray(clean.data), photons) < 1.1 * error(noisy.mean(axis=0), photons)
    assert rms(np.asarray(clean.sigma) / sigma) == approx(1, abs=0.1)


def test_hot_pixels_go_although_every_plane_has_them():
    photons, hot = still(), np.zeros((96, 96), np.uint16)
    hot[10::20, 10::20] = 150
    clean = hdr.denoise(hdr.Series(shot(photons) + hot, "TYX"))
    assert error(np.asarray(clean.data)[:, hot > 0], photons[:, hot > 0]) < 3
    assert (np.asarray(clean.flags)[:, hot > 0] == hdr.Flag.FILLED).mean() > 0.95


def test_the_dark_between_sparse_photons_is_not_blank():
    counts = np.random.default_rng(0).poisson(0.003, (256, 256))
    assert hdr.denoise(hdr.Radiance(counts)).metadata["denoising"]["blank"] == 0


def test_dropped_frames_gaps_and_clipped_areas_stay_and_harm_no_neighbour():
    photons = still()
    noisy = shot(photons).astype(np.float32)
    noisy[5], noisy[12, :20], noisy[13, 40:50, 40:50] = 0, np.nan, 4095
    clean = hdr.denoise(hdr.Series(noisy, "TYX"))
    data, odd = np.asarray(clean.data), np.isnan(noisy) | (noisy == 0) | (noisy == 4095)
    np.testing.assert_array_equal(data[odd], noisy[odd])
    assert (np.asarray(clean.flags[13, 40:50, 40:50]) & hdr.Flag.CLIPPED).all()
    for plane in (4, 6, 11, 14):
        assert error(data[plane], photons[plane]) < 1.05 * error(hdr.denoise(noisy[plane]), photons[plane])


@pytest.mark.parametrize("shape", [(1, 9, 7), (2, 1, 40), (3, 5, 5), (5, 33, 17, 3)])
def test_small_and_constant_stacks(shape):
    axes = ("z", "y", "x", "rgb")[: len(shape)]
    np.testing.assert_array_equal(denoised(np.full(shape, 7), axes), 7)
    noisy = shot(np.full(shape, 20.0))
    assert denoised(noisy, axes).mean() == approx(noisy.mean(), rel=0.01)


def test_planes_are_read_only_when_needed_and_in_any_order():
    import dask.array as da

    noisy, read = shot(still(400)), set()

    def watched(block, block_id):
        read.add(block_id[0])
        return block

    lazy = da.from_array(noisy, (1, -1, -1)).map_blocks(watched, meta=noisy[:0])
    clean = hdr.denoise(hdr.Series(lazy, "TYX"))
    late = np.asarray(clean.data[390])
    assert len(read) < 60
    again = hdr.denoise(hdr.Series(noisy, "TYX"))
    np.testing.assert_array_equal(np.asarray(again.data[370:])[20], late)
    assert sorted(index for slab in slabs(clean.data, 1) for index in slab) == [(t,) for t in range(400)]


def test_recent_things_are_made_once_and_leave_with_their_owner():
    class Owner:
        pass

    recent, made, owner = Recent(25, 1), [], Owner()
    for name in "abacab":  # there is room for two
        kept = weakref.ref(recent.get(owner, name, lambda name=name: (made.append(name) or Owner(), 10)))
    assert "".join(made) == "abcb"
    assert kept()
    del owner
    assert not kept()


def test_tiles_leave_no_seam(monkeypatch):
    noisy = shot(np.stack([cells(side=300)] * 4))
    whole = hdr.denoise(hdr.Series(noisy, "ZYX"))
    monkeypatch.setattr(tiling, "_MOST_VALUES", 4 * 280**2)
    tiled = hdr.denoise(hdr.Series(noisy, "ZYX"))
    assert tiled.data.chunksize == (1, 128, 128)
    assert rms(np.asarray((tiled.data - whole.data) / whole.sigma)[:, 124:132]) < 0.02


def scmos(photons, seed):
    """Each pixel has its own offset, read noise and sensitivity."""
    maps, rng = np.random.default_rng(9), np.random.default_rng(seed)
    offset, shade = maps.normal(BLACK, 3, (96, 96)), np.linspace(0.6, 1.4, 96)
    noise = np.where(maps.random((96, 96)) < 0.05, 6 * READ, READ)
    values = GAIN * rng.poisson(photons * shade) + offset + noise * rng.normal(size=photons.shape)
    return np.rint(values).astype(np.uint16)


def test_calibration_frames_take_out_each_pixels_offset_noise_and_shade():
    photons = still(8)
    noisy, bias, flat = (
        scmos(photons, 1),
        scmos(np.zeros((40, 96, 96)), 2),
        scmos(np.full((9, 96, 96), 5e3), 3),
    )
    clean = hdr.denoise(hdr.Series(noisy, "TYX"), bias=hdr.Series(bias, "TYX"), flat=flat)
    found = error(np.asarray(clean.data), photons)
    assert found < 1.25 * error(denoised(shot(photons)), photons)
    assert found < 0.9 * error(denoised(noisy, bias=bias.mean(axis=0), flat=flat), photons)
    corrected = (noisy - bias.mean(axis=0)) / np.linspace(0.6, 1.4, 96) - GAIN * photons
    z = corrected / np.asarray(clean.sigma)
    for part in (z[..., :20], z[..., -20:], z[:, bias.std(axis=0) > 3 * READ]):
        assert rms(part) == approx(1, abs=0.12)
    with pytest.raises(hdr.InputError, match="bias frames have the shape"):
        hdr.denoise(hdr.Series(noisy, "TYX"), bias=bias[:, :50])


def test_a_normalised_flat_with_no_black_level_gives_a_warning():
    series, flat = hdr.Series(shot(still(2)), "TYX"), np.tile(np.linspace(0.7, 1.3, 96), (1, 96, 1))
    assert "offset" in hdr.denoise(series, flat=flat).metadata["warnings"][0]
    assert not hdr.denoise(series, flat=flat, sensor=hdr.Sensor(black=BLACK)).metadata["warnings"]


def test_a_merged_series_is_denoised_along_time_and_takes_calibration_frames():
    seconds = np.array([0.25, 1.0])
    photons = still(8)[:, None] * 4 * seconds[:, None, None]
    truth, frames = GAIN * 4 * still(8), {"bias": scmos(np.zeros((40, 96, 96)), 2)}
    frames["flat"] = scmos(np.full((9, 96, 96), 5e3), 3)
    series = hdr.Series(scmos(photons, 1), "TEYX", exposures=seconds)
    plain = hdr.merge_series(series, denoise="none", **frames)
    assert rms((np.asarray(plain.data) - truth) / np.asarray(plain.sigma)) == approx(1, abs=0.15)
    alone, together = (
        rms(np.asarray(hdr.merge_series(series, along=along, **frames).data) - truth)
        for along in ("none", None)
    )
    assert together < 0.7 * alone < 0.7 * 0.5 * rms(np.asarray(plain.data) - truth)


@pytest.mark.parametrize("count", [30, 400])
def test_a_channel_that_lights_up_late_merges_to_its_true_level(count):
    """Also where even the longer search misses the light."""
    seconds, photons = np.array([1.0, 2, 4, 8]), np.zeros((count, 1, 64, 64))
    photons[-1] = 10 * cells(side=64)
    series = hdr.Series(shot(photons * seconds[:, None, None]), "TEYX", exposures=seconds)
    last, truth = np.asarray(hdr.merge_series(series, denoise="none").data[-1]), GAIN * photons[-1, 0]
    assert last.mean() == approx(truth.mean(), rel=0.02)


def test_calibration_frames_outlast_a_dropped_frame_and_find_late_clipping():
    seconds, photons = np.array([1.0, 8.0]), 10 * still(30)
    photons[-1] *= 8
    frames = {"bias": scmos(np.zeros((9, 96, 96)), 2), "flat": scmos(np.full((9, 96, 96), 5e3), 3)}
    noisy = np.clip(scmos(photons[:, None] * seconds[:, None, None], 1), 0, 4095).astype(np.uint16)
    noisy[15], clipped = 0, noisy[-1, 1] == 4095
    clean = hdr.denoise(hdr.Series(noisy[:, 1], "TYX"), strength=0, **frames)
    assert (np.asarray(clean.flags[-1])[clipped] & hdr.Flag.CLIPPED).mean() > 0.9
    merged = hdr.merge_series(hdr.Series(noisy, "TEYX", exposures=seconds), denoise="none", **frames)
    assert np.asarray(merged.data[-1])[clipped].mean() == approx(GAIN * photons[-1][clipped].mean(), rel=0.01)


def test_denoising_twice_gives_a_warning():
    once = hdr.denoise(hdr.Series(shot(still(2)), "TYX"))
    assert not once.metadata["warnings"]
    assert "denoised already" in hdr.denoise(once).metadata["warnings"][0]


def test_the_command_denoises_a_stack(tmp_path, capsys):
    noisy, out = shot(still(8)), tmp_path / "out.ome.tif"
    tifffile.imwrite(tmp_path / "in.tif", noisy, imagej=True, metadata={"axes": "ZYX", "spacing": 0.3})
    tifffile.imwrite(tmp_path / "bias.tif", bias := shot(np.zeros((9, 96, 96))))
    words = ["denoise", str(tmp_path / "in.tif"), "--bias", str(tmp_path / "bias.tif"), "-o"]
    assert main([*words, str(out)]) == 0
    np.testing.assert_array_equal(np.asarray(hdr.read_series(out).data), denoised(noisy, "ZYX", bias=bias))
    assert main([*words, str(tmp_path / "out.png")]) == 2
    assert "save it as .ome.tif" in capsys.readouterr().err
