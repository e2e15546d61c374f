import numpy as np
import pytest
from astropy.io import fits

from napari_hdrdenoise import InputError, Radiance, io
from napari_hdrdenoise.core.types.bracket import stated_exposures
from napari_hdrdenoise.io.formats import raw

REFUSED = {
    "M106_2020-03-17T024357_60sec_LP__-15C_frame11.wcs.fits": "no image",
    "181003_multi_pos_time_course_1_MMStack.ome.tif": "axes",
    "old-rle.hdr": "1991",
    "Trunks.exr": "deep",
}


def test_every_file_opens_or_is_refused_in_one_sentence(data, capfd):
    files = [path for path in data.rglob("*") if path.name.lower().endswith(io.FRAME_SUFFIXES)]
    assert len(files) > 100
    for path in files:
        if cause := "cut short" if path.parent.name == "headers-only" else REFUSED.get(path.name):
            with pytest.raises(InputError, match=rf"^{path.name}: [^\n]*{cause}"):
                io.read_bracket(path)
        else:
            sample = io.read_bracket(path).frames[0, ::3, ::3]
            assert np.nanmax(sample) > np.nanmin(sample), path
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("folder", "ratios"),
    [
        ("brackets/memorial", 2.0 ** np.arange(16)),
        ("brackets/sculpture-garden", [1, 2, 4, 8, 16]),
        ("brackets/xperia-iso", [1, 2, 3.2, 15]),
        ("astro/nickel/flat_ladder", [1, 2, 4, 8]),
        ("astro/ngc520_st8", [1, 1, 1]),
    ],
)
def test_stated_exposures(data, folder, ratios):
    stated = np.sort(stated_exposures(io.read_bracket(data / folder)))
    np.testing.assert_allclose(stated / stated[0], ratios)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_fits_values_are_astropys_and_every_header_can_be_written_again(data, tmp_path):
    for path in [*data.glob("astro/truth/*"), *data.glob("astro/variants/[ast]*[!f].fits*")]:
        bracket = io.read_bracket(path)
        values, header = fits.getdata(path, header=True)
        np.testing.assert_array_equal(bracket.frames[0], values)
        metadata = {"header": list(bracket.source.shots[0].header)}
        io.write(tmp_path / "a.fits", Radiance(values, metadata=metadata), overwrite=True)
        written = fits.getheader(tmp_path / "a.fits")
        assert all(written.get(key) == header.get(key) for key in ("OBJECT", "CRVAL1", "CD1_1", "DATE-OBS"))


def test_a_plain_dng_agrees_with_libraw(data):
    path = data / "raw/singles/colorchart.dng"
    bracket, libraw = io.read_bracket(path), raw.probe(path).decode()
    np.testing.assert_array_equal(bracket.frames, libraw.pixels)
    np.testing.assert_allclose(bracket.source.camera.to_srgb, libraw.camera.to_srgb, atol=2e-3)


def test_the_jpeg_xl_mosaic_has_two_equal_greens(data):
    bracket = io.read_bracket(data / "raw/singles/Sony.bayer.lossy.dng")
    red, green, other_green, blue = (bracket.frames[0, y::2, x::2].mean() for y in (0, 1) for x in (0, 1))
    assert bracket.mosaic.tolist() == [[0, 1], [1, 2]]
    assert green == pytest.approx(other_green, rel=0.01)
    assert green > 1.1 * max(red, blue)


def test_four_colours(data):
    bracket = io.read_bracket(data / "raw/singles/RAW_CANON_G1.CRW")
    assert sorted(bracket.mosaic.flat) == [0, 1, 2, 3]
    np.testing.assert_allclose(bracket.source.camera.to_srgb @ np.ones(4), [1, 1, 1])


def test_luminance_chroma_exr_matches_its_rgb_twin(data):
    rgb, chroma = (io.read_radiance(data / f"formats/exr/Rec709{end}.exr").image for end in ("", "_YC"))
    np.testing.assert_allclose(chroma.mean(axis=(0, 1)), rgb.mean(axis=(0, 1)), rtol=0.01)
    assert np.median(np.abs(chroma - rgb) / (rgb + 0.01)) < 0.02


def test_an_offset_exr_keeps_its_origin(data):
    assert io.read_radiance(data / "formats/exr/t07.exr").metadata == {"origin": [40, 40]}
