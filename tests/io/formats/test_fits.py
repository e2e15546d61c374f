import numpy as np
import pytest
from astropy.io import fits

from napari_hdrdenoise import InputError, io


def read(tmp_path, frame, *cards):
    fits.writeto(tmp_path / "a.fits", frame, fits.Header(list(cards)))
    return io.read_bracket(tmp_path / "a.fits")


@pytest.mark.parametrize(
    ("card", "seconds"),
    [
        (("EXPTIME", "2.5"), 2.5),
        (("EXPTIME", 2, "seconds (min 0.1)"), 2),
        (("EXPOSURE", 250, "[ms] exposure"), 0.25),
        (("EXPOSURE", 250, "milli-seconds"), 0.25),
        (("EXPOSURE", 2, "in minutes"), 120),
        (("ITIME", 600), 600),
        (("EXPOINUS", 500), 0.0005),
        (("EXPTIME", 0), None),
        (("EXPTIME", "n/a"), None),
    ],
)
def test_times(tmp_path, counts, card, seconds):
    assert read(tmp_path, counts(1), card).source.shots[0].seconds == seconds


@pytest.mark.parametrize("order", ["RGGB", "BGGR", "GRBG", "GBRG"])
@pytest.mark.parametrize("height", [6, 7])
@pytest.mark.parametrize("rows", ["TOP-DOWN", "BOTTOM-UP"])
@pytest.mark.parametrize("offset", [(0, 0), (0, 1), (1, 0)])
def test_the_mosaic_matches_the_stored_rows(tmp_path, order, height, rows, offset):
    sensor = np.tile(np.reshape(["RGB".index(c) for c in order], (2, 2)), (5, 5)).astype(np.uint16)
    colours = sensor[offset[0] :, offset[1] :][:height, :8][:: 1 if rows == "TOP-DOWN" else -1]
    cards = {"BAYERPAT": order, "ROWORDER": rows, "YBAYROFF": offset[0], "XBAYROFF": offset[1]}
    bracket = read(tmp_path, colours, *cards.items())
    np.testing.assert_array_equal(bracket.frames[0], colours)
    np.testing.assert_array_equal(bracket.mosaic, colours[:2, :2])
    assert (bracket.linear, bracket.source.camera) == (True, None)


def test_scaling_and_blank(tmp_path):
    hdu = fits.PrimaryHDU(np.array([[-5, 0], [7, -99]], np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    hdu.writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(io.read_bracket(tmp_path).frames[0], [[7.5, 10], [13.5, np.nan]])


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.FIT.bz2", "a.fits.fz"])
def test_extensions_and_compression(tmp_path, counts, name):
    kind = fits.CompImageHDU if name.endswith("fz") else fits.ImageHDU
    hdus = [
        fits.PrimaryHDU(header=fits.Header({"EXPTIME": 1.0})),
        kind(counts(1)),
        kind(counts(9), name="ERR"),
    ]
    hdus += [kind(counts(4), fits.Header({"EXPTIME": 4.0}))]
    fits.HDUList(hdus).writeto(path := tmp_path / name)
    bracket = io.read_bracket(tmp_path)
    np.testing.assert_array_equal(bracket.frames, [counts(1), counts(4)], strict=True)
    assert [shot.seconds for shot in bracket.source.shots] == [1, 4]
    whole = path.read_bytes()
    for kept in (0.3, 0.5, 0.75, 0.85):
        path.write_bytes(whole[: int(kept * len(whole)) | 1])
        with pytest.raises(InputError, match="cut short"):
            io.read_bracket(path)


@pytest.mark.parametrize(
    ("exposures", "shape"),
    [((1, 2), (2, 48, 64)), ((1, 4, 16), (3, 48, 64)), ((1, 1.2, 1.5), (1, 48, 64, 3))],
)
def test_a_cube_is_frames_or_colours(tmp_path, counts, exposures, shape):
    frames = read(tmp_path, np.array([counts(t) for t in exposures])).frames
    assert frames.shape == shape
    np.testing.assert_array_equal(frames[1] if len(shape) == 3 else frames[0, ..., 1], counts(exposures[1]))


def test_a_malformed_card_does_no_harm(tmp_path, counts):
    read(tmp_path, counts(1), ("FILTER", "abc"), ("EXPTIME", 2))
    path = tmp_path / "a.fits"
    path.write_bytes(path.read_bytes().replace(b"'abc     '", b"a\xe9c 'd    "))
    assert io.read_bracket(path).source.shots[0].seconds == 2
