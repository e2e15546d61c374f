import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from napari_hdrdenoise import io
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.types.bracket import stated_exposures
from napari_hdrdenoise.io.brackets.lists import named_columns, unnamed_columns
from napari_hdrdenoise.io.brackets.typed import quantity

TIMES = {"a 2": 0.5, "a 9": 0.125, "a 10": 2.0}
SECONDS = [
    "a 2.ppm 1/2\na 9.ppm 1/8\na 10.ppm 2\nabsent.ppm 1/30",
    "# count\n3\n# name 1/shutter f/stop gain\na 10.ppm 0.5 8 0\na 2.ppm 2 8 0\na 9.ppm 8 8 0",
    "C:\\shots\\A 2.TIF\t500ms\nC:\\shots\\A 9.TIF\t125 ms\nC:\\shots\\A 10.TIF\t2 s",
    "Datei;Zeit (s)\na 2.tif;0,5\na 9.tif;0,125\na 10.tif;2\n;\n",
    'file,iso,exposure_ms\n"a 2.tif",200,500\n"a 9.tif",100,125\n"a 10.tif",400,2000',
    'file,seconds\na 2.tif,"0,5"\na 9.tif,"0,125"\na 10.tif,2',
    "a 2: 1/2 # cloud\na 9: 1/8\na 10: 2",
    "1/2 a 2.tif\n1/8 a 9.tif\n2 a 10.tif",
    "Belichtung für März\nseconds\n0,5\n0,125\n2\n",
    "3\n2\n8\n0.5",
    "times = [0.5, 0.125, 2]",
    "1/2,1/8,2",
    "index,exposure_ms\n1,500\n2,125\n3,2000",
    'file,exposure (\u00b5s)\na 2.tif,"500,000"\na 9.tif,"125,000"\na 10.tif,"2,000,000"',
    "file;microseconds\na 2.tif;500 000\na 9.tif;125'000\na 10.tif;2.000.000",
    "file\ttime/ms\na 2.tif\t500\na 9.tif\t125\na 10.tif\t2,000",
    "Datei;ms\na 2.tif;500\na 9.tif;125\na 10.tif;2.000",
    "Datei;ms\na 2.tif;500,0\na 9.tif;125,0\na 10.tif;2.000,0",
    "file;seconds\na 2.tif;0,500\na 9.tif;0,125\na 10.tif;2,000",
    'file,seconds,note\na 2.tif,0.5,"thin; cloud"\na 9.tif,0.125,dim; noisy | 3\na 10.tif,2,',
    'note,seconds,file\na; b,0.5,a 2.tif\n"c; d",0.125,a 9.tif\ne,2,a 10.tif',
    'seconds,note\n0.5,"thin; cloud"\n0.125,dim; noisy\n2,clear',
    "file;seconds;note\na 2.tif;0,5;thin,cloud\na 9.tif;0,125;dim\na 10.tif;2;",
]
RELATIVE = [
    "4 1 16",
    "0\n-2\n+2",
    "0ev, -2ev, 2ev",
    "a 2.tif 12\na 9.tif 14\na 10.tif 10",
    "file,ev\na 2,3\na 9,1\na 10,5",
]


@pytest.fixture(params=["linear", "encoded"])
def folder(request, tmp_path, scene, counts):
    for name, seconds in TIMES.items():
        codes = np.rint(255 * srgb.encode(np.minimum(4 * scene * seconds, 1))).astype(np.uint8)
        tifffile.imwrite(
            tmp_path / f"{name}.tif", counts(8 * seconds) if request.param == "linear" else codes
        )
    return tmp_path


@pytest.mark.parametrize("text", SECONDS)
def test_lists_of_times(folder, text):
    (folder / "list.txt").write_text(text, "utf-8")
    assert [shot.seconds for shot in io.read_bracket(folder).source.shots] == pytest.approx([0.125, 0.5, 2])


@pytest.mark.parametrize("text", RELATIVE)
def test_lists_of_factors_and_stops(folder, text):
    (folder / "list.csv").write_text(text)
    factors = np.array([shot.factor for shot in io.read_bracket(folder).source.shots])
    assert factors / factors[0] == pytest.approx([1, 4, 16])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_it_was_saved(folder, encoding):
    (folder / "list.txt").write_bytes("# März\r\n1/2\r\n1/8\r\n2\r\n".encode(encoding))
    assert stated_exposures(io.read_bracket(folder)).tolist() == [0.125, 0.5, 2]


@pytest.mark.parametrize(("heading", "shortest"), [("us", 0.001), ("ms", 1), ("seconds", 1)])
def test_a_comma_that_the_pixels_cannot_settle_follows_the_unit(folder, heading, shortest):
    (folder / "list.csv").write_text(f'file,{heading}\na 2,"4,000"\na 9,"1,000"\na 10,"16,000"')
    bracket = io.read_bracket(folder)
    assert stated_exposures(bracket) / shortest == pytest.approx([1, 4, 16])
    assert f"4,000 as {'a decimal' if heading == 'seconds' else 'thousands'}" in bracket.source.warnings[0]


def test_an_unnamed_list_follows_the_folder_whichever_files_are_picked(folder):
    (folder / "list.txt").write_text("1/2 1/8 2")
    assert stated_exposures(io.read_bracket([folder / "a 10.tif", folder / "a 9.tif"])).tolist() == [0.125, 2]
    assert stated_exposures(io.read_bracket(sorted(folder.iterdir()))).tolist() == [0.125, 0.5, 2]


@pytest.mark.parametrize("text", ["1/8 1/2 2", "1.01 1 1.02"])
def test_a_list_that_the_pixels_contradict_is_not_used(folder, text):
    (folder / "list.txt").write_text(text)
    bracket = io.read_bracket(folder)
    assert stated_exposures(bracket) is None
    assert "do not fit" in bracket.source.warnings[0]


@pytest.mark.parametrize("last_row", ["", "a 10.tif n/a"])
def test_an_incomplete_list_is_not_used_and_says_so(folder, last_row):
    (folder / "list.txt").write_text(f"a 2.tif 1/2\na 9.tif 1/8\n{last_row}")
    bracket = io.read_bracket(folder)
    assert stated_exposures(bracket) is None
    assert "lacks a number" in bracket.source.warnings[0]


def test_other_text_is_ignored(folder):
    (folder / "settings.txt").write_text("NA = 4\nLambda = 1\nSize = 16\n")
    bracket = io.read_bracket(folder)
    assert (stated_exposures(bracket), bracket.source.warnings) == (None, ())


def test_the_files_own_times_come_first(tmp_path, scene):
    for seconds in (1, 4):
        exif = Image.Exif()
        exif[33434] = seconds
        Image.fromarray((60 * seconds * scene).astype(np.uint8)).save(tmp_path / f"{seconds}.jpg", exif=exif)
    (tmp_path / "list.txt").write_text("1s 5s")
    assert stated_exposures(io.read_bracket(tmp_path)).tolist() == [1, 4]


@settings(max_examples=150)
@given(st.text() | st.lists(st.sampled_from([*"012,;.\"'/#=: \t\r\n\0", "a.tif", "b", "ev"])).map("".join))
def test_any_text_gives_only_columns_of_numbers(text):
    for column in named_columns(text, ["a.tif", "b.tif"]) + unnamed_columns(text, 2):
        assert len(column.words) == 2
        assert all(map(quantity, column.words))
