import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.nddata import CCDData
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

from napari_hdrdenoise import InputError, Radiance, Sensor, Series, io
from napari_hdrdenoise.core.compute.parallel import Monitor, monitored
from napari_hdrdenoise.core.errors import Cancelled
from napari_hdrdenoise.io.formats import pfm
from napari_hdrdenoise.io.metadata import embedded

WHOLE = [".exr", ".tif", ".fits"]
SAMPLES = Path(__file__).parent / "samples"


def assert_same(found, expected):
    for name in ("image", "sigma", "flags"):
        a, b = getattr(found, name), getattr(expected, name)
        assert (a is None and b is None) or (a.shape, a.tobytes()) == (b.shape, b.tobytes()), name
    assert (found.sensor, found.unit, found.metadata) == (expected.sensor, expected.unit, expected.metadata)


@pytest.mark.parametrize("suffix", WHOLE)
@given(content=st.data())
def test_a_radiance_comes_back_bit_for_bit(tmp_path_factory, suffix, content):
    size = content.draw(st.tuples(st.integers(1, 5), st.integers(1, 5)))
    floats = arrays.arrays(np.float32, size + content.draw(st.sampled_from([(), (3,)])))
    radiance = Radiance(
        content.draw(floats),
        content.draw(st.none() | floats),
        flags=content.draw(st.none() | arrays.arrays(np.uint8, size)),
        unit=content.draw(st.text()),
        metadata={"note": content.draw(st.text()), "header": content.draw(st.lists(st.text()))},
    )
    path = tmp_path_factory.mktemp("out") / f"é [1]{suffix.upper()}"
    io.write(path, radiance)
    assert_same(io.read_radiance(path), radiance)


@pytest.mark.parametrize("suffix", WHOLE)
def test_files_of_version_1_open_whole(radiance, suffix):
    assert_same(io.read_radiance(SAMPLES / f"version1{suffix}"), radiance)


def test_other_samples_of_version_1_open(radiance):
    assert io.read_sensor(SAMPLES / "version1.json") == radiance.sensor
    np.testing.assert_array_equal(io.read_radiance(SAMPLES / "version1.pfm").image, radiance.image)
    np.testing.assert_allclose(
        io.read_radiance(SAMPLES / "version1.hdr").image, radiance.image.clip(0), atol=0.016
    )


@pytest.mark.parametrize("suffix", WHOLE)
def test_a_newer_version_is_refused(tmp_path, radiance, monkeypatch, suffix):
    with monkeypatch.context() as patch:
        patch.setattr(embedded, "VERSION", 2)
        io.write(tmp_path / f"a{suffix}", radiance)
    with pytest.raises(InputError, match=r"^a\.\w+: it has format version 2"):
        io.read_radiance(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("suffix", io.RADIANCE_SUFFIXES)
@pytest.mark.parametrize("kept", [0.02, 0.3, 0.6, 0.9])
def test_a_truncated_radiance_is_refused_quietly(tmp_path, scene, capfd, suffix, kept):
    path = tmp_path / f"a{suffix}"
    image = np.tile(scene, (3, 3))
    io.write(path, Radiance(image, image, flags=image > 0.5))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"^a\.\w+: .*cut short"):
        io.read_radiance(path)
    assert capfd.readouterr() == ("", "")


def test_tiff_has_the_image_alone_in_its_first_series(tmp_path, radiance):
    io.write(tmp_path / "a.tif", radiance)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), radiance.image, strict=True)


@pytest.mark.parametrize(("unit", "expected"), [("DN/s", "adu / s"), ("DN", "adu"), ("white", ""), ("", "")])
def test_astropy_loads_our_fits(tmp_path, radiance, unit, expected):
    io.write(tmp_path / "a.fits", Radiance(radiance.image, radiance.sigma, flags=radiance.flags, unit=unit))
    ccd = CCDData.read(tmp_path / "a.fits", memmap=False)
    np.testing.assert_array_equal(ccd.data, np.moveaxis(radiance.image, -1, 0))
    np.testing.assert_array_equal(ccd.uncertainty.array, np.moveaxis(radiance.sigma, -1, 0))
    assert np.argwhere(ccd.mask[2]).tolist() == [[0, 1], [2, 3]]
    assert str(ccd.unit) == expected


def test_our_fits_still_opens_after_astropy_saved_it_again(tmp_path, scene):
    io.write(tmp_path / "a.fits", Radiance(scene, scene / 2, unit="DN/s"))
    CCDData.read(tmp_path / "a.fits", memmap=False).write(tmp_path / "b.fits")
    found = io.read_radiance(tmp_path / "b.fits")
    np.testing.assert_allclose(found.sigma, scene / 2, rtol=1e-6)
    assert found.unit == "DN/s"


def test_fits_keeps_the_cards_that_still_hold(tmp_path, counts):
    kept = {"OBJECT": "M42 'core' " * 12 + "end", "CTYPE1": "RA---TAN", "CRVAL1": 83.8, "HIERARCH ESO A B": 3}
    stale = {"EXPTIME": 2.0, "BAYERPAT": "RGGB", "SATURATE": 60000, "EGAIN": 1.6}
    fits.writeto(tmp_path / "in.fits", counts(1), fits.Header(kept | stale), checksum=True)
    cards = list(io.read_bracket(tmp_path / "in.fits").source.shots[0].header)
    io.write(tmp_path / "out.fits", Radiance(counts(1) / 2, metadata={"header": cards}))
    values, header = fits.getdata(tmp_path / "out.fits", header=True)
    np.testing.assert_array_equal(values, counts(1) / 2)
    assert {key: header[key] for key in kept} == kept
    assert not {*stale, "BZERO", "CHECKSUM"} & set(header)


@pytest.mark.parametrize("width", [3, 64])
def test_rgbe_is_unbiased(tmp_path, scene, caplog, width):
    image = scene.reshape(-1, width)
    io.write(tmp_path / "a.hdr", Radiance(image))
    error = io.read_radiance(tmp_path / "a.hdr").image / image[..., None] - 1
    assert np.abs(error).max() < 1 / 250
    assert abs(error.mean()) < 2e-4
    assert not caplog.text


def test_rgbe_warns_of_what_it_cannot_hold(tmp_path, caplog):
    io.write(tmp_path / "a.hdr", Radiance(np.array([[-1, np.nan, np.inf, 0, 2]])))
    assert "a.hdr: 3 pixels" in caplog.text
    assert io.read_radiance(tmp_path / "a.hdr").image[0, :, 0] == pytest.approx(
        [0, 0, 1.7e38, 0, 2], rel=0.01
    )


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("shape", [(48, 64), (32, 32, 3), (1024, 3)])
def test_pictures_hold_the_nearest_code(tmp_path, scene, suffix, bits, shape):
    picture = scene.reshape(shape)[::-1]
    io.write(tmp_path / f"a{suffix}", picture, bits=bits)
    found = io.read_image(tmp_path / f"a{suffix}")
    assert found.dtype == f"uint{bits}"
    np.testing.assert_allclose(found, picture * (2**bits - 1), atol=0.505)


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_picture_is_clipped_with_a_warning(tmp_path, caplog, suffix):
    io.write(tmp_path / f"a{suffix}", np.kron([[-1, np.nan, 0.4, 7]], np.ones((8, 8))))
    with Image.open(tmp_path / f"a{suffix}") as image:
        np.testing.assert_allclose(np.array(image)[0, ::8], [0, 0, 102, 255], atol=1)
    assert "clipped" in caplog.text


@pytest.mark.parametrize("suffix", WHOLE)
def test_a_plain_image_has_nothing_beside_it(tmp_path, radiance, suffix):
    io.write_plain(tmp_path / f"a{suffix}", radiance.sigma, overwrite=False)
    found = io.read_image(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(found.image, radiance.sigma)
    assert found.sigma is None


@pytest.mark.parametrize(
    ("name", "item", "cause"),
    [
        ("a.png", Radiance(np.ones((2, 2))), "tone map"),
        ("a.exr", np.ones((2, 2)), "Radiance"),
        ("a.tif", Sensor(), r"\.json"),
        ("a.png", np.ones((2, 2), int), "int64"),
        ("a.png", np.ones((2, 2, 2)), "shape"),
        ("a.png", "text", "str"),
        ("a.tif", Radiance(np.ones((2, 2)), metadata={"a": object()}), "JSON"),
        ("absent/a.png", np.ones((2, 2)), "does not exist"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, item, cause):
    with pytest.raises(InputError, match=cause):
        io.write(tmp_path / name, item)
    assert not list(tmp_path.iterdir())


def test_overwriting_needs_leave_and_never_hits_an_input(tmp_path):
    path = tmp_path / "a.pfm"
    io.write(path, Radiance(np.ones((1, 1))))
    with pytest.raises(InputError, match="--overwrite"):
        io.write(path, Radiance(np.zeros((1, 1))))
    (tmp_path / "alias.pfm").hardlink_to(path)
    with pytest.raises(InputError, match="one of the inputs"):
        io.check_output(tmp_path / "alias.pfm", overwrite=True, inputs=[path])
    io.write(path, Radiance(np.full((1, 1), 2)), overwrite=True)
    assert io.read_radiance(path).image == 2


@pytest.mark.parametrize("mishap", ["full disk", "cancel"])
def test_a_failed_write_leaves_the_earlier_file_alone(tmp_path, radiance, monkeypatch, mishap):
    path, monitor = tmp_path / "a.pfm", Monitor()
    path.write_bytes(b"earlier")

    def interrupted(file, radiance):
        file.write(b"half")
        if mishap == "full disk":
            raise OSError(errno.ENOSPC, "No space left on device")
        monitor.cancel()

    monkeypatch.setattr(pfm, "write_radiance", interrupted)
    with monitored(monitor), pytest.raises(Cancelled if mishap == "cancel" else InputError):
        io.write(path, radiance, overwrite=True)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"earlier")]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_every_library_reports_a_disk_that_fills_up(tmp_path):
    script = """if True:
        import resource, numpy as np
        from napari_hdrdenoise import InputError, Radiance, io
        image = np.random.default_rng(0).random((200, 200, 3))
        items = [(s, Radiance(image)) for s in io.RADIANCE_SUFFIXES]
        items += [(s, image) for s in io.PICTURE_SUFFIXES]
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        for suffix, item in items:
            try:
                io.write("a" + suffix, item)
            except InputError as error:
                print(error)
    """
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.count("cannot be written") == len(io.RADIANCE_SUFFIXES + io.PICTURE_SUFFIXES), done
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "mode"), [("a.exr", 0o600), ("a.exr", 0o664), ("a.ome.zarr", 0o700)])
def test_a_replacement_keeps_the_mode_and_is_flushed_first(tmp_path, radiance, monkeypatch, name, mode):
    path, item = tmp_path / name, Series(radiance.flags + 1, "yx") if "zarr" in name else radiance
    io.write(path, item)
    path.chmod(mode)
    former, flushed = path.stat().st_ino, {}
    monkeypatch.setattr(
        os,
        "fsync",
        lambda file: flushed.update({os.fstat(file)[1]: (os.fstat(file).st_size, path.stat().st_ino)}),
    )
    io.write(path, item, overwrite=True)
    assert path.stat().st_mode & 0o777 == mode
    assert flushed == {
        file.stat().st_ino: (file.stat().st_size, former)
        for file in (path, *path.rglob("*"))
        if file.is_file()
    }


def test_json_is_strict(tmp_path):
    io.write_json(
        tmp_path / "a.json", {"a": np.float32("nan"), "b": np.arange(2), "c": Path("é")}, overwrite=False
    )
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": None, "b": [0, 1], "c": "é"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_a_profile_survives_editors(tmp_path, encoding):
    path, sensor = tmp_path / "a.json", Sensor(gain=0.1, response=(0, 0.2, 1), other_isos={800: (1, 2)})
    io.write(path, sensor)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert io.read_sensor(path) == sensor


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"version": 2, "sensor": {}}', "version 2"),
        ('{"gian": 1}', "no 'gian'"),
        ('{"gain": NaN}', "finite"),
        ('{\n"gain": 0,5}', "line 2"),
        ("[]", "object"),
        pytest.param("[" * 100_000, "damaged", id="deep"),
    ],
)
def test_a_bad_profile_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=rf"^a\.json: .*{cause}"):
        io.read_sensor(tmp_path / "a.json")


def test_importing_loads_no_format_library():
    script = "import sys, napari_hdrdenoise.io; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"astropy", "rawpy", "OpenEXR", "tifffile", "imagecodecs", "PIL", "numba"} & set(
        loaded.split()
    )
