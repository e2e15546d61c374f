import struct

import numpy as np
import pytest

import napari_hdrdenoise as hdr

liffile = pytest.importorskip("liffile")

PIXELS = np.random.default_rng(0).integers(0, 4096, (3, 2, 5, 6), np.uint16)  # z, c, y, x


def image(name, pixels, axes, channels=('ChannelTag="0" LUTName="Cyan"', 'ChannelTag="0" LUTName="Glow"')):
    """Pixels are 0.2 micrometres apart. A view keeps the strides and the bytes of what it looks at."""
    strides = dict(zip(axes, pixels.strides, strict=True))
    common = 'DataType="0" Resolution="12" NameOfMeasuredQuantity="" Min="0" Max="4095" IsLUTInverted="0"'
    xml = "".join(
        f'<ChannelDescription {common} {own} Unit="" BytesInc="{at * strides["c"]}" BitInc="0"/>'
        for at, own in enumerate(channels)
    )
    xml = f"<Channels>{xml}</Channels><Dimensions>" + "".join(
        f'<DimensionDescription DimID="{" xyz".index(axis)}" NumberOfElements="{size}" Origin="0" '
        f'Length="{-2e-7 * (size - 1)}" Unit="m" BytesInc="{strides[axis]}" BitInc="0"/>'
        for axis, size in zip(axes, pixels.shape, strict=True)
        if axis != "c"
    )
    stage = f'<ATLCameraSettingDefinition StagePosX="{len(name)}e-3" StagePosY="0"/>'
    return (
        f'<Element Name="{name}"><Data><Image><ImageDescription>{xml}</Dimensions></ImageDescription>'
        f'<Attachment Name="HardwareSetting">{stage}</Attachment></Image></Data>'
        f'<Memory MemoryBlockID="{name}"/></Element>',
        name,
        (pixels if pixels.base is None else pixels.base).tobytes(),
    )


def lif(path, *images):
    xml = '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
    xml += "".join(element for element, _, _ in images) + "</Children></Element></LMSDataContainerHeader>"
    data = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for _, name, block in images:
        data += struct.pack("<IIBQBI", 0x70, 0, 0x2A, len(block), 0x2A, len(name))
        data += name.encode("utf-16-le") + block
    path.write_bytes(data)
    return path


def test_like_images_are_positions_and_the_others_open_by_name(tmp_path):
    padded = PIXELS.transpose(2, 3, 1, 0)[:, :, 0].copy()  # blue first, with a pixel to spare in each row
    tags = [f'ChannelTag="{tag}" LUTName=""' for tag in (3, 2, 1)]
    images = image("a", PIXELS, "zcyx"), image("photo 1.5", padded[:, :5], "yxc", tags)
    path = lif(tmp_path / "p.lif", *images, image("bb", PIXELS + 1, "zcyx"))
    series = hdr.read_series(path)
    assert series.axes == ("position", "z", "c", "y", "x")
    np.testing.assert_array_equal(series.data, [PIXELS, PIXELS + 1])
    assert series.scale == pytest.approx(dict.fromkeys("zyx", 0.2))
    assert series.metadata["channel_colours"] == ["#00ffff", None]
    assert series.metadata["translation"] == {"x": [1000, 2000]}
    assert "open one as p.lif/photo 1.5" in series.metadata["warnings"][0]
    np.testing.assert_array_equal(hdr.read_series(path / "photo 1.5").data, padded[:, :5, ::-1])
    with pytest.raises(hdr.InputError, match=r"no such image; it has a, photo 1\.5, bb"):
        hdr.read_series(path / "c")


@pytest.mark.parametrize("lost", [10, PIXELS.nbytes + 10])
def test_a_cut_file_is_refused(tmp_path, lost):
    path = lif(tmp_path / "p.lif", image("a", PIXELS, "zcyx"))
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(hdr.InputError, match=r"p\.lif: the file is cut short"):
        hdr.read_series(path)


def test_real_scans_of_x_by_z(data):
    path = data / "microscopy" / "variants" / "xz-example.lif"
    lapse, volume = hdr.read_series(path), hdr.read_series(path / "xzy")
    assert (lapse.axes, lapse.channels) == (tuple("tcyx"), ("FITC", "TRITC"))
    assert lapse.scale == pytest.approx({"t": 0.53, "y": 0.14028, "x": 0.14028}, rel=1e-4)
    assert lapse.metadata["wavelengths"] == [517, 659]
    assert "scanned along x and z" in lapse.metadata["warnings"][0]
    np.testing.assert_array_equal(lapse.data, liffile.imread(path))
    assert volume.axes == tuple("zcyx")
    np.testing.assert_array_equal(volume.data, liffile.imread(path, 1).swapaxes(0, 2))


def test_a_batch_does_each_image_of_a_project(tmp_path):
    noisy = np.random.default_rng(0).poisson(30, (3, 2, 64, 64)).astype(np.uint16)
    lif(tmp_path / "p.lif", image("a", noisy, "zcyx"), image("../b", noisy[:2] * 2, "zcyx"))
    outcomes = hdr.batch(tmp_path, tmp_path / "out")
    assert [each.output for each in outcomes] == [
        tmp_path / f"out/p_{name}.ome.tif" for name in ("a", ".._b")
    ]
    means = [np.asarray(hdr.read_series(each.output).data).mean() for each in outcomes]
    assert means == pytest.approx([30, 60], rel=0.01)
