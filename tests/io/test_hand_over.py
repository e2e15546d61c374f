"""What a photographer takes to an editor or a screen: DNG, tags, colour spaces, HDR pictures, small files."""

import json
import shutil
import subprocess
from dataclasses import replace

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import rawpy
import scenes
import tifffile
from PIL import ExifTags, Image
from PIL.TiffImagePlugin import IFDRational

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.io.metadata import icc
from napari_hdrdenoise.io.metadata.camera import camera_from
from napari_hdrdenoise.io.metadata.exif import exif_of_block, tags_of_raw

SECONDS = (1 / 400, 1 / 100, 1 / 25)
PATCHES = np.array([[1, 1, 1], [1, 0.4, 0.2], [0.3, 1, 0.3], [0.2, 0.4, 1]])
LEVELS = np.array([0.005, 0.02, 0.05, 0.8])  # of the shortest frame's white
CHART = np.kron(LEVELS[:, None, None] * PATCHES, np.ones((32, 32, 1)))
COPYRIGHT = "© 2026 Å <b> & 50%"
PANORAMA = (
    b'<rdf:Description GPano:ProjectionType="equirectangular" GPano:FullPanoWidthPixels="128">'
    b"<GPano:CroppedAreaImageWidthPixels>128</GPano:CroppedAreaImageWidthPixels></rdf:Description>"
)
FROM_XYZ = np.array([[0.69, -0.12, -0.09], [-0.38, 1.16, 0.25], [-0.04, 0.15, 0.6]])
CAMERA = camera_from(3, np.array([1.5, 1, 2.2]), from_xyz=FROM_XYZ)[0]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def centres(image):
    """The middle of each of the chart's patches."""
    return image.reshape(4, 32, 4, 32, -1)[:, 8:24, :, 8:24].mean(axis=(1, 3), dtype=float)


@pytest.fixture(scope="module")
def jpeg(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jpeg")
    for index, seconds in enumerate(SECONDS):
        exif, tag, gps = Image.Exif(), ExifTags.Base, ExifTags.GPS
        exif.update({tag.Make: "Maker", tag.Model: "One", tag.Copyright: COPYRIGHT.encode()})
        exif[ExifTags.IFD.Exif] = {
            tag.ExposureTime: IFDRational(seconds),
            tag.DateTimeOriginal: f"2026:05:01 10:00:0{index}",
            tag.LensModel: "24mm F2",
            tag.FocalLength: IFDRational(24),
        }
        exif[ExifTags.IFD.GPSInfo] = {gps.GPSLatitudeRef: "S", gps.GPSLatitude: (33.0, 51.0, 36.0)}
        codes = np.uint8(np.rint(255 * srgb.encode(np.minimum(CHART * 4**index, 1))))
        Image.fromarray(codes).save(
            folder / f"{index}.jpg", quality=100, subsampling=0, exif=exif, xmp=PANORAMA
        )
    sensor = hdr.Sensor(response=srgb.decode(np.linspace(0, 1, 256)))
    return scenes.plain_merge(hdr.read_bracket(folder), sensor=sensor, align="none", method="likelihood")


@pytest.fixture(scope="module")
def raw():
    seen = CHART @ np.linalg.inv(CAMERA.to_srgb * CAMERA.white_balance).T
    mosaic = np.take_along_axis(seen, np.tile(scenes.RGGB, (64, 64))[..., None].astype(int), 2)[..., 0]
    frames = [np.uint16(np.rint(16000 * np.minimum(mosaic * 4**index, 1))) for index in range(3)]
    bracket = scenes.stated(frames, SECONDS, mosaic=scenes.RGGB, camera=CAMERA, white=16000.0)
    sensor = hdr.Sensor(gain=1, read_noise=2, black=0, white=16000)
    return scenes.plain_merge(bracket, sensor=sensor, align="none", method="likelihood")


@pytest.fixture(params=["raw", "jpeg"])
def merged(request):
    return request.getfixturevalue(request.param)


def save(path, radiance, **options):
    is_picture = path.suffix in (".jpg", ".png", ".avif", ".tiff")
    hdr.write(path, hdr.tonemap(radiance) if is_picture else radiance, source=radiance, **options)
    return path


def test_a_dng_opens_as_bright_as_the_reference_frame(merged, tmp_path):
    with tifffile.TiffFile(save(tmp_path / "a.dng", merged)) as tiff:
        stored, tags = tiff.asarray(), {tag.name: tag.value for tag in tiff.pages[0].tags}
    neutral, forward, stops = (
        np.divide(tags[name][::2], tags[name][1::2])
        for name in ("AsShotNeutral", "ForwardMatrix1", "BaselineExposure")
    )
    assert stored.max() < tags["WhiteLevel"][0]
    xyz = centres(stored) / tags["WhiteLevel"] / neutral @ forward.reshape(3, 3).T * 2**stops
    np.testing.assert_allclose(xyz, 4 * centres(CHART) @ icc.SRGB_TO_D50.T, rtol=0.03)


def test_a_raws_dng_has_its_cameras_colours(raw, tmp_path):
    with rawpy.imread(str(save(tmp_path / "a.dng", raw))) as opened:
        np.testing.assert_allclose(opened.camera_whitebalance[:3], CAMERA.white_balance, rtol=1e-3)
        np.testing.assert_allclose(opened.color_matrix[:, :3], CAMERA.to_srgb, atol=2e-3)


@pytest.mark.parametrize("channels", [slice(None), 1], ids=["colour", "mono"])
def test_a_dng_reads_back_and_is_no_frame(merged, channels, tmp_path):
    radiance = replace(merged, image=merged.image[..., channels], sigma=None)
    again = hdr.read_radiance(save(tmp_path / "a.dng", radiance))
    np.testing.assert_allclose(centres(again.image), centres(radiance.image), rtol=5e-3)
    assert (again.unit, again.metadata["frames"]) == ("white", radiance.metadata["frames"])
    Image.new("L", (700, 8)).save(tmp_path / "frame.png")
    assert hdr.read_bracket(tmp_path).frames.shape == (1, 8, 700)


def test_a_dng_of_any_values_is_finite(tmp_path, caplog):
    image = np.array([[np.nan, np.inf, -1e30, 0, 1e-30, 1e30]], np.float32)
    stored = tifffile.imread(save(tmp_path / "a.dng", hdr.Radiance(image)))[0, :, 0]
    assert np.isfinite(stored).all()
    assert (stored[0], stored[1]) == (0, 32768)
    assert "not finite" in caplog.text


@needs("darktable-cli")
def test_darktable_shows_the_reference_frames_colours_and_brightness(merged, tmp_path):
    core = ["--core", "--configdir", tmp_path, "--cachedir", tmp_path, "--disable-opencl"]
    command = ["darktable-cli", save(tmp_path / "a.dng", merged), tmp_path / "a.png", *core]
    subprocess.run(command, check=True, capture_output=True)
    shown = centres(srgb.decode(np.array(Image.open(tmp_path / "a.png")) / 255))[1:3]
    ratios = shown / (4 * centres(CHART)[1:3])
    assert 1 < np.median(ratios) < 2  # it adds 0.7 stops to every RAW
    np.testing.assert_allclose(ratios, np.median(ratios), rtol=0.1)


TAGGED = [("a.jpg", {}), ("a.jpg", {"gain_map": True}), ("a.png", {}), ("a.tiff", {}), ("a.tif", {})]
TAGGED += [("a.tif", {"half": True, "compress": True}), ("a.dng", {}), ("a.avif", {})]


@pytest.mark.parametrize(("name", "options"), TAGGED[:-1])
def test_the_reference_frames_tags_are_kept(jpeg, tmp_path, name, options):
    tags, path = jpeg.metadata["tags"], save(tmp_path / name, jpeg, **options)
    assert (tags["DateTimeOriginal"], tags["Copyright"]) == ("2026:05:01 10:00:01", COPYRIGHT)
    assert jpeg.metadata["wraps"]
    (shot,) = hdr.read_bracket([path]).source.shots
    assert (shot.tags, shot.seconds) == (tags, None)


@needs("exiftool")
@pytest.mark.parametrize(("name", "options"), TAGGED)
def test_exiftool_finds_the_tags(jpeg, tmp_path, name, options):
    command = ["exiftool", "-json", "-n", save(tmp_path / name, jpeg, **options)]
    (found,) = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    expected = {"Model": "One", "LensModel": "24mm F2", "Copyright": COPYRIGHT, "GPSLatitude": -33.86}
    expected |= {
        "DateTimeOriginal": "2026:05:01 10:00:01",
        "ProjectionType": "equirectangular",
        "Warning": None,
    }
    assert {key: found.get(key) for key in expected} == expected


def test_each_format_says_its_colour_space(jpeg, tmp_path):
    header = OpenEXR.File(str(save(tmp_path / "a.exr", jpeg))).header()
    assert header["chromaticities"] == pytest.approx((0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329))
    assert (header["owner"], header["lensModel"]) == (COPYRIGHT, "24mm F2")
    assert header["latitude"] == pytest.approx(-33.86)
    assert b"PRIMARIES=0.64 0.33 0.3 0.6" in save(tmp_path / "a.hdr", jpeg).read_bytes()
    profiles = {"a.jpg": Image.open(save(tmp_path / "a.jpg", jpeg)).info["icc_profile"]}
    for name in ("a.tif", "a.tiff"):
        with tifffile.TiffFile(save(tmp_path / name, jpeg)) as tiff:
            profiles[name] = tiff.pages[0].iccprofile
    for name, profile in profiles.items():
        assert b"rXYZ" in profile
        assert (icc.to_srgb(profile), bool(icc.says_linear(profile))) == (None, name == "a.tif")


@pytest.mark.parametrize("tags", [7, {"Make": 3, "FNumber": "x", "GPSLatitude": [-1], "GPano:a b": 1}])
def test_nonsense_among_the_tags_is_left_out(tmp_path, tags):
    radiance = hdr.Radiance(CHART, metadata={"tags": tags})
    for name in ("a.exr", "a.dng", "a.tif"):
        assert hdr.read_radiance(save(tmp_path / name, radiance)).metadata["tags"] == tags
    assert exif_of_block(Image.open(save(tmp_path / "a.jpg", radiance)).info["exif"]).shot.tags == {}


@pytest.mark.parametrize(
    ("name", "make"),
    [("CanonRaw.cr3", "Canon"), ("FujiFilm.raf", "FUJIFILM"), ("Panasonic.rw2", "Panasonic")],
)
def test_raw_that_is_no_tiff_has_tags_too(data, name, make):
    tags = tags_of_raw(data / "raw" / "headers-only" / name)
    assert (tags["Make"], tags["DateTimeOriginal"][:2]) == (make, "20")


def assert_highlights_restored(light, picture):
    shown = srgb.decode(centres(picture))
    np.testing.assert_allclose(light[0], shown[0], rtol=0.1, atol=0.004)
    np.testing.assert_allclose(light[3] / light[3, 0, 0], PATCHES, rtol=0.05)
    assert 5 < light[3, 0, 0] < 8.5


@pytest.mark.parametrize("unknown", [b"urn:iso:std", b"hdrgm:GainMapMax"], ids=["Ultra HDR", "ISO"])
def test_a_gain_map_restores_the_highlights(jpeg, tmp_path, unknown):
    path = save(tmp_path / "a.jpg", jpeg, gain_map=True)
    data = path.read_bytes().replace(unknown, b"x" * len(unknown))
    assert_highlights_restored(centres(imagecodecs.ultrahdr_decode(data)[..., :3]), hdr.tonemap(jpeg))
    with Image.open(path) as ordinary:
        np.testing.assert_array_equal(ordinary, Image.open(save(tmp_path / "b.jpg", jpeg)))


def test_an_avif_holds_the_same_in_pq(jpeg, tmp_path):
    data = save(tmp_path / "a.avif", jpeg).read_bytes()
    assert b"nclx\0\x09\0\x10\0\x09" in data
    root = (centres(imagecodecs.avif_decode(data)) / 1023) ** (1 / 78.84375)
    nits = 10_000 * ((root - 0.8359375) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)
    to_srgb = [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
    assert_highlights_restored(nits @ np.transpose(to_srgb) / 203, hdr.tonemap(jpeg))


@pytest.mark.parametrize("shape", [(1, 1), (9, 7), (5, 3, 3)])
@pytest.mark.parametrize("value", [0, np.nan, 3])
def test_any_image_makes_an_hdr_picture(tmp_path, shape, value):
    radiance = hdr.Radiance(np.full(shape, value))
    assert imagecodecs.avif_decode(save(tmp_path / "a.avif", radiance).read_bytes()).shape[:2] == shape[:2]
    with Image.open(save(tmp_path / "a.jpg", radiance, gain_map=True)) as picture:
        np.testing.assert_allclose(picture.convert("L"), 255 * hdr.tonemap(radiance).max(), atol=1.5)


@pytest.mark.parametrize("suffix", [".exr", ".tif"])
def test_half_floats_and_compression(jpeg, tmp_path, suffix):
    full, half, packed = (
        save(tmp_path / f"{name}{suffix}", jpeg, **{name: name != "bits" or 8})
        for name in ("bits", "half", "compress")
    )
    assert packed.stat().st_size < half.stat().st_size < 0.6 * full.stat().st_size
    for part in ("image", "sigma", "flags"):
        np.testing.assert_array_equal(getattr(hdr.read_radiance(packed), part), getattr(jpeg, part))
        np.testing.assert_array_equal(getattr(hdr.read_radiance(half), part), np.float16(getattr(jpeg, part)))


@pytest.mark.parametrize(("factor", "said"), [(1e6, "so it has full ones"), (1e-6, "by over 2%")])
def test_half_floats_lose_nothing_silently(tmp_path, caplog, factor, said):
    again = hdr.read_radiance(save(tmp_path / "a.exr", hdr.Radiance(CHART * factor), half=True))
    assert said in caplog.text
    assert again.image.max() == pytest.approx(0.8 * factor, rel=0.05)


@pytest.mark.parametrize(
    ("name", "item", "options", "message"),
    [
        ("a.fits", hdr.Radiance(CHART), {"half": True}, "--half .* is for .exr"),
        ("a.png", CHART, {"gain_map": True}, "--gain-map .* is for .jpg"),
        ("a.tif", CHART, {"half": True}, "a picture takes bits=16"),
        ("a.jpg", CHART, {"gain_map": True}, "needs its source"),
        ("a.jpg", CHART, {"gain_map": True, "source": hdr.Radiance(CHART[1:])}, "of its shape"),
    ],
)
def test_what_a_format_lacks_is_refused(tmp_path, name, item, options, message):
    with pytest.raises(hdr.InputError, match=message):
        hdr.write(tmp_path / name, item, **options)
    assert not list(tmp_path.iterdir())
