"""Our DNG writer and reader are each held against LibRaw, so that they cannot share a mistake."""

import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scenes import SENSOR, plain_merge, raw_bracket

from napari_hdrdenoise import Bracket, InputError, io
from napari_hdrdenoise.core.imaging.srgb import SRGB_TO_XYZ
from napari_hdrdenoise.core.types.source import Camera, Shot, Source
from napari_hdrdenoise.io.formats import raw
from napari_hdrdenoise.io.formats.dng import write_dng

MATRIX = np.array([[1.6, -0.5, -0.1], [-0.2, 1.5, -0.3], [0.0, -0.4, 1.4]])
BLACK = np.array([[100, 104], [108, 112]])
X_TRANS = [
    ["RGB".index(c) for c in row] for row in ("GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG")
]


PACKED = {"bitspersample": 14}  # which LibRaw decodes
BOTH_DECODERS = pytest.mark.parametrize("options", [{}, PACKED])


def foreign_dng(
    path, pixels, *tags, photometric="cfa", pattern=((0, 1), (1, 2)), bitspersample=None, **options
):
    mosaic = [(33421, "H", 2, np.shape(pattern)), (33422, "B", np.size(pattern), np.ravel(pattern).tolist())]
    extra = [(50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "A"), (272, "s", 0, "B"), *tags]
    extra += mosaic if photometric == "cfa" else []
    tifffile.imwrite(path, pixels, photometric=photometric, extratags=extra, metadata=None, **options)
    if bitspersample:  # tifffile cannot pack
        bits = np.unpackbits(pixels.astype(">u2")[..., None].view(np.uint8), axis=-1)[..., -bitspersample:]
        with tifffile.TiffFile(path, mode="r+b") as tiff:
            tiff.pages.first.tags[258].overwrite(bitspersample)
            tiff.filehandle.seek(tiff.pages.first.dataoffsets[0])
            tiff.filehandle.write(np.packbits(bits.reshape(len(bits), -1), axis=1).tobytes())
    return path


def rationals(code, values):
    return code, "2i", np.size(values), [part for v in np.ravel(values) for part in (round(v * 10000), 10000)]


def opcode_tag(code, *opcodes):
    """Each opcode is its number, flags and parameters."""
    parts = (
        struct.pack(">4I", number, 0x01030000, flags, len(body)) + body for number, flags, body in opcodes
    )
    data = struct.pack(">I", len(opcodes)) + b"".join(parts)
    return code, 7, len(data), data


def gain_map(top, left, planes, pitch, gains):
    rows, columns = gains.shape[:2]
    area = struct.pack(">8I", top, left, 48, 64, 0, planes, pitch, pitch)
    grid = struct.pack(">2I4dI", rows, columns, 1 / (rows - 1), 1 / (columns - 1), 0, 0, planes)
    return 9, 0, area + grid + gains.astype(">f4").tobytes()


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


@pytest.mark.parametrize("margin", [12, 18])
def test_x_trans_with_wide_margins(tmp_path, counts, margin):
    area = (50829, "I", 4, (margin, margin, 48, 64))
    path = foreign_dng(tmp_path / "a.dng", counts(1), area, pattern=X_TRANS, **PACKED)
    for decoded in (raw.probe(path).decode(), io.read_bracket(path)):
        assert decoded.mosaic.tolist() == X_TRANS


@BOTH_DECODERS
@pytest.mark.parametrize("corner", [(0, 0), (1, 2), (2, 3), (3, 1)])
def test_the_pattern_and_the_blacks_start_at_the_active_area(tmp_path, counts, options, corner):
    tags = (
        (50829, "I", 4, (*corner, 47, 63)),
        (50713, "H", 2, (2, 2)),
        (50714, "H", 4, BLACK.ravel().tolist()),
    )
    bracket = io.read_bracket(foreign_dng(tmp_path / "a.dng", counts(1), *tags, **options))
    np.testing.assert_array_equal(bracket.frames[0], counts(1)[corner[0] : 47, corner[1] : 63])
    assert bracket.mosaic.tolist() == [[0, 1], [1, 2]]
    np.testing.assert_array_equal(bracket.source.shots[0].black, BLACK)


@BOTH_DECODERS
@pytest.mark.parametrize(("lights", "daylight"), [((20, 17), 0), ((23, 17), 0), ((17, 21), 1), ((0, 0), 1)])
def test_the_matrix_for_daylight_is_used(tmp_path, counts, options, lights, daylight):
    matrices = [np.linalg.inv(SRGB_TO_XYZ @ (MATRIX if at == daylight else np.eye(3))) for at in (0, 1)]
    tags = [(50778 + at, "H", 1, light) for at, light in enumerate(lights)]
    tags += [rationals(50721 + at, matrix) for at, matrix in enumerate(matrices)]
    bracket = io.read_bracket(foreign_dng(tmp_path / "a.dng", counts(1), *tags, **options))
    np.testing.assert_allclose(bracket.source.camera.to_srgb, MATRIX, atol=2e-3)


@BOTH_DECODERS
@pytest.mark.parametrize("after_demosaicing", [False, True])
def test_gain_maps_scale_the_merge_and_its_sigma(tmp_path, options, after_demosaicing):
    def gains(y, x):
        return 1 + np.multiply.outer(y + 0.5 * x, (1.0, 0.5, 0.2))

    grid, full = gains(*np.mgrid[0:1:3j, 0:1:5j]), gains(*(np.mgrid[:48, :64] + 0.5) / [[[48]], [[64]]])
    sites = (gain_map(y, x, 1, 2, grid[..., y + x]) for y in (0, 1) for x in (0, 1))
    tag = opcode_tag(51022, gain_map(0, 0, 3, 1, grid)) if after_demosaicing else opcode_tag(51009, *sites)
    for index, frame in enumerate(raw_bracket(0.04 / full).frames):
        levels = (50714, "H", 1, 200), (50717, "H", 1, 4095), rationals(50728, (0.5, 1, 1 / 1.4))
        foreign_dng(tmp_path / f"{index}.dng", frame, tag, *levels, **options)
    bracket = io.read_bracket(tmp_path, exposures=[1, 4, 16])
    io.write(tmp_path / "again", bracket)
    bare = replace(bracket.source, camera=replace(bracket.source.camera, gain_maps=()))
    merged, again, shaded = (
        plain_merge(each, sensor=SENSOR, align="none", demosaic="linear")
        for each in (bracket, io.read_bracket(tmp_path / "again"), replace(bracket, source=bare))
    )
    np.testing.assert_allclose(merged.image.reshape(3, 16, 4, 16, 3).mean((1, 3)), 0.04, rtol=0.02)
    # Green alone: demosaicing mixes its noise into red and blue, whose gains are others.
    np.testing.assert_allclose((merged.sigma / shaded.sigma)[2:-2, 2:-2, 1], full[2:-2, 2:-2, 1], rtol=0.05)
    np.testing.assert_allclose(again.image, merged.image, rtol=1e-3)

    flat = replace(bracket, frames=raw_bracket(0.6 / full, times=[1] * 3, seed=1).frames)
    flattened = plain_merge(replace(bracket, flat=flat), sensor=SENSOR, align="none").image
    np.testing.assert_allclose(flattened[:12].mean((0, 1)), flattened[-12:].mean((0, 1)), rtol=0.02)


@BOTH_DECODERS
def test_a_mandatory_opcode_that_is_skipped_is_named(tmp_path, counts, options):
    tag = opcode_tag(51022, (1, 0, bytes(68)), (3, 1, bytes(56)), (77, 0, b""))
    warnings = " ".join(
        io.read_bracket(foreign_dng(tmp_path / "a.dng", counts(1), tag, **options)).source.warnings
    )
    assert "WarpRectilinear" in warnings and "opcode 77" in warnings and "Vignette" not in warnings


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
    tag = opcode_tag(51009, (8, 0, square))
    path = foreign_dng(tmp_path / "a.dng", stored, tag, photometric=34892, planarconfig="contig")
    bracket = io.read_bracket(path)
    np.testing.assert_allclose(bracket.frames[0], 65535 * scene, atol=1.6)
    assert bracket.mosaic is None


def test_a_pattern_of_other_colours_is_refused(tmp_path, counts):
    with pytest.raises(InputError, match="CFAPattern"):
        io.read_bracket(foreign_dng(tmp_path / "a.dng", counts(1), pattern=((0, 1), (9, 2))))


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
