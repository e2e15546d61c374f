"""Star fields and calibration frames."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from pytest import approx
from scenes import RGGB, exposures_of, plain_merge, rms, smooth_noise, stated
from scipy.ndimage import affine_transform, gaussian_filter, median_filter

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.align.motion import corners, transform
from napari_hdrdenoise.core.simulate import expose
from napari_hdrdenoise.core.simulate.shake import camera_move
from napari_hdrdenoise.core.sky.stars import find_stars

CCD = hdr.Sensor(gain=0.8, read_noise=6, black=700, white=65535)
SHAPE = (400, 480)
TIMES = (1.0, 4.0, 16.0)


class Sky:
    """Stars on a jittered grid, drawn anew for each pointing, over a galaxy."""

    def __init__(self, shape=SHAPE, gap=40, fluxes=(300, 30_000), galaxy=None, seed=0):
        random = np.random.default_rng(seed)
        grid = np.stack(np.meshgrid(*(np.arange(gap, side - gap / 2, gap) for side in shape)), -1).reshape(
            -1, 2
        )
        self.places = grid + random.uniform(-gap / 6, gap / 6, grid.shape)
        self.fluxes = np.exp(random.uniform(*np.log(fluxes), len(grid)))
        self.galaxy = np.zeros(shape) if galaxy is None else galaxy

    def view(self, matrix=None, fwhm=3.0, sky=20.0):
        matrix = np.eye(3) if matrix is None else matrix
        image = sky + affine_transform(self.galaxy, np.linalg.inv(matrix), mode="mirror")
        padded, width = np.pad(image, 200), fwhm / 2.355
        for (y, x), flux in zip(transform(matrix, self.places) + 200, self.fluxes, strict=True):
            rows, columns = np.ogrid[int(y) - 9 : int(y) + 11, int(x) - 9 : int(x) + 11]
            padded[rows, columns] += (
                flux
                * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * width**2))
                / (2 * np.pi * width**2)
            )
        return padded[200:-200, 200:-200]

    def photometry(self, image, power=1):
        """Each star's sum within 5.5 pixels."""
        y, x = (
            np.rint(self.places).astype(int).T[..., None]
            + (np.argwhere(np.hypot(*np.ogrid[-6:7, -6:7]) <= 5.5) - 6).T[:, None]
        )
        return (image[y, x].astype(float) ** power).sum(axis=1)


def shot(views, times=TIMES, **options):
    return np.stack(
        [
            expose(view, [time], CCD, seed=seed, **options)[0]
            for seed, (view, time) in enumerate(zip(views, times, strict=True))
        ]
    )


def strike(frames, count=40):
    """Cosmic rays of three pixels."""
    random = np.random.default_rng(5)
    for frame in frames:
        for y, x in random.integers(5, np.array(frame.shape) - 5, (count, 2)):
            frame[y, x : x + 3] = np.minimum(frame[y, x : x + 3] + random.uniform(1000, 20_000), 65535)
    return frames


def test_stars_align_through_drift_rotation_and_a_meridian_flip():
    sky = Sky()
    moves = [camera_move(SHAPE, (61.3, -80.6), 17), np.eye(3), camera_move(SHAPE, (-8.4, 12.2), 179.2)]
    result = plain_merge(stated(strike(shot([sky.view(move) for move in moves])), TIMES))
    for frame, move in zip(result.metadata["frames"], moves, strict=True):
        found = transform(np.array(frame["motion"]["matrix"]), corners(SHAPE))
        assert np.abs(found - transform(move, corners(SHAPE))).max() < 0.1
    assert np.median(sky.photometry(result.image - 20) / sky.fluxes) == approx(1, abs=0.005)
    assert result.sensor.gain == approx(0.8, rel=0.15)


def test_rays_and_a_trail_go_even_from_the_reference_and_stars_stay_through_changing_seeing():
    sky = Sky()
    views = [sky.view(fwhm=fwhm) for fwhm in (3.0, 2.4, 3.6, 3.0)]
    trail = np.abs(np.subtract(*np.indices(SHAPE)) + 33) < 2
    views[1] = views[1] + 40 * trail
    times = (4.0, 4.0, 4.0, 4.0)
    result = plain_merge(stated(strike(shot(views, times)), times, black=np.full((1, 1), 700.0)), reference=1)
    away = sky.view() < 20.01
    assert ((result.image - 20) / result.sigma)[away].max() < 6
    assert result.image[trail & away].mean() == approx(20, abs=0.5)
    assert np.median(sky.photometry(result.image - 20) / sky.fluxes) == approx(1, abs=0.005)
    assert (result.flags[tuple(np.rint(sky.places).astype(int).T)] > 0).mean() < 0.1


def test_a_changing_sky_and_a_cloud_are_fitted():
    sky = Sky()
    views = [sky.view(sky=20), 0.8 * sky.view(sky=90), sky.view(sky=35)]
    result = plain_merge(stated(shot(views), TIMES), sensor=hdr.Sensor(black=700))
    assert exposures_of(result) == approx([1, 3.2, 16], rel=0.01)
    error = result.image - sky.view(sky=0)
    assert rms((error - np.median(error)) / result.sigma) == approx(1, abs=0.06)
    assert not result.flags.any()


def test_slow_bleaching_is_fitted_though_no_single_step_shows_it():
    cells, left = 300 * np.exp(smooth_noise((128, 128), 5, 0)), 0.9985 ** np.arange(12)
    frames = expose(cells, left, CCD)
    result = plain_merge(stated(frames, [1] * 12, black=np.full((1, 1), 700.0)))
    assert exposures_of(result)[-1] == approx(1 / left[-1], abs=0.005)


def test_a_bayer_star_field_comes_out_in_colour():
    sky, colour = Sky(), np.array([0.6, 1.0, 0.4])
    views = [
        sky.view(camera_move(SHAPE, shift, 0.3), fwhm=4)[..., None] * colour
        for shift in ((5.3, 2.2), (0, 0), (-3.1, 7.7))
    ]
    image = plain_merge(stated(shot(views, mosaic=RGGB), TIMES, mosaic=RGGB)).image
    fluxes = [sky.photometry(image[..., at] - 20 * colour[at]).sum() / sky.fluxes.sum() for at in range(3)]
    assert fluxes == approx(colour, rel=0.025)


def check_photometry(galaxy):
    shape = galaxy.shape
    sky, times = Sky(shape, gap=30, fluxes=(500, 40_000), galaxy=galaxy), (1.0, 4.0, 4.0, 16.0, 16.0)
    moves = [camera_move(shape, (3.3 * step, -4.6 * step), 0.4 * step) for step in (-2, -1, 0, 1, 2)]
    frames = strike(shot([sky.view(move) for move in moves], times), 150)
    assert (frames[-1] == 65535).sum() > 20
    result = plain_merge(stated(frames, times), reference=2)

    found = sky.photometry(result.image - galaxy - np.median(result.image - sky.view() + 20))
    error = np.sqrt(result.metadata["correlation_factor"] * sky.photometry(result.sigma, 2))
    good = sky.fluxes / error > 20
    ratio = found[good] / sky.fluxes[good]
    assert ratio.std() / np.sqrt(len(ratio)) < 0.003
    assert ratio.mean() == approx(1, abs=0.01)
    assert rms(((found - sky.fluxes) / error)[good]) == approx(1, abs=0.15)


def test_photometry_and_its_errors_hold_through_drift_rays_and_a_clipped_core():
    check_photometry(9000 / (1 + (np.hypot(*np.ogrid[-256:256, -256:256]) / 6) ** 2))


def test_the_same_on_a_real_galaxy(data):
    galaxy = gaussian_filter(median_filter(fits.getdata(data / "astro/truth/M51.fits").astype(float), 3), 1.3)
    check_photometry((galaxy - galaxy.min()) * 9000 / np.ptp(galaxy))


class Camera:
    """With a pattern in its bias, dark current, hot and dead pixels, vignetting and a dust ring."""

    def __init__(self):
        random = np.random.default_rng(1)
        self.bias = 700 + 8 * random.normal(size=SHAPE[1])
        self.dark = random.gamma(2, 0.5, SHAPE)
        self.hot, self.dead = random.random((2, *SHAPE)) < 0.001
        self.dark[self.hot] = 400
        self.pixels = random.normal(1, 0.02, SHAPE) * ~self.dead
        self.seeds = iter(range(1000))

    def response(self, dust=0):
        y, x = np.indices(SHAPE)
        ring = 1 - 0.05 * np.exp(-(((np.hypot(y - 200 - dust, x - 200) - 50) / 28) ** 4))
        response = self.pixels * ring * (1 - 0.4 * ((y - 200) ** 2 + (x - 240) ** 2) / 312**2)
        return response / np.median(response)

    def frames(self, light, times, dust=0):
        sensor = replace(CCD, black=100)
        signal = expose(light * self.response(dust) + self.dark, times, sensor, seed=next(self.seeds))
        return np.minimum(signal + np.rint(self.bias) - 100, 65535).astype(np.uint16)

    def calibration(self, count):
        times = {"bias": 0, "dark": 16, "flat": 2}
        return {
            kind: stated(self.frames(12_000 * (kind == "flat"), [time] * count), [time or None] * count)
            for kind, time in times.items()
        }


@pytest.mark.parametrize("count", [1, 7])
def test_calibration_frames_take_the_sensors_patterns_out_and_their_noise_into_the_sigma(count):
    camera, truth = Camera(), Sky(fluxes=(300, 90_000)).view(sky=60)
    calibration = camera.calibration(count)
    strike(calibration["dark"].frames, 5)
    result = plain_merge(replace(stated(camera.frames(truth, TIMES), TIMES), **calibration))
    z, good = (result.image - truth) / result.sigma, result.flags == 0
    for part in (np.s_[:60, :60], np.s_[150:250, 150:300]):
        assert rms(z[part][good[part]]) == approx(1, abs=0.08)
    assert (result.flags[camera.hot | camera.dead] & hdr.Flag.FILLED).all()
    assert np.median(np.abs(result.image - truth)[camera.hot | camera.dead]) < 3
    assert (result.sensor.black, result.sensor.white) == approx((700, 65535), abs=1.5)


def test_a_dust_ring_that_moved_since_the_flats_is_followed():
    camera = Camera()
    result = plain_merge(replace(stated(camera.frames(300, TIMES, dust=14), TIMES), **camera.calibration(3)))
    assert np.abs(gaussian_filter(result.image, 8)[100:320, 100:320] / 300 - 1).max() < 0.012  # 0.028 if not
    assert "Dust shadows lie 1" in result.metadata["warnings"][0]


def test_the_command_finds_calibration_frames_by_label_or_by_name_and_writes_ccddata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    camera, truth = Camera(), Sky().view(sky=60)
    wcs = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 202.5, "CRVAL2": 47.2}
    for kind, bracket in {
        "light": stated(camera.frames(truth, TIMES), TIMES),
        **camera.calibration(2),
    }.items():
        for at, (frame, each) in enumerate(zip(bracket.frames, bracket.source.shots, strict=True)):
            overscan = np.random.default_rng(at).normal(700, 6, (SHAPE[0], 20))
            header = {
                "EXPTIME": each.seconds or 0,
                "IMAGETYP": f"{kind} frame",
                "DATASEC": "[1:480,1:400]",
                **wcs,
            }
            drifted = np.rint(np.hstack([frame, overscan])) + 9 * at + len(kind)
            fits.writeto(f"{kind}{at}.fits", drifted.clip(0, 65535).astype(np.uint16), fits.Header(header))
    (tmp_path / "out").mkdir()
    assert main(["merge", ".", "-o", "out/a.fits", "--denoise", "none"]) == 0
    named = "light0.fits light1.fits light2.fits --bias bias0.fits bias1.fits --dark . --flat ."
    assert main(f"merge {named} -o out/b.fits --denoise none".split()) == 0

    ccd = CCDData.read("out/a.fits")
    np.testing.assert_array_equal(ccd.data, CCDData.read("out/b.fits").data)
    assert (str(ccd.unit), ccd.wcs.wcs.crval.tolist()) == ("adu / s", [202.5, 47.2])
    assert ccd.mask[:, 480:].all()
    assert rms(((ccd.data[:, :480] - truth) / ccd.uncertainty.array[:, :480])[~ccd.mask[:, :480]]) == approx(
        1, abs=0.08
    )


def test_calibration_frames_that_cannot_apply_are_refused():
    frames = shot([Sky().view()] * 3)
    with pytest.raises(hdr.InputError, match="dark frames have the shape"):
        hdr.merge(hdr.Bracket(frames, TIMES, dark=np.zeros((9, 9))))
    with pytest.raises(hdr.InputError, match="a flat needs bias"):
        hdr.merge(hdr.Bracket(frames, TIMES, flat=frames[0]))
    with pytest.raises(hdr.InputError, match="no light above their bias"):
        hdr.merge(hdr.Bracket(frames, TIMES, bias=frames[2], flat=frames[0]))


def test_xisf_is_read_with_its_fits_keywords(tmp_path):
    xisf = pytest.importorskip("xisf")
    frame = np.arange(48, dtype=np.uint16).reshape(6, 8)
    keywords = {
        key: [{"value": value, "comment": ""}] for key, value in (("EXPTIME", "2.5"), ("BAYERPAT", "GRBG"))
    }
    xisf.XISF.write(
        str(tmp_path / "a.xisf"), frame[..., None], image_metadata={"FITSKeywords": keywords}, codec="zlib"
    )
    bracket = hdr.read_bracket(tmp_path / "a.xisf")
    np.testing.assert_array_equal(bracket.frames, [frame])
    assert (bracket.source.shots[0].seconds, bracket.mosaic.tolist()) == (2.5, [[1, 0], [2, 1]])


def test_real_xisf_with_embedded_pixels(data):
    pytest.importorskip("xisf")
    assert hdr.read_bracket(data / "astro/variants/test.xisf").frames[0, 0].tolist() == [
        5,
        7,
        4,
        2,
        1,
        1,
        1,
        5,
    ]


def test_a_real_flat_ladder_gives_its_gain_and_read_noise(data):
    sensor = hdr.calibrate(
        hdr.read_bracket(data / "astro/nickel/flat_ladder", bias=data / "astro/nickel/bias")
    )
    assert (sensor.gain, sensor.read_noise) == approx((0.575, 6.0), rel=0.1)


def test_real_lights_lose_their_hot_pixels_and_dust_ring(data):
    bracket = hdr.read_bracket(data / "astro/ngc520_st8")
    result, raw = plain_merge(bracket), (bracket.frames[1] - 897.0) / 300

    def faults(image):
        ring = gaussian_filter(image[380:620, 160:400], 8)
        return np.sum(image - median_filter(image, 3) > 8 * np.median(result.sigma)), ring.std()

    (hot, ring), (hot_before, ring_before) = faults(result.image), faults(raw)
    assert hot < hot_before / 100
    assert ring < ring_before / 5


def test_real_drifting_frames_give_single_stars_as_sharp_as_each_frames(data):
    bracket = hdr.read_bracket(data / "astro/m31_5s_10s")
    merged, single = (
        find_stars(np.float32(image), 1) for image in (plain_merge(bracket).image, bracket.frames[-1])
    )
    assert merged.width < 1.15 * single.width
    assert len(single.places) < len(merged.places) < 3 * len(single.places)
