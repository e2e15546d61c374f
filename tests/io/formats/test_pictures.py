import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from PIL.TiffImagePlugin import IFDRational

from napari_hdrdenoise import InputError, io


@pytest.fixture
def rgb():
    return np.random.default_rng(1).integers(0, 256, (24, 40, 3), np.uint8)


def save(path, pixels, orientation=1, tags=(), **options):
    exif = Image.Exif()
    exif[274] = orientation
    exif.get_ifd(0x8769).update(tags)
    Image.fromarray(pixels).save(path, exif=exif.tobytes(), **options)
    return path


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_pictures_come_out_upright(tmp_path, rgb, suffix, orientation):
    path = save(tmp_path / f"a{suffix}", rgb, orientation)
    with Image.open(path) as image:
        expected = np.array(ImageOps.exif_transpose(image))
    np.testing.assert_allclose(io.read_bracket(path).frames[0], expected, atol=2)
    np.testing.assert_allclose(io.read_image(path), expected, atol=2)
    assert io.read_bracket(path).linear is (False if suffix == ".jpg" else None)


def test_a_stray_orientation_tag_is_overruled(tmp_path, rgb):
    for index, orientation in enumerate((6, 1, 1)):
        save(tmp_path / f"{index}.png", rgb, orientation)
    bracket = io.read_bracket(tmp_path)
    np.testing.assert_array_equal(bracket.frames, [rgb] * 3)
    assert bracket.source.warnings[0].startswith("0.png: the orientation")


def test_a_frame_that_an_editor_turned_fits_the_rest(tmp_path, rgb):
    save(tmp_path / "a.png", np.rot90(rgb), 6)
    save(tmp_path / "b.png", rgb)
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, [rgb] * 2)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({33434: IFDRational(1, 250), 34855: (400, 0), 33437: IFDRational(28, 10)}, (0.004, 400, 2.8)),
        ({37377: IFDRational(3), 37378: IFDRational(4), 34855: 65535, 0x8832: 102400}, (0.125, 102400, 4)),
        ({33434: IFDRational(0, 0), 33437: IFDRational(0), 37378: IFDRational(0), 34855: 0}, (None,) * 3),
    ],
)
@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_exif(tmp_path, rgb, tags, expected, suffix):
    (shot,) = io.read_bracket(save(tmp_path / f"a{suffix}", rgb, tags=tags)).source.shots
    assert (shot.seconds, shot.iso, shot.f_number) == expected


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["P", "RGBA", "LA", "L"])
def test_palette_alpha_and_grey(tmp_path, rgb, suffix, mode):
    image = Image.fromarray(rgb).convert(mode)
    image.save(tmp_path / f"a{suffix}")
    expected = np.array(image.convert("L" if mode[0] == "L" else "RGB"))
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames[0], expected, strict=True)


def test_grey_saved_as_rgb_is_grey(tmp_path, rgb):
    save(tmp_path / "a.png", rgb[..., [0, 0, 0]])
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames[0], rgb[..., 0], strict=True)


def test_a_jpeg_with_a_video_after_it(tmp_path, rgb):
    path = save(tmp_path / "a.jpg", rgb)
    expected = io.read_image(path)
    path.write_bytes(path.read_bytes() + b"ftypmp42" * 50)
    np.testing.assert_allclose(io.read_image(path), expected, atol=2)


def test_a_png_named_jpg_opens(tmp_path, rgb):
    np.testing.assert_array_equal(io.read_image(save(tmp_path / "a.jpg", rgb, format="PNG")), rgb)


@pytest.mark.parametrize(("gamma", "linear"), [(1.0, True), (2.2, None)])
def test_a_linear_profile_is_believed(tmp_path, rgb, gamma, linear):
    primaries = [0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1]
    profile = imagecodecs.cms_profile("rgb", whitepoint=[0.3127, 0.329, 1], primaries=primaries, gamma=gamma)
    tifffile.imwrite(tmp_path / "a.tif", rgb, iccprofile=profile)
    for path in (tmp_path / "a.tif", save(tmp_path / "a.png", rgb, icc_profile=profile)):
        bracket = io.read_bracket(path)
        assert (bracket.linear, bracket.source.warnings) == (linear, ())


@pytest.mark.parametrize("orientation", [1, 6])
def test_heic(tmp_path, orientation):
    pytest.importorskip("pillow_heif").register_heif_opener()
    ramp = np.add.outer(np.arange(64), np.arange(96)).astype(np.uint8)[..., None] + np.uint8([0, 30, 60])
    bracket = io.read_bracket(
        save(tmp_path / "a.heic", ramp, orientation, {33434: IFDRational(1, 4)}, quality=95)
    )
    np.testing.assert_allclose(bracket.frames[0], np.rot90(ramp, -(orientation == 6)), atol=6)
    assert (bracket.linear, bracket.source.shots[0].seconds) == (False, 0.25)


@pytest.mark.parametrize("dtype", ["<u2", ">u2", "f4", "f8", "u4", "i2"])
@pytest.mark.parametrize("options", [{}, {"compression": "lzw", "tile": (16, 16)}, {"bigtiff": True}])
def test_a_tiff_stack_keeps_its_values(tmp_path, counts, dtype, options):
    stack = np.array([counts(1), counts(4)])
    tifffile.imwrite(tmp_path / "a.tif", stack[::-1].astype(dtype), **options)
    bracket = io.read_bracket(tmp_path / "a.tif")
    np.testing.assert_array_equal(bracket.frames, stack)
    assert bracket.frames.dtype == (np.uint16 if "u2" in dtype else np.float32)
    assert [shot.page for shot in bracket.source.shots] == [1, 0]


@pytest.mark.parametrize("outer", [(), (1, 1), (1, 1, 2)])
def test_an_rgb_tiff_with_any_number_of_unnamed_axes(tmp_path, rgb, outer):
    stack = np.broadcast_to(rgb, outer + rgb.shape)
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb")
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, stack.reshape(-1, *rgb.shape))


def test_pages_appended_one_by_one(tmp_path, counts):
    for exposure in (1, 2, 4):
        tifffile.imwrite(tmp_path / "a.tif", counts(exposure), append=True)
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, [counts(t) for t in (1, 2, 4)])


@pytest.mark.parametrize("exposures", [(1, 4, 16), (1, 2, 4, 8)])
def test_a_stack_that_was_saved_as_colour_planes(tmp_path, counts, exposures):
    stack = np.array([counts(t) for t in exposures])
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, stack)


def test_colour_planes_are_colours_unless_exposures_are_given(tmp_path, rgb):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(rgb, -1, 0), photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, [rgb])
    np.testing.assert_array_equal(
        io.read_bracket(tmp_path, exposures="1,2,3").frames, np.moveaxis(rgb, -1, 0)
    )


def test_min_is_white_inverts_a_scan_but_not_counts_and_says_so(tmp_path, rgb, counts):
    for stored, expected in ((rgb[..., 0], 255 - rgb[..., 0]), (counts(1), counts(1))):
        tifffile.imwrite(tmp_path / "a.tif", stored, photometric="miniswhite")
        np.testing.assert_array_equal(io.read_image(tmp_path / "a.tif"), expected)
        assert "PhotometricInterpretation" in io.read_bracket(tmp_path).source.warnings[0]


@pytest.mark.parametrize("suffix", [".bmp", ".webp"])
@pytest.mark.parametrize("mode", ["RGB", "L", "P"])
def test_bmp_and_webp_are_frames_unless_there_are_others(tmp_path, rgb, suffix, mode):
    image = Image.fromarray(rgb).convert(mode)
    image.save(tmp_path / f"a{suffix}", lossless=True)
    expected = [np.array(image.convert("L" if mode == "L" else "RGB"))]
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, expected)
    save(tmp_path / "b.png", rgb[::-1])
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames, [rgb[::-1]])


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((2, 8, 8), {"imagej": True, "metadata": {"axes": "CYX"}}, "channels"),
        ((2, 5, 8, 8), {}, "axes"),
        ((8, 8, 4), {"photometric": "separated"}, "SEPARATED"),
    ],
)
def test_a_tiff_that_is_no_bracket(tmp_path, shape, options, cause):
    tifffile.imwrite(tmp_path / "a.tif", np.ones(shape, np.uint8), **options)
    with pytest.raises(InputError, match=cause):
        io.read_bracket(tmp_path)


@pytest.mark.parametrize("kept", [0.01, 0.4, 0.7, 0.95])
@pytest.mark.parametrize(
    "kind", ["a.jpg", "a.png", "a.bmp", "a.webp", "a.tif", "stack.tif", "imagej.tif", "zlib.tif"]
)
def test_a_truncated_picture_is_refused(tmp_path, rgb, counts, kind, kept):
    path = tmp_path / kind
    if kind.startswith("a."):
        save(path, rgb, **{"quality": 95} if kind == "a.jpg" else {})
    else:
        options = {
            "imagej.tif": {"imagej": True, "metadata": {"axes": "TYX"}},
            "zlib.tif": {"compression": "zlib"},
        }
        tifffile.imwrite(path, np.array([counts(t) for t in range(1, 6)]), **options.get(kind, {}))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        io.read_bracket(path)


def test_pfm_is_stored_bottom_up_in_either_byte_order(tmp_path):
    (tmp_path / "a.pfm").write_bytes(b"Pf\n2 2\n1.0\n" + struct.pack(">4f", 1, 2, 3, 4))
    assert io.read_radiance(tmp_path / "a.pfm").image.tolist() == [[3, 4], [1, 2]]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (b"\n-Y 2 +X 2", [[1, 2], [4, 8]]),
        (b"\n+Y 2 -X 2", [[8, 4], [2, 1]]),
        (b"\n+X 2 +Y 2", [[2, 8], [1, 4]]),
        (b"EXPOSURE=4\nEXPOSURE= 0.5\n\n-Y 2 +X 2", [[0.5, 1], [2, 4]]),
    ],
)
def test_rgbe_headers(tmp_path, lines, expected):
    pixels = b"".join(bytes([128, 128, 128, exponent]) for exponent in range(129, 133))
    (tmp_path / "a.hdr").write_bytes(b"#?RGBE\nFORMAT=32-bit_rle_rgbe\n" + lines + b"\n" + pixels)
    assert io.read_radiance(tmp_path / "a.hdr").image[..., 1].tolist() == expected


def test_exr_in_other_primaries_becomes_srgb(tmp_path):
    import OpenEXR

    aces = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)
    white_and_red = np.array([[[1, 1, 1], [0.6131, 0.0702, 0.0206]]], np.float32)
    OpenEXR.File({"chromaticities": aces}, {"RGB": white_and_red}).write(str(tmp_path / "a.exr"))
    np.testing.assert_allclose(
        io.read_radiance(tmp_path / "a.exr").image, [[[1, 1, 1], [1, 0, 0]]], atol=2e-3
    )
