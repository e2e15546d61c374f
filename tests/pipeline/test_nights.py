"""Whole nights with the troubles of real ones, from FITS files."""

import tempfile
import tracemalloc
from collections import namedtuple

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from pytest import approx
from scenes import plain_merge, rms
from scipy import ndimage
from scipy.ndimage import gaussian_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.calibration_frames.defects import stuck_pixels
from napari_hdrdenoise.core.compute import scratch
from napari_hdrdenoise.core.compute.parallel import Monitor, monitored
from napari_hdrdenoise.core.errors import Cancelled
from napari_hdrdenoise.io.brackets import deep

SHAPE, BIAS, SKY, SECONDS = (256, 288), 400, 10.0, 30.0
Y, X = np.indices(SHAPE, float)
CENTRE = np.divide(SHAPE, 2)


class Night:
    """A camera of 0.5 DN per electron. The truth, in DN/s, is as the first light sees it."""

    def __init__(self, folder):
        self.folder, self.random, self.lights = folder, np.random.default_rng(3), []
        grid = np.mgrid[-32:300:32, -32:330:32].reshape(2, -1).T
        self.places = grid + self.random.uniform(-6, 6, grid.shape)
        self.fluxes = np.exp(self.random.uniform(np.log(200), np.log(4000), len(grid)))
        self.flat, self.dark, self.bend = np.ones(SHAPE), lambda seconds: 0.0, 0.0

    def seen(self, shift=(0, 0)):
        apart = self.places + shift - CENTRE
        return CENTRE + apart * (1 + self.bend * (apart**2).sum(axis=1, keepdims=True) / 150**2)

    def view(self, shift=(0, 0), fwhm=(3.0, 3.0)):
        down, across = (
            np.exp(-0.5 * ((np.arange(side) - at[:, None]) / (width / 2.355)) ** 2) / (1.0645 * width)
            for side, at, width in zip(SHAPE, self.seen(shift).T, fwhm, strict=True)
        )
        return SKY + (down.T * self.fluxes) @ across

    def frame(self, light, seconds, bias=BIAS):
        counts = self.random.poisson(2 * (light * seconds * self.flat + self.dark(seconds))) / 2
        return np.rint(counts + self.random.normal(bias, 3, SHAPE)).clip(0, 65535).astype(np.uint16)

    def save(self, name, frame, **cards):
        (path := self.folder / f"{name}.fits").parent.mkdir(parents=True, exist_ok=True)
        fits.writeto(path, frame, fits.Header(cards))
        return path

    def shoot(
        self, count=1, spoil=lambda v, _: v, *, seconds=SECONDS, shift=None, fwhm=None, under="", **cards
    ):
        for _ in range(count):
            by = self.random.uniform(-5, 5, 2) * bool(self.lights) if shift is None else np.array(shift)
            light = spoil(self.view(by, fwhm or [self.random.uniform(2.6, 3.4)] * 2), by)
            name = f"{under}light{len(self.lights)}"
            self.lights.append(self.save(name, self.frame(light, seconds), EXPTIME=seconds, **cards))
        return self

    def calibrate(self, kind, seconds, count=5, *, bias=BIAS, name=None, key="IMAGETYP", **cards):
        for at in range(count):
            frame = self.frame(20_000 / seconds if kind == "flat" else 0, seconds, bias)
            self.save(f"{name or kind}{seconds:g}-{at}", frame, EXPTIME=seconds, **{key: kind}, **cards)

    def merge(self, lazy=False, **options):
        return plain_merge(
            hdr.read_bracket(self.folder, lazy=lazy), **{"reference": self.lights[0], **options}
        )

    def sums(self, image):
        """Within 7 pixels of each star that is clear of the edge; and which stars those are."""
        inner = (np.abs(self.seen() - CENTRE) < CENTRE - 16).all(axis=1)
        return np.array([image[np.hypot(Y - y, X - x) < 7].sum() for y, x in self.seen()[inner]]), inner

    def check(self, result, sky=0.015, worst=0.05):
        error = result.image - self.view()
        sums, inner = self.sums(error - np.median(error))
        shares = (sums / self.fluxes[inner])[self.fluxes[inner] > 800]
        assert abs(np.median(shares)) < 0.006
        assert np.abs(shares).max() < worst
        assert np.abs(ndimage.median_filter(error, 24)[::16, ::16][1:-1, 1:-1]).max() < sky * SKY
        assert np.abs(error / result.sigma)[self.view(fwhm=(4, 4)) < SKY + 0.01].max() < 6.5


@pytest.fixture
def night(tmp_path):
    return Night(tmp_path / "night")


def said(result):
    return " ".join(result.metadata["warnings"])


def glowing(night, glow=1):
    hot = (night.random.random(SHAPE) < 1e-3) * night.random.uniform(5, 40, SHAPE)
    night.dark = lambda seconds: (
        (0.5 + hot) * seconds + glow * 40 * np.exp(-np.hypot(Y, X) / 40) * seconds**0.5
    )
    night.flat = 1 - 0.3 * ((Y - 128) ** 2 + (X - 144) ** 2) / 190**2
    night.flat /= np.median(night.flat)
    return night


def test_folders_of_each_kind_and_the_dark_of_the_right_length_take_out_a_glow(night):
    glowing(night).shoot(6, under="Lights/")
    for kind, seconds in (("bias", 0), ("dark", 30), ("dark", 240), ("flat", 1)):
        night.calibrate(kind, seconds, 14, name=f"{kind}/a", key="NOTE")
    result = night.merge()
    night.check(result)
    assert (result.flags > 0).mean() < 0.002


@pytest.mark.parametrize("dialect", ["unit", "reduced", "reduced and silent"])
def test_masters_of_other_programs(night, dialect):
    glowing(night).shoot(6)
    bias, dark, flat = (
        np.mean([night.frame(light, seconds) for _ in range(16)], axis=0, dtype="f4")
        for light, seconds in ((0, 0), (0, SECONDS), (20_000, 1))
    )
    masters = [bias, dark - bias, (flat - bias) / np.median(flat - bias)]
    if dialect == "unit":
        masters = [bias / 65535, dark / 65535, (flat - bias) / 65535]
    for kind, master, seconds in zip(("bias", "dark", "flat"), masters, (0, SECONDS, 1), strict=True):
        cards = {"SUBBIAS": "done"} if dialect == "reduced" and kind != "bias" else {}
        night.save(kind, master, EXPTIME=seconds, FRAME=kind, **cards)
    night.check(night.merge())


@pytest.mark.parametrize("cards", [{"OFFSET": 80}, {"GAIN": 200}, {}])
def test_darks_of_other_settings_are_left_out_whether_or_not_they_say_so(night, cards):
    night.shoot(5, OFFSET=40, GAIN=100).calibrate("bias", 0, OFFSET=40, GAIN=100)
    night.calibrate("dark", SECONDS, bias=2 * BIAS, **cards)
    night.check(result := night.merge())
    assert "dark frames" in said(result)
    assert "were left out" in said(result)


def test_warmer_darks_are_rescaled_by_their_warm_pixels(night):
    cold = glowing(night, 0).dark
    night.flat = np.ones(SHAPE)
    night.shoot(5, **{"CCD-TEMP": -10}).calibrate("bias", 0)
    night.dark = lambda seconds: 3.5 * cold(seconds)  # the rule of thumb would say 5.2
    night.calibrate("dark", SECONDS, **{"CCD-TEMP": 5})
    night.check(result := night.merge(), sky=0.012)
    assert "15 °C warmer" in said(result)


def test_a_roof_a_cloud_a_trailed_and_a_blank_frame_are_left_out_and_named(night):
    night.shoot(8).calibrate("bias", 0)
    night.shoot(1, lambda light, _: light * (1 - 0.7 / (1 + np.exp((X + Y - 170) / 8))))
    night.shoot(1, lambda light, _: 0.3 * light + 2 * SKY).shoot(1, fwhm=(3, 8))
    night.save("light11", np.zeros(SHAPE, np.uint16), EXPTIME=SECONDS)
    night.save("light12", night.frame(night.view(), SECONDS) * (X > 60), EXPTIME=SECONDS)
    night.check(result := night.merge())
    for words in (
        "light8.fits: ",
        "light9.fits: cloud",
        "light10.fits: the stars are trailed",
        "light11.fits: blank",
    ):
        assert words in said(result)
    assert len(result.metadata["frames"]) == 10


def test_a_spoilt_frame_is_never_the_default_reference(night):
    night.shoot(3).shoot(1, lambda light, _: np.full(SHAPE, SKY)).shoot(3)
    result = night.merge(reference=None)
    assert "Left out light3.fits" in said(result)
    assert len(result.metadata["frames"]) == 6


def test_a_nebula_that_fills_half_the_frame_does_not_raise_the_gain(night):
    night.fluxes *= 5
    nebula = 300 * np.maximum(X / SHAPE[1] - 0.55, 0)
    night.shoot(4, lambda light, _: light + nebula, IMAGETYP="light").calibrate("bias", 0)
    assert night.merge().sensor.gain == approx(0.5, rel=0.1)


def test_the_report_has_each_frames_seeing_sky_transparency_and_weight(night):
    night.shoot(3, fwhm=(2.6, 2.6)).shoot(1, lambda light, _: 0.75 * light + 12.5, fwhm=(3.6, 3.6))
    night.calibrate("bias", 0)
    night.check(result := night.merge())
    hazy, clear, *_ = result.metadata["frames"]
    for frame, (fwhm, sky, transparency) in ((hazy, (3.6, 600, 0.75)), (clear, (2.6, 300, 1))):
        assert frame["fwhm"] == approx(fwhm, rel=0.04)
        assert (frame["sky"], frame["transparency"]) == approx((sky, transparency), rel=0.01)
    assert hazy["weight"] / clear["weight"] == approx(0.75**2 * 159 / 309, rel=0.08)
    assert result.sensor.gain == approx(0.5, rel=0.05)


def test_changing_gradients_leave_no_step_where_frames_end(night):
    for turn in range(6):
        night.shoot(
            1, lambda light, _, turn=turn: light + (turn % 3) * (2 + X / 70 + Y / 200), shift=(0, 9 * turn)
        )
    error = night.merge().image - night.view()
    profile = np.median(error, axis=0)
    assert np.abs(profile - np.polyval(np.polyfit(X[0], profile, 1), X[0])).max() < 0.2


def test_hot_pixels_with_no_darks_neither_hold_the_frames_still_nor_walk(night):
    hot = ndimage.grey_dilation((night.random.random(SHAPE) < 2e-3) * night.random.uniform(50, 900, SHAPE), 2)
    night.dark = lambda seconds: hot * seconds  # in clumps, which look like stars and outnumber them
    night.shoot(1)
    for turn in range(1, 8):
        night.shoot(1, shift=(2.3 * turn, -3.1 * turn))
    shifts = [frame["motion"]["shift"] for frame in night.merge().metadata["frames"]]
    assert np.array(sorted(shifts)) == approx(np.outer(range(8), (2.3, -3.1)), abs=0.1)


def test_a_lenses_distortion_is_followed(night):
    night.bend = -0.03
    for turn in range(6):
        night.shoot(1, shift=(0, (-1) ** turn * 7 * turn), fwhm=(3, 3))
    night.calibrate("bias", 0)
    night.check(result := night.merge())
    peaks = tuple(np.rint(night.seen()[night.sums(Y)[1]]).astype(int).T)
    assert np.percentile(result.image[peaks] / night.view()[peaks], 5) > 0.93


def test_aperture_errors_and_flux_hold_in_a_deep_stack_from_disk(night, monkeypatch):
    night.shoot(40).calibrate("bias", 0, 12)
    held = night.merge()
    monkeypatch.setattr(deep, "_LEAST_BYTES", 0)
    monkeypatch.setattr(scratch, "_MOST_IN_MEMORY", 0)
    night.check(result := night.merge(lazy=True), sky=0.005, worst=0.012)
    assert rms((result.image - held.image) / held.sigma) < 0.15  # the frames come in another order

    y, x = np.mgrid[12:244:9, 12:276:9].reshape(2, -1)
    error, variance = (
        81 * ndimage.uniform_filter(each, 9)[y, x] for each in (result.image - SKY, result.sigma**2)
    )
    blank = ndimage.maximum_filter(night.view(fwhm=(3.4, 3.4)), 9)[y, x] < SKY + 0.01
    assert np.std((error / np.sqrt(result.metadata["correlation_factor"] * variance))[blank]) == approx(
        1, abs=0.1
    )


def test_memory_does_not_grow_with_the_frames(night, monkeypatch):
    monkeypatch.setattr(deep, "_LEAST_BYTES", 0)
    monkeypatch.setenv("HDRDENOISE_THREADS", "1")
    peaks = []
    for more in (12, 0, 36):  # the first run also imports
        night.shoot(more)
        tracemalloc.start()
        night.merge(lazy=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 36 * Y.size * 2 / 3  # a third of the further frames as they are stored


def test_scratch_files_need_room_and_do_not_outlast_a_cancel(night, tmp_path, monkeypatch):
    night.shoot(4)
    (room := tmp_path / "room").mkdir()
    opened, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "tempdir", str(room))
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: opened.append(make()) or opened[-1])
    monkeypatch.setattr(scratch, "_MOST_IN_MEMORY", 0)
    monitor = Monitor(lambda stage, _: stage.startswith("Stacking") and monitor.cancel())
    with monitored(monitor), pytest.raises(Cancelled):
        night.merge()
    assert [file.closed for file in opened] == [True, True]
    assert not list(room.iterdir())
    monkeypatch.setattr(scratch.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(1000))
    with pytest.raises(hdr.InputError, match=r"room: a scratch file needs .* TMPDIR"):
        night.merge()


def test_a_comet_is_announced_and_can_be_stacked_on(night):
    def coma(turn, shift=(0, 0)):
        return (
            150
            / (1 + ((Y - 110 - 1.2 * turn - shift[0]) ** 2 + (X - 112 - 1.6 * turn - shift[1]) ** 2) / 16)
            ** 2
        )

    for turn in (0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12):
        night.shoot(
            1, lambda v, by, turn=turn: v + coma(turn, by), **{"DATE-OBS": f"2025-03-01T21:{turn:02}:00"}
        )
    assert "--align comet" in said(night.merge())
    image, near = night.merge(align="comet").image, coma(0) > 15
    assert (image - np.median(image))[near].sum() == approx(coma(0)[near].sum(), rel=0.03)
    assert np.hypot(*np.subtract(ndimage.center_of_mass((image - np.median(image)) * near), (110, 112))) < 0.3


def test_with_no_comet_that_mode_is_refused(night):
    assert "comet" not in said(night.shoot(6).merge())
    with pytest.raises(hdr.InputError, match="nothing was found that moves"):
        night.merge(align="comet")


def test_colour_has_a_true_sigma_and_stars_without_zippers_or_rings(night):
    tint = np.array([0.6, 1.0, 0.4])
    sites = tint[np.tile([[0, 1], [1, 2]], (128, 144))]
    night.shoot(12, lambda light, _: light * sites, fwhm=(3, 3), BAYERPAT="RGGB").calibrate("bias", 0, 12)
    result, blank = night.merge(), night.view(fwhm=(5, 5)) < SKY + 0.01
    z = (result.image - SKY * tint) / result.sigma
    assert z[blank].std(axis=0) == approx([1, 1, 1], abs=0.06)
    assert z[8:-8, 8:-8].min() > -5.5
    cores = night.view() > 100
    assert np.percentile(np.abs(result.image[cores] / tint / result.image[cores][:, 1:2] - 1), 95) < 0.1


SOLUTION = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 80.0,
    "CRVAL2": 40.0,
    "CRPIX1": 100.0,
    "CRPIX2": 90.0,
}
SOLUTION |= {"CD1_1": -3e-4, "CD1_2": 1e-4, "CD2_1": 1e-4, "CD2_2": 3e-4}


@pytest.mark.parametrize("sip", [{}, {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 5e-5, "B_1_1": -8e-5}])
def test_the_header_has_the_totals_and_another_frames_wcs(night, tmp_path, sip):
    solution = SOLUTION | sip | ({"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP"} if sip else {})
    for minute, shift, cards in ((0, (0, 0), {}), (2, (7.3, -11.2), solution), (4, (3, 2.5), {})):
        night.shoot(1, shift=shift, **{"DATE-OBS": f"2025-03-01T21:0{minute}:00-0200"}, **cards)
    hdr.write(tmp_path / "a.fits", night.merge())
    header = fits.getheader(tmp_path / "a.fits")
    assert (header["NCOMBINE"], header["XPOSURE"], header["DATE-AVG"][:18]) == (3, 90, "2025-03-01T23:02:1")
    assert header["MJD-AVG"] == approx(60735 + (23 * 3600 + 135) / 86400, abs=3 / 86400)
    points = np.array([[0.0, 0], [280, 10], [140, 250]])
    expected = WCS(fits.Header(solution)).all_pix2world(points + np.array([-11.2, 7.3]), 0)
    assert WCS(header).all_pix2world(points, 0) == approx(expected, abs=0.1 * 3e-4)


def test_a_batch_puts_one_targets_filters_on_one_grid_with_the_darks_beside_them(night, tmp_path):
    for name, shift in (("R", (0, 0)), ("Ha", (14.5, -20.2))):
        for turn in range(3):
            night.shoot(1, shift=np.add(shift, 1.7 * turn), under="lights/", FILTER=name, OBJECT="M 1")
    night.calibrate("bias", 0, name="biases/a")
    outcomes = hdr.batch(night.folder, tmp_path / "out", settings={"denoise": "none"})
    first, second = (hdr.read_radiance(each.output).image[30:-30, 30:-30] for each in outcomes)
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.98
    assert np.median(second) == approx(SKY, rel=0.02)


def test_a_corona_that_clips_further_out_in_each_frame_keeps_its_size(night):
    radius, angle = np.hypot(Y - 128, X - 144), np.arctan2(Y - 128, X - 144)
    rays = np.exp(0.2 * np.cos(5 * angle) + 0.15 * np.cos(13 * angle + 1) + 0.1 * np.cos(29 * angle))
    corona = 3e6 * np.maximum(radius / 40, 1) ** -7 * rays * np.clip(radius - 41, 0, 1)
    truth = ndimage.gaussian_filter(corona, 1.2) + 1000
    for turn in range(-3, 4):
        view = ndimage.shift(np.sqrt(truth), (1.7 * turn, 2.4 * turn), mode="nearest") ** 2
        night.save(f"a{turn + 3}", night.frame(view, 2.0**turn / 10), EXPTIME=2.0**turn / 10)
    result = plain_merge(hdr.read_bracket(night.folder))
    assert [frame["motion"]["scale"] for frame in result.metadata["frames"]] == approx([1] * 7, abs=2e-4)
    assert np.median((result.image / truth)[(radius > 46) & (radius < 100)]) == approx(1, abs=0.01)


def test_real_saturated_stars_get_a_plausible_gain_few_flags_and_no_black_pixels(data):
    result = plain_merge(hdr.read_bracket(data / "astro/hatp32"))
    inner = np.s_[30:-30, 30:-30]
    assert 0.01 < result.sensor.gain < 0.15
    assert (result.flags[inner] & hdr.Flag.MOVED > 0).mean() < 0.02  # hot pixels that walk
    beside = ndimage.binary_dilation(result.flags & hdr.Flag.CLIPPED, iterations=6)[inner]
    assert result.image[inner][beside].min() > np.percentile(result.image[inner], 0.01)


def test_faint_stars_that_never_moved_do_not_pass_for_hot_pixels():
    stars = np.zeros((400, 400))
    stars[5::10, 5::10] = np.geomspace(100, 1000, 1600).reshape(40, 40)
    light = gaussian_filter(stars, 0.9) + 20
    frames = [np.random.default_rng(seconds).poisson(seconds * light).astype("f4") for seconds in (1, 4, 16)]
    for frame, seconds in zip(frames, (1, 4, 16), strict=True):
        frame[100, 200] += 300 * seconds
    assert np.transpose(stuck_pixels(frames, (1, 1))).tolist() == [[100, 200]]
