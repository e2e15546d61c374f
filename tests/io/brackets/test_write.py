import numpy as np
import pytest
from PIL import ExifTags, Image
from scenes import RGGB, TIMES, encoded_frames, linear_bracket, raw_bracket, scene, stated

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import main
from napari_hdrdenoise.core.types.bracket import stated_exposures

TRUTH = scene((96, 128), colour=True)
SECONDS = (1 / 8000, 1 / 2000, 1 / 500)
PHOTOGRAPH = stated(encoded_frames(TRUTH), SECONDS, linear=False, iso=6400, f_number=2.8)
LINEAR = linear_bracket(TRUTH[..., 0]).frames


@pytest.mark.parametrize(
    ("bracket", "suffix"),
    [
        (PHOTOGRAPH, ".tif"),
        (linear_bracket(TRUTH), ".tif"),
        (hdr.Bracket(LINEAR / 7, TIMES), ".tif"),
        (raw_bracket(TRUTH), ".dng"),
        (hdr.Bracket(LINEAR, TIMES, mosaic=RGGB), ".fits"),
        (stated(LINEAR, TIMES, header=("OBJECT  = 'M42'",)), ".fits"),
    ],
)
def test_frames_read_back_with_their_exposures(bracket, suffix, tmp_path):
    hdr.write(tmp_path / "out", bracket)
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {suffix, ".txt"}
    (tmp_path / "out" / "exposures.txt").unlink()
    back = hdr.read_bracket(tmp_path / "out")
    np.testing.assert_array_equal(back.frames, bracket.frames)
    np.testing.assert_array_equal(back.mosaic, bracket.mosaic)
    np.testing.assert_allclose(stated_exposures(back), stated_exposures(bracket))


def test_other_programs_find_the_exposure_in_the_exif_directory(tmp_path):
    hdr.write(tmp_path, PHOTOGRAPH)
    with Image.open(tmp_path / "frame_1.tif") as image:
        exif, tag = image.getexif().get_ifd(ExifTags.IFD.Exif), ExifTags.Base
    assert [float(exif[key]) for key in (tag.ExposureTime, tag.FNumber, tag.ISOSpeedRatings)] == [
        1 / 2000,
        2.8,
        6400,
    ]


def test_measured_ratios_are_listed_where_no_times_are_known(tmp_path):
    hdr.write(tmp_path, hdr.cluster_average(hdr.Bracket(LINEAR)))
    np.testing.assert_allclose(stated_exposures(hdr.read_bracket(tmp_path)), TIMES, rtol=0.02)


def test_the_command_averages_and_never_overwrites_its_input(tmp_path, capsys):
    source, target = tmp_path / "in", tmp_path / "out"
    hdr.write(source, PHOTOGRAPH)
    command = ["cluster-average", str(source), "--cluster-size", "2", "-o"]
    assert main([*command, str(target)]) == 0
    expected = hdr.cluster_average(hdr.read_bracket(source), cluster_size=2)
    np.testing.assert_array_equal(hdr.read_bracket(target).frames, expected.frames)
    assert main([*command, str(target)]) == 2
    assert main([*command, str(target), "--overwrite"]) == 0
    assert main([*command, str(source), "--overwrite"]) == 2
    assert "own frames" in capsys.readouterr().err
