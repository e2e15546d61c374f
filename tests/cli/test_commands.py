import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from pytest import approx
from scenes import FULL, TIMES, linear_bracket, raw_bracket, rms, scene

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.cli.options import SAMPLE_NAMES
from napari_hdrdenoise.core.simulate import SAMPLES


@pytest.fixture(autouse=True)
def sky(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sky").mkdir()
    for name, frame, seconds in zip("cab", linear_bracket(scene()).frames, TIMES, strict=True):
        fits.writeto(f"sky/{name}.fits", frame, fits.Header({"EXPTIME": seconds}))


def run(line):
    return main(line.split())


def test_wildcards_are_expanded_on_windows(tmp_path, monkeypatch):
    (tmp_path / "sky").rename("[1]")
    for name, number in zip("cab", (2, 9, 10), strict=True):
        (tmp_path / "[1]" / f"{name}.fits").rename(f"[1]/{number}.fits")
    line = "hdrdenoise merge [1]/*.fits --exposures 2,8,32 --denoise none -o 50%a%.exr"
    monkeypatch.setattr(sys, "argv", line.split())
    monkeypatch.setattr("napari_hdrdenoise.cli._WINDOWS", True)
    assert main() == 0
    frames = hdr.read_radiance("50%a%.exr").metadata["frames"]
    assert [frame["file"][4:] for frame in frames] == ["2.fits", "9.fits", "10.fits"]


def test_a_preview_is_a_picture_and_nothing_more(tmp_path, capsys):
    assert run("merge sky -o quick.png --preview") == 0
    assert "a preview" in capsys.readouterr().err
    assert run("merge sky -o full.png --denoise none") == 0
    assert rms(np.array(Image.open("quick.png"), float) - np.array(Image.open("full.png"))) < 2
    assert run("merge sky -o out.exr --preview") == run("merge sky -o out.png --preview --sigma s.tif") == 2
    assert not list(tmp_path.glob("out.*"))


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_tiff_written_band_by_band_is_the_one_written_whole(tmp_path, orientation):
    hdr.write("raw", raw_bracket(scene((250, 330), colour=True), orientation=orientation))
    assert run("merge raw -o bands.tif --report bands.json") == 0
    assert run("merge raw -o whole.tif --report whole.json --sigma sigma.tif") == 0
    for suffix in ("tif", "json"):
        assert (tmp_path / f"bands.{suffix}").read_bytes() == (tmp_path / f"whole.{suffix}").read_bytes()
    np.testing.assert_array_equal(
        hdr.read_radiance("bands.tif").image, hdr.merge(hdr.read_bracket("raw")).image
    )


def test_merge_writes_the_image_its_sigma_and_a_report(tmp_path, capsys):
    assert run("merge sky -o out.tif --denoise none --sigma sigma.tif --report report.json") == 0
    assert rms((tifffile.imread("out.tif") - scene() * FULL) / tifffile.imread("sigma.tif")) == approx(
        1, abs=0.03
    )
    report = json.loads((tmp_path / "report.json").read_text())
    assert [(row["file"][-6:], row["stated_seconds"]) for row in report["frames"]] == [
        ("c.fits", 1),
        ("a.fits", 4),
        ("b.fits", 16),
    ]
    assert report["sensor"]["gain"] == approx(2, rel=0.05)
    assert report["warnings"] == []
    assert capsys.readouterr().out == ""


def test_a_saved_sensor_is_reused_under_the_flags():
    assert run("merge sky -o a.exr --gain 3 --save-sensor camera.json") == 0
    assert run("merge sky -o b.fits --sensor camera.json --black 190") == 0
    sensor = hdr.read_radiance("b.fits").sensor
    assert (sensor.gain, sensor.black) == (3, 190)


def test_typed_exposures_follow_the_files_order():
    assert run("merge sky/a.fits sky/c.fits sky/b.fits -o out.tif --exposures 1/4,62.5ms,1") == 0
    assert tifffile.imread("out.tif").mean() == approx(16 * scene().mean() * FULL, rel=0.01)


def test_a_picture_is_tone_mapped():
    assert run("merge sky -o out.png") == 0
    radiance = hdr.merge(hdr.read_bracket("sky"))
    assert np.abs(np.asarray(Image.open("out.png")) - 255 * hdr.tonemap(radiance)).max() <= 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("merge absent.fits -o out.tif", "absent.fits"),
        ("merge sky -o out.xyz", "out.xyz"),
        ("merge sky -o nowhere/out.tif", "nowhere"),
        ("merge sky -o sky/a.fits --overwrite", "a.fits"),
        ("merge sky -o out.tif --sigma out.tif", "two outputs"),
        ("merge sky -o out.tif --exposures 1,2", "2 exposures"),
        ("merge sky -o out.tif --reference d.fits", "d.fits"),
        ("merge sky -o out.tif --gain -1", "gain"),
        ("merge sky -o out.tif --denoise some", "--denoise"),
        ("merge -o out.tif", "files or its folder"),
        ("merge \x1b[2J.fits -o out.tif", "[2J.fits"),
    ],
)
def test_a_mistake_exits_2_with_one_line_and_writes_nothing(line, cause, tmp_path, capsys):
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert run(line) == 2
    errors = capsys.readouterr().err
    assert errors.splitlines()[-1].startswith("error: ")
    assert cause in errors.splitlines()[-1]
    assert "\x1b" not in errors
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_an_existing_output_needs_overwrite(tmp_path):
    (tmp_path / "out.tif").write_text("mine")
    assert run("merge sky -o out.tif") == 2
    assert (tmp_path / "out.tif").read_text() == "mine"
    assert run("merge sky -o out.tif --overwrite") == 0
    assert hdr.read_radiance("out.tif").unit == "DN/s"


def test_info_describes_a_bracket_and_its_result_alike(capsys):
    assert run("info sky") == 0
    of_bracket = capsys.readouterr().out.splitlines()
    assert of_bracket[0] == "sky: 3 frames of 256 x 256, linear"
    assert "white 4095 DN" in of_bracket[-2]
    assert run("merge sky -o out.exr") == run("info out.exr") == 0
    assert capsys.readouterr().out.splitlines()[1:] == of_bracket[1:]


def test_the_command_offers_every_sample():
    assert set(SAMPLE_NAMES) == set(SAMPLES)


def test_help_imports_no_numpy_and_a_merge_no_qt():
    script = (
        "import sys; from napari_hdrdenoise.cli import main\n"
        "main(['--help']); assert 'numpy' not in sys.modules\n"
        "assert main(['merge', 'sky', '-o', 'out.png']) == 0\n"
        "assert not {'napari', 'qtpy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).returncode == 0
