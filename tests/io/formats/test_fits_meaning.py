"""What a FITS header says of its values and their places still holds in what we write."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS, DistortionLookupTable, Sip
from scenes import FULL, SENSOR, TIMES, decile_bias, linear_bracket, plain_merge, raw_bracket, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.tonemap import default_curve

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

TRUTH = scene((128, 160))
FRAMES = linear_bracket(TRUTH).frames
POINTS = np.random.default_rng(0).uniform(0, 127, (50, 2))


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()


def shoot(frames, times=TIMES, solutions=(None,) * 3, **cards):
    for index, (frame, time, wcs) in enumerate(zip(frames, times, solutions, strict=True)):
        hdus = wcs.to_fits(relax=True) if wcs else fits.HDUList([fits.PrimaryHDU()])
        hdus[0] = fits.PrimaryHDU(frame, hdus[0].header)
        hdus[0].header.update(EXPTIME=time, **cards)
        hdus.writeto(f"in/{index}.fits", output_verify="silentfix")


def solution(shift=0, sip=False, lookup=False, projection="TAN"):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"{name}-{projection}{'-SIP' * sip}" for name in ("RA--", "DEC-")]
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cd = (80, 30), (70 - shift, 60), np.array([[-3, 1], [1, 3]]) / 1e4
    if sip:
        terms = np.array([[0, 0, 2e-4, 1e-6], [0, -3e-4, 0, 0], [1e-4, 2e-6, 0, 0], [0, 0, 0, 0]])
        wcs.sip = Sip(terms, -2 * terms.T, None, None, wcs.wcs.crpix)
    if lookup:
        table = np.add.outer(np.linspace(0, 2, 9), np.linspace(1, 0, 9)).astype(np.float32)
        wcs.cpdis1, wcs.cpdis2 = (DistortionLookupTable(t, (1, 1), (1, 1), (20, 20)) for t in (table, -table))
    return wcs


def assert_placed(path, expected):
    """To a hundredth of a pixel."""
    with fits.open(path) as hdus:
        world = WCS(hdus[0].header, hdus).celestial.all_pix2world(POINTS, 0)
    np.testing.assert_allclose(world, expected.all_pix2world(POINTS, 0), rtol=0, atol=3e-6)


@pytest.mark.parametrize(
    ("stated", "rate", "unit"),
    [
        ("electron", False, "electron / s"),
        ("ELECTRONS/S", True, "electron / s"),
        ("adu s-1", True, "adu / s"),
        ("MJy/sr", True, "MJy / sr"),
        ("Data Value", False, "adu / s"),
    ],
)
def test_the_unit_is_obeyed_and_kept(stated, rate, unit):
    times = np.float32([10, 40, 160])
    shoot((FRAMES - np.float32(SENSOR.black)) / (times[:, None, None] if rate else 1), times, BUNIT=stated)
    hdr.write("again", hdr.align(hdr.read_bracket("in"), mode="shift"))
    for folder in ("in", "again"):
        merged = plain_merge(hdr.read_bracket(folder))
        hdr.write(f"{folder}.fits", merged)
        result = CCDData.read(f"{folder}.fits", memmap=False)
        assert (str(result.unit), default_curve(merged), merged.metadata["warnings"]) == (
            unit,
            "asinh",
            [],
        )
        assert decile_bias(result.data, TRUTH * FULL / 10) < 0.02
        assert np.std((result.data - TRUTH * FULL / 10) / result.uncertainty.array) == pytest.approx(
            1, abs=0.15
        )


def test_rates_at_one_exposure_stay_as_they_are_and_units_do_not_mix():
    frames = (linear_bracket(TRUTH, [1, 1, 1]).frames - np.float32(SENSOR.black)) / 300
    shoot(frames, [300] * 3, BUNIT="electron/s")
    assert decile_bias(plain_merge(hdr.read_bracket("in")).image, TRUTH * FULL / 300) < 0.02
    fits.writeto("dark.fits", FRAMES[0])
    with pytest.raises(hdr.InputError, match=r"dark\.fits: its unit \(DN\) differs"):
        hdr.read_bracket("in", dark="dark.fits")
    assert main(["merge", "in", "-o", "a.ome.tif"]) == 2
    fits.setval("in/1.fits", "BUNIT", value="electron")
    with pytest.raises(hdr.InputError, match=r"1\.fits: its unit \(electron\) differs"):
        hdr.read_bracket("in")


@pytest.mark.parametrize("reference", [0, 1])
def test_aligned_frames_have_the_references_wcs(reference):
    shifts = (0, 8, 16)
    solutions = [solution(0, sip=True), solution(8, lookup=True), solution(16)]
    shoot([frame[:, at : at + 144] for frame, at in zip(FRAMES, shifts, strict=True)], TIMES, solutions)
    aligned = hdr.align(hdr.read_bracket("in"), mode="shift", reference=reference)
    hdr.write("out", aligned)
    hdr.write("out/merged.fits", plain_merge(aligned, reference=2, align="none"))
    for name in ("0", "1", "2", "merged"):
        assert_placed(f"out/{name}.fits", solutions[reference])


@pytest.mark.parametrize("cards", [{}, {"BAYERPAT": "RGGB"}])
@pytest.mark.parametrize(
    "distortion", [{"sip": True}, {"lookup": True, "projection": "SIN"}, {"sip": True, "lookup": True}]
)
def test_distortions_survive_a_merge_and_what_follows(cards, distortion, caplog):
    shoot(FRAMES, TIMES, [wcs := solution(**distortion)] * 3, **cards)
    assert main(["merge", "in", "-o", "a.fits", "--denoise", "none"]) == 0
    hdr.write("b.fits", hdr.read_radiance("a.fits"))
    assert_placed("a.fits", wcs)
    assert_placed("b.fits", wcs)
    assert "first one's size" not in caplog.text


def test_a_distortion_whose_tables_are_gone_is_dropped_with_a_warning(caplog):
    shoot(FRAMES, TIMES, [solution(sip=True, lookup=True)] * 3)
    merged = plain_merge(hdr.read_bracket("in"))
    del merged.metadata["wcs_tables"]  # as in what version 0.1 saved
    hdr.write("a.fits", merged)
    assert_placed("a.fits", solution(sip=True))
    assert "lacks a distortion" in caplog.text


def test_sections_stay_with_frames_that_have_an_overscan_and_with_no_others():
    frames = FRAMES.copy()
    frames[..., :12] = np.random.default_rng(0).normal(SENSOR.black, 5, (3, 128, 12))
    shoot(frames, BIASSEC="[1:12,1:128]", DATASEC="[13:160,1:128]")
    hdr.write("again", bracket := hdr.read_bracket("in"))
    assert hdr.read_bracket("again").source.shots[0].black == pytest.approx(SENSOR.black, abs=1)
    hdr.write("a.fits", plain_merge(bracket))
    assert not fits.getheader("a.fits")["*SEC"]
    fits.setval("a.fits", "DATASEC", value="[13:140,1:128]")  # as version 0.1 left it
    assert hdr.read_bracket("a.fits").source.shots[0].data_area is None


@pytest.mark.parametrize("raw", [False, True])
def test_cluster_averaging_applies_calibration_frames(raw):
    truth, shading = np.full((128, 128, 3), 0.03), np.linspace(0.6, 1, 128)[:, None, None]
    pattern = np.random.default_rng(1).integers(0, 40, (128, 128), np.uint16)

    def frames_of(light, times, seed):
        bracket = (
            raw_bracket(light, times=times, seed=seed) if raw else linear_bracket(light[..., 1], times, seed)
        )
        return replace(bracket, frames=bracket.frames + pattern)

    masters = {"bias": frames_of(0 * truth, [1] * 9, 1), "flat": frames_of(20 * truth * shading, [1] * 9, 2)}
    averaged = hdr.cluster_average(replace(frames_of(truth * shading, TIMES, 0), **masters), cluster_size=1)
    hdr.write("out", averaged)
    assert (averaged.bias, averaged.flat) == (None, None)
    greens = hdr.read_bracket("out").frames[0, ::2, 1::2] - averaged.source.shots[0].black
    np.testing.assert_allclose(greens.reshape(4, -1).mean(1), 0.8 * 0.03 * FULL, rtol=0.02)
    assert greens.std() < 1.2 * np.sqrt(2 * 0.03 * FULL * 0.8 + 25)  # the pattern has gone
