import shutil
import struct
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from napari_hdrdenoise import Bracket, InputError, Radiance, io
from napari_hdrdenoise.core.compute.parallel import Monitor, monitored
from napari_hdrdenoise.core.errors import Cancelled
from napari_hdrdenoise.io import guard
from napari_hdrdenoise.io.formats.dng import write_dng


def names(bracket):
    return [Path(shot.file).name for shot in bracket.source.shots]


def save(path, frame, **cards):
    fits.writeto(path, frame, fits.Header(cards))
    return path


def test_frames_come_short_to_long_in_any_order(tmp_path, counts):
    files = [save(tmp_path / f"{t}.fits", counts(t), EXPTIME=t) for t in (1, 2, 4, 8)]
    for shuffled in permutations(files):
        bracket = io.read_bracket(iter(shuffled))
        np.testing.assert_array_equal(bracket.frames, [counts(t) for t in (1, 2, 4, 8)], strict=True)
        assert [shot.seconds for shot in bracket.source.shots] == [1, 2, 4, 8]


@pytest.mark.parametrize("exposures", ["4,1/2,16", [4, "500ms", 16.0], np.array([4, 0.5, 16])])
def test_exposures_follow_the_natural_order_of_names(tmp_path, counts, exposures):
    for name, seconds in (("4", 4), ("9", 0.5), ("10", 16)):
        save(tmp_path / f"{name}.FITS", counts(seconds), EXPTIME=99)
    bracket = io.read_bracket(tmp_path, exposures=exposures, linear=False)
    assert names(bracket) == ["9.FITS", "4.FITS", "10.FITS"]
    assert (bracket.exposures, bracket.linear, bracket.source.name) == ((0.5, 4, 16), False, tmp_path.name)


def test_a_messy_folder_gives_the_right_frames_and_says_what_it_left_out(tmp_path, counts):
    raw = Bracket([counts(1), counts(4)], [1, 4], mosaic="RGGB")
    for index in range(2):
        write_dng(tmp_path / f"img{index}.DNG", raw, index)
        Image.new("RGB", (64, 48)).save(tmp_path / f"img{index}.jpg")
    Image.new("RGB", (16, 12)).save(tmp_path / "thumb.jpg")
    (tmp_path / "._img0.DNG").write_bytes(b"\0\5\26\7")
    (tmp_path / "notes.txt").write_text("windy")
    (tmp_path / "more.tif").mkdir()
    save(tmp_path / "dark.fits", counts(0), IMAGETYP="Dark Frame")
    for suffix in io.RADIANCE_SUFFIXES:
        io.write(tmp_path / f"merged{suffix}", Radiance(counts(1)))
    for suffix in io.PICTURE_SUFFIXES:
        io.write(tmp_path / f"view{suffix}", np.ones((48, 64, 3)))
    for suffix in (".tif", ".fits", ".exr"):
        io.write_plain(tmp_path / f"sigma{suffix}", counts(1), overwrite=False)
    bracket = io.read_bracket(tmp_path)
    assert names(bracket) == ["img0.DNG", "img1.DNG"]
    for remark in (
        "._img0.DNG: hidden",
        "earlier output",
        "merged.pfm",
        "dark.fits",
        "img1.jpg",
        "thumb.jpg",
    ):
        assert remark in " ".join(bracket.source.warnings)


def test_calibration_frames_are_read_when_they_are_all_there_is(tmp_path, counts):
    for seconds in (1, 2):
        save(tmp_path / f"{seconds}.fits", counts(seconds), IMAGETYP="FLAT")
    assert names(io.read_bracket(tmp_path)) == ["1.fits", "2.fits"]


@pytest.mark.parametrize(
    ("change", "cards", "cause"),
    [
        (lambda frame: frame[:40], {}, r"size \(64 x 40\)"),
        (lambda frame: frame / 65535, {}, "depth"),
        (lambda frame: np.stack([frame] * 3), {}, "colour"),
        (np.copy, {"FILTER": "B\\x"}, r"filter \(B"),
        (np.copy, {"INSTRUME": "two"}, r"camera \(two\)"),
        (np.copy, {"BAYERPAT": "RGGB"}, r"mosaic \(RGGB\)"),
    ],
)
def test_a_frame_that_does_not_belong_is_named(tmp_path, counts, change, cards, cause):
    usual = {"FILTER": "R", "INSTRUME": "one"}
    save(tmp_path / "a.fits", change(counts(1)), **usual | cards)
    for name in "bc":
        save(tmp_path / f"{name}.fits", counts(2), **usual)
    with pytest.raises(InputError, match=rf"^a\.fits: .*{cause}"):
        io.read_bracket(tmp_path)


def test_mistakes_in_the_call(tmp_path, counts):
    with pytest.raises(InputError, match="holds no image"):
        io.read_bracket(tmp_path)
    file = save(tmp_path / "a.fits", counts(1))
    (tmp_path / "empty.png").touch()
    for paths, exposures, cause in [
        ([], None, "No files"),
        (np.ones((2, 3, 3)), None, "paths of files"),
        (tmp_path / "ab\x1bsent.jpg", None, r"ab\\x1bsent.jpg: there is no such"),
        (tmp_path / "empty.png", None, "is empty"),
        ([file, file], None, "2 times"),
        (file, [1, 2], "2 exposures"),
        (file, [-1], "above 0"),
        (file, 3, "list of numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            io.read_bracket(paths, exposures=exposures)


@pytest.mark.parametrize(
    "suffix", [".dng", ".nef", ".jpg", ".png", ".heic", ".tif", ".fits", ".exr", ".hdr", ".pfm"]
)
def test_a_file_of_another_kind_is_refused_by_name(tmp_path, capfd, suffix):
    (tmp_path / f"a{suffix}").write_text("<html>Not found</html>" * 200)
    with pytest.raises(InputError, match=rf"^a\{suffix}: [^\n]*\.$"):
        io.read_bracket(tmp_path)
    assert capfd.readouterr() == ("", "")


def test_sizes_are_refused_before_allocating(tmp_path, counts, monkeypatch):
    Image.new("L", (1, 1)).save(huge := tmp_path / "huge.png")
    huge.write_bytes(huge.read_bytes()[:16] + struct.pack(">II", 99_000, 99_000) + huge.read_bytes()[24:])
    with pytest.raises(InputError, match=r"huge\.png: 99000 x 99000 pixels are above the limit"):
        io.read_bracket(huge)
    files = [save(tmp_path / f"{t}.fits", counts(t)) for t in range(5)]
    monkeypatch.setattr(guard, "memory_limit", lambda: 4 * counts(1).nbytes)
    assert len(io.read_bracket(files[:3])) == 3
    with pytest.raises(InputError, match="fewer frames"):
        io.read_bracket(files)


def test_reading_reports_progress_and_can_be_cancelled(tmp_path, counts):
    shutil.copy(save(tmp_path / "a.fits", counts(1)), tmp_path / "b.fits")
    seen = []
    with monitored(Monitor(lambda *step: seen.append(step))) as monitor:
        io.read_bracket(tmp_path)
        assert seen[-1] == ("Reading", 1.0)
        monitor.cancel()
        with pytest.raises(Cancelled):
            io.read_bracket(tmp_path)


def test_which_files_are_radiances(tmp_path, counts):
    tifffile.imwrite(tmp_path / "float.tif", counts(1) / 2)
    tifffile.imwrite(tmp_path / "int.tif", counts(1))
    tifffile.imwrite(tmp_path / "stack.tif", np.ones((2, 8, 8), np.float32))
    save(tmp_path / "frame.fits", counts(1))
    io.write(tmp_path / "ours.fits", Radiance(counts(1)))
    (tmp_path / "broken.tif").write_text("x")
    assert {p.name for p in tmp_path.iterdir() if io.is_radiance_file(p)} == {"float.tif", "ours.fits"}
    np.testing.assert_array_equal(io.read_image(tmp_path / "float.tif").image, counts(1) / 2)
    np.testing.assert_array_equal(io.read_image(tmp_path / "frame.fits"), counts(1), strict=True)
    with pytest.raises(InputError, match="single exposure"):
        io.read_radiance(tmp_path / "int.tif")
    with pytest.raises(InputError, match="2 frames"):
        io.read_image(tmp_path / "stack.tif")
