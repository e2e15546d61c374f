import struct

import numpy as np
import pytest

import napari_hdrdenoise as hdr

mrcfile = pytest.importorskip("mrcfile")

PIXELS = np.random.default_rng(0).integers(0, 100, (2, 3, 5, 6))


def saved(path, pixels, **patches):
    mrcfile.write(path, pixels, voxel_size=(2, 3, 4))
    data = bytearray(path.read_bytes())
    for at, patch in patches.items():
        data[int(at[2:]) : int(at[2:]) + len(patch)] = patch
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", ">f4"])
@pytest.mark.parametrize(("index", "axes"), [((), ("volume", "z")), (0, ("z",)), ((0, 0), ())])
def test_values_axes_and_steps(tmp_path, dtype, index, axes):
    series = hdr.read_series(saved(tmp_path / "a.mrc", PIXELS[index].astype(dtype), at208=b"none"))
    assert series.axes == (*axes, "y", "x")
    assert series.data.dtype == np.dtype(dtype).newbyteorder("=")
    assert series.scale == pytest.approx({"x": 2e-4, "y": 3e-4} | ({"z": 4e-4} if axes else {}))
    np.testing.assert_array_equal(series.data, PIXELS[index])


def test_a_stack_of_images_has_no_depth(tmp_path):
    assert (
        hdr.read_series(saved(tmp_path / "a.mrcs", PIXELS[0].astype("f4"), at88=bytes(4))).axes[0]
        == "section"
    )


@pytest.mark.parametrize(("flags", "value"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, value):
    path = saved(tmp_path / "a.rec", np.full((4, 4), -56, "i1"), at152=struct.pack("<ii", 1146047817, flags))
    assert np.asarray(hdr.read_series(path).data)[0, 0] == value


@pytest.mark.parametrize(
    ("patch", "cause"),
    [
        ({"at8": b"\x09"}, "cut short"),
        ({"at12": b"\x04"}, "mode is 4"),
        ({"at96": b"\xa0\xc0"}, "DeltaVision"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, patch, cause):
    with pytest.raises(hdr.InputError, match=cause):
        hdr.read_series(saved(tmp_path / "a.mrc", PIXELS[0].astype("f4"), **patch))


def test_a_real_scan_behind_its_extended_header(data):
    series = hdr.read_series(path := data / "microscopy" / "variants" / "HAADFscan.mrc")
    assert series.scale == pytest.approx(dict.fromkeys("yx", 0.00567913))
    np.testing.assert_array_equal(series.data, mrcfile.read(path))
