"""A scene stored in another colour space merges to the same sRGB light."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import TIMES, decile_bias, exposures_of, plain_merge, scene

import napari_hdrdenoise as hdr

# From linear sRGB, as published with each space.
ADOBE = np.array([[0.7151, 0.2849, 0], [0, 1, 0], [0, 0.0412, 0.9588]])
P3 = np.array([[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]])
BT2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]])
BT2020_XY = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046)
D65 = (0.3127, 0.329)
PIXELS = np.random.default_rng(0).integers(0, 256, (32, 32, 3), np.uint8)


def pq(light):
    """With white at 1000 cd/m2, as most cameras have it."""
    power = (light / 10) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    upper = 0.17883277 * np.log(np.maximum(12 * light - 0.28466892, 1e-9)) + 0.55991073
    return np.where(light <= 1 / 12, np.sqrt(3 * light), upper)


def png(path, pixels, *chunks):
    data = imagecodecs.png_encode(pixels)
    extra = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(data[:33] + b"".join(extra) + data[33:])
    return path


def heif(path, pixels, primaries, transfer):
    mode = "RGB;16" if pixels.dtype == np.uint16 else "RGB"
    image = pytest.importorskip("pillow_heif").from_bytes(mode, pixels.shape[1::-1], pixels.tobytes())
    codes = {"color_primaries": primaries, "transfer_characteristics": transfer}
    image.save(path, quality=-1, chroma=444, save_nclx_profile=True, matrix_coefficients=0, **codes)
    return path


def profile(gamma):
    primaries = np.insert(BT2020_XY, (2, 4, 6), 1).tolist()
    return imagecodecs.cms_profile("rgb", whitepoint=[*D65, 1], primaries=primaries, gamma=gamma)


def assert_primaries(path, from_srgb):
    found = hdr.read_bracket(path).source.to_srgb
    np.testing.assert_allclose(from_srgb if found is None else found @ from_srgb, np.eye(3), atol=2e-3)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp"])
@pytest.mark.parametrize(
    ("space", "index", "matrix"), [(0xFFFF, "R03", ADOBE), (1, "R98", np.eye(3)), (1, "R03", np.eye(3))]
)
def test_a_cameras_adobe_rgb(tmp_path, suffix, space, index, matrix):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: space, 0xA005: {1: index}}
    Image.fromarray(PIXELS).save(tmp_path / f"a{suffix}", exif=exif.tobytes())
    assert_primaries(tmp_path, matrix)


def test_png_chunks_in_their_order_of_rank(tmp_path):
    chrm = b"cHRM" + struct.pack(">8I", *(round(1e5 * value) for value in (*D65, *BT2020_XY)))
    iccp = b"iCCPa\0\0" + zlib.compress(profile(2.2))
    assert_primaries(png(tmp_path / "a.png", PIXELS, chrm), BT2020)
    assert_primaries(png(tmp_path / "a.png", PIXELS, chrm, b"sRGB\0"), np.eye(3))
    assert_primaries(png(tmp_path / "a.png", PIXELS, iccp), BT2020)
    assert_primaries(png(tmp_path / "a.png", PIXELS, b"cICP\x0c\x0d\0\1", iccp), P3)
    assert hdr.read_bracket(png(tmp_path / "a.png", PIXELS, b"cICP\1\x08\0\1")).linear
    assert "code 99" in hdr.read_bracket(png(tmp_path / "a.png", PIXELS, b"cICPc\1\0\1")).source.warnings[0]


def test_heif_in_p3_and_its_frames_saved_again(tmp_path):
    assert_primaries(heif(tmp_path / "a.heic", PIXELS, 12, 13), P3)
    hdr.write(tmp_path / "again", hdr.read_bracket(tmp_path / "a.heic"))
    assert_primaries(tmp_path / "again", P3)


@pytest.mark.parametrize(("transfer", "encode"), [(16, pq), (18, hlg)])
@pytest.mark.parametrize("suffix", [".png", ".heic"])
def test_hdr_curves_give_the_light_without_stated_times(tmp_path, suffix, transfer, encode):
    truth, noise = scene((128, 128), colour=True) * (1, 0.6, 0.3), np.random.default_rng(0)
    for time in TIMES:
        light = noise.poisson(truth @ BT2020.T * time * 40000) / 40000
        codes = np.rint(65535 * encode(np.minimum(light, 1))).astype(np.uint16)
        if suffix == ".png":
            png(tmp_path / f"{time}.png", codes, b"cICP" + bytes([9, transfer, 0, 1]))
        else:
            heif(tmp_path / f"{time}.heic", codes, 9, transfer)
    merged = plain_merge(hdr.read_bracket(tmp_path), align="none", method="likelihood")
    assert (merged.unit, exposures_of(merged)) == ("white", pytest.approx(TIMES, rel=0.02))
    assert max(decile_bias(merged.image[..., at], truth[..., at]) for at in range(3)) < 0.04


def test_radiance_files_in_other_primaries(tmp_path):
    truth = np.full((2, 2, 3), (1, 0.5, 0.25), np.float32)
    stored = (truth @ BT2020.T).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", iccprofile=profile(1.0))
    np.testing.assert_allclose(hdr.read_radiance(tmp_path / "a.tif").image, truth, atol=2e-3)
    hdr.write(tmp_path / "a.hdr", hdr.Radiance(stored))
    for numbers, expected in (((*BT2020_XY, *D65), truth), ((0,) * 8, stored)):
        line = f"PRIMARIES= {' '.join(map(str, numbers))}\nFORMAT".encode()
        (tmp_path / "b.hdr").write_bytes((tmp_path / "a.hdr").read_bytes().replace(b"FORMAT", line))
        np.testing.assert_allclose(hdr.read_radiance(tmp_path / "b.hdr").image, expected, atol=6e-3)
