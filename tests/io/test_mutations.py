"""Whatever is done to a file, our parsers give a usable result or an `InputError` of one line."""

import random
import re
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.colour.shading import apply_gain_maps
from napari_hdrdenoise.core.types.bracket import stated_exposures
from napari_hdrdenoise.core.types.source import Camera, GainMap, Shot, Source
from napari_hdrdenoise.io import guard
from napari_hdrdenoise.io.formats.dng import write_dng
from napari_hdrdenoise.pipeline.settings import read_settings, write_settings

ROUNDS = 400
WORDS = b'0 -1 1e999 1e-999 nan 99999999999 1/0 4,000 null true [] {} [[1]] " ; , \\ \x00 \xff'.split()
EXTREMES = [
    struct.pack(order + "I", value) for order in "<>" for value in (0, 1, 2**31, 2**32 - 1, 0x7FC00000)
]
PIXELS = np.random.default_rng(0).integers(100, 250, (8, 8, 3), np.uint8)


def mutated(data, dice):
    data = bytearray(data)
    for _ in range(dice.choice((1, 1, 2, 4))):
        at, kind = dice.randrange(len(data) + 1), dice.random()
        if kind < 0.4:
            data[at : at + 1] = dice.randbytes(1)
        elif kind < 0.6:
            data[at & ~1 : (at & ~1) + 4] = dice.choice(EXTREMES)
        elif kind < 0.9 and (words := list(re.finditer(rb'"\w+"(?!:)|null|[\d.]+', bytes(data)))):
            data[slice(*dice.choice(words).span())] = dice.choice(WORDS)
        else:
            del data[at : at + dice.choice((1, 8, len(data)))]
    return bytes(data)


def dng(folder):
    shading = GainMap((slice(0, 8, 2), slice(0, 8, 2), slice(0, 1)), np.ones((2, 2, 1)), (0, 0), (1, 1))
    camera = Camera(np.array([2, 1, 1.4]), np.eye(3), gain_maps=(shading,))
    source = Source(shots=(Shot(seconds=1, iso=100, black=np.ones((2, 2)), white=4095),), camera=camera)
    write_dng(
        folder / "a.dng", hdr.Bracket(PIXELS[None, ..., 0].astype(np.uint16), mosaic="RGGB", source=source), 0
    )

    def read(path):
        bracket = hdr.read_bracket(path)
        camera, shot = bracket.source.camera, bracket.source.shots[0]
        apply_gain_maps(camera.gain_maps, gains := np.ones(bracket.frames.shape[1:], np.float32))
        return [*camera.white_balance, *camera.to_srgb.flat, *shot.black.flat, shot.white or 0, *gains.flat]

    return folder / "a.dng", read


def rgbe(folder):
    hdr.write(path := folder / "a.hdr", hdr.Radiance(PIXELS[:2]))
    lines = b"EXPOSURE=2\nPRIMARIES= 0.7 0.3 0.2 0.8 0.1 0.05 0.31 0.33\nFORMAT"
    path.write_bytes(path.read_bytes().replace(b"FORMAT", lines))
    return path, lambda path: hdr.read_radiance(path).image.shape


def pfm(folder):
    hdr.write(folder / "a.pfm", hdr.Radiance(PIXELS[:2, :2]))
    return folder / "a.pfm", lambda path: hdr.read_radiance(path).image.shape


def icc(folder):
    primaries = [0.7, 0.3, 1, 0.2, 0.8, 1, 0.1, 0.05, 1]
    profile = imagecodecs.cms_profile("rgb", whitepoint=[0.31, 0.33, 1], primaries=primaries, gamma=2.2)
    (folder / "a.icc").write_bytes(profile)

    def read(path):
        tifffile.imwrite(folder / "a.tif", PIXELS, iccprofile=path.read_bytes() or None)
        try:
            matrix = hdr.read_bracket(folder / "a.tif").source.to_srgb
        except hdr.InputError as error:
            pytest.fail(f"a damaged profile is no reason to refuse good pixels: {error}")
        return [0] if matrix is None else matrix

    return folder / "a.icc", read


def exposure_list(folder):
    for time in (1, 4):
        tifffile.imwrite(folder / f"f{time}.tif", PIXELS[..., 0].astype(np.uint16) * time)
    (folder / "a.csv").write_text('# times\nfile,ms,note\nf1.tif,"1,000",a; b\nf4.tif,4000,\n')

    def read(path):
        stated = stated_exposures(hdr.read_bracket(folder))
        return [0] if stated is None else np.log(stated)

    return folder / "a.csv", read


def settings(folder):
    sensor = hdr.Sensor(gain=2, black=1, white=9, response=(0, 1), other_isos={400: (2, 3)})
    write_settings(path := folder / "a.json", {"method": "cluster", "sensor": sensor, "dark": ["darks"]})

    def read(path):
        write_settings(folder / "b.json", found := read_settings(path), overwrite=True)
        return [found.get("strength", 1)]

    return path, read


@pytest.mark.parametrize("kind", [dng, rgbe, pfm, icc, exposure_list, settings])
def test_mutations(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(guard, "memory_limit", lambda: 1e7)
    (path, read), dice, results = kind(tmp_path), random.Random(0), 0
    sound = path.read_bytes()
    for _ in range(ROUNDS):
        path.write_bytes(mutated(sound, dice))
        try:
            assert np.isfinite(read(path)).all()
            results += 1
        except hdr.InputError as error:
            assert str(error).startswith(path.name) and str(error).isprintable()
            # The guard's last resort is for the libraries' errors. These types would be slips of ours.
            assert not isinstance(
                error.__cause__, AttributeError | NameError | AssertionError | RuntimeWarning
            )
    assert results > ROUNDS / 50  # the mutations get past the first check
