"""Our DNG writer and reader are each held against LibRaw, so that they cannot share a mistake."""

import struct

import numpy as np
import pytest
import tifffile

from napari_hdrdenoise import Bracket, InputError, io
from napari_hdrdenoise.core.types.source import Camera, Shot, Source
from napari_hdrdenoise.io.formats import raw
from napari_hdrdenoise.io.formats.dng import write_dng

MATRIX = np.array([[1.6, -0.5, -0.1], [-0.2, 1.5, -0.3], [0.0, -0.4, 1.4]])
BLACK = np.array([[100, 104], [108, 112]])
X_TRANS = [
    ["RGB".index(c) for c in row] for row in ("GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG")
]


def foreign_dng(path, pixels, *tags, photometric="cfa", **options):
    mosaic = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))] if photometric == "cfa" else []
    extra = [(50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "A"), (272, "s", 0, "B"), *mosaic, *tags]
    tifffile.imwrite(path, pixels, photometric=photometric, extratags=extra, metadata=None, **options)
    return path


@pytest.mark.parametrize(("order", "orientation"), [("RGGB", 1), ("BGGR", 3), ("GRBG", 6), ("GBRG", 8)])
def test_a_dng_holds_the_frame_and_its_camera(tmp_path, counts, order, orientation):
    shot = Shot(seconds=1 / 3000, iso=102400, f_number=2.8, black=BLACK, white=15800)
    source = Source(shots=(shot,), camera=Camera(np.array([2, 1, 1.4]), MATRIX, orientation))
    truth = Bracket([counts(4)[:47, :63]], mosaic=order, source=source)
    write_dng(path := tmp_path / "é.dng", truth, 0)

    ours, record = io.read_bracket(path), raw.probe(path)
    libraw = record.decode()
    assert (ours.source.camera.orientation, record.orientation, ours.linear) == (
        orientation,
        orientation,
        True,
    )
    for pixels, mosaic, camera, (found,) in [
        (ours.frames, ours.mosaic, ours.source.camera, ours.source.shots),
        (libraw.pixels, libraw.mosaic, libraw.camera, libraw.shots),
    ]:
        np.testing.assert_array_equal(pixels, truth.frames, strict=True)
        np.testing.assert_array_equal(mosaic, truth.mosaic)
        np.testing.assert_array_equal(found.black, BLACK)
        np.testing.assert_allclose(camera.white_balance, [2, 1, 1.4], rtol=1e-6)
        np.testing.assert_allclose(camera.to_srgb, MATRIX, atol=2e-3)
        assert (found.seconds, found.iso, found.f_number, found.white) == (1 / 3000, 102400, 2.8, 15800)


def test_x_trans(tmp_path, counts):
    write_dng(path := tmp_path / "a.dng", Bracket([counts(1)], mosaic=X_TRANS), 0)
    assert io.read_bracket(path).mosaic.tolist() == raw.probe(path).decode().mosaic.tolist() == X_TRANS


def test_margins_are_cut_and_the_table_applied(tmp_path, counts):
    table = np.arange(4096, dtype=np.uint16) * 3
    path = foreign_dng(
        tmp_path / "a.dng", counts(1), (50829, "I", 4, (2, 4, 46, 60)), (50712, "H", 4096, table)
    )
    bracket = io.read_bracket(path)
    np.testing.assert_array_equal(bracket.frames[0], 3 * counts(1)[2:46, 4:60])
    np.testing.assert_array_equal(raw.probe(path).decode().pixels, bracket.frames)
    np.testing.assert_allclose(bracket.source.camera.to_srgb, np.eye(3))
    assert "no colour matrix" in bracket.source.warnings[0]


@pytest.mark.parametrize(
    ("dtype", "options"), [("f4", {}), ("f2", {"compression": "zlib", "predictor": 34894})]
)
def test_float_dng_is_not_quantised(tmp_path, scene, dtype, options):
    bracket = io.read_bracket(foreign_dng(tmp_path / "a.dng", scene.astype(dtype), **options))
    np.testing.assert_array_equal(bracket.frames[0], scene.astype(dtype))
    assert bracket.source.shots[0].white == 1


def test_interleaved_jpeg_xl(tmp_path, counts):
    frame = counts(1)
    stored = np.block([[frame[y::2, x::2] for x in (0, 1)] for y in (0, 1)])
    options = {"compression": 52546, "compressionargs": {"lossless": True}}
    path = foreign_dng(tmp_path / "a.dng", stored, (50975, "H", 1, 2), (52547, "H", 1, 2), **options)
    np.testing.assert_array_equal(io.read_bracket(path).frames[0], frame)


def test_a_companded_linear_dng_is_made_linear(tmp_path, scene):
    scene = np.dstack([scene, scene / 2, scene / 3])
    stored = np.rint(65535 * np.sqrt(scene)).astype(np.uint16)
    square = struct.pack(">9I3d", 0, 0, 48, 64, 0, 3, 1, 1, 2, 0, 0, 1)
    opcodes = struct.pack(">5I", 1, 8, 0x01030000, 0, len(square)) + square
    tag = (51009, 7, len(opcodes), opcodes)
    path = foreign_dng(tmp_path / "a.dng", stored, tag, photometric=34892, planarconfig="contig")
    bracket = io.read_bracket(path)
    np.testing.assert_allclose(bracket.frames[0], 65535 * scene, atol=1.6)
    assert bracket.mosaic is None


def test_a_truncated_dng_is_refused(tmp_path, counts):
    path = foreign_dng(tmp_path / "a.dng", counts(1))
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="cut short"):
        io.read_bracket(path)


def test_the_middle_frame_gives_the_white_balance(tmp_path, counts):
    for name, exposure in zip("abc", (2, 4, 1), strict=True):
        source = Source(camera=Camera(np.array([exposure, 1, 1.0]), MATRIX))
        write_dng(tmp_path / f"{name}.dng", Bracket([counts(exposure)], mosaic="RGGB", source=source), 0)
    assert io.read_bracket(tmp_path).source.camera.white_balance.tolist() == [2, 1, 1]
