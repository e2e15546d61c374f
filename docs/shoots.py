"""The simulated files that the manual's pictures start from."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import ndimage

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose, star_field
from napari_hdrdenoise.core.simulate.drawing import soft_step, texture
from napari_hdrdenoise.core.simulate.shake import camera_move, seen_after
from napari_hdrdenoise.core.types.source import Camera, Shot, Source
from napari_hdrdenoise.io.formats.dng import write_dng


def photographs(folder: Path, scene: np.ndarray) -> None:
    """Three hand-held 14-bit RAW frames at a high ISO, three stops apart."""
    sensor = hdr.Sensor(gain=6.0, read_noise=14, black=512, white=16383)
    to_srgb = np.array([[1.65, -0.55, -0.10], [-0.18, 1.50, -0.32], [0.03, -0.48, 1.45]])
    camera = Camera(np.array([2.0, 1.0, 1.6]), to_srgb)
    light = 5e4 * scene.clip(0) @ np.linalg.inv(to_srgb).T / camera.white_balance
    folder.mkdir()
    for index, (seconds, step) in enumerate(((1 / 1000, -1), (1 / 125, 0), (1 / 15, 1))):
        view = seen_after(light, camera_move(light.shape, (2.6 * step, -4.3 * step), 0.1 * step))
        frames = expose(view[10:-10, 10:-10], [seconds], sensor, seed=index, mosaic=[[0, 1], [1, 2]])
        shot = Shot(seconds=seconds, iso=6400, f_number=2.8, black=np.full((1, 1), 512), white=16383)
        frame = hdr.Bracket(frames, mosaic="RGGB", source=Source(shots=(shot,), camera=camera))
        write_dng(folder / f"DSC{index + 41:04}.dng", frame, 0)


def night_of_stars(folder: Path) -> None:
    """Dithered lights with a satellite, cosmic rays and thin cloud; and the camera's other frames."""
    random, sensor = np.random.default_rng(0), hdr.Sensor(gain=0.8, read_noise=5.0, black=500, white=65535)
    sky = 6e3 * star_field((808, 1064))
    y, x = np.indices(shape := (768, 1024))
    ring = np.exp(-(((np.hypot(y - 300, x - 330) - 26) / 9) ** 2))
    flat = (1 - 0.3 * (np.hypot(y - 384, x - 512) / 640) ** 2) * (1 - 0.25 * ring)
    current = 0.02 + random.exponential(8, shape) * (random.random(shape) < 0.001)

    def save(kind: str, index: int, light: np.ndarray | float, seconds: float) -> None:
        (frame,) = expose(light * flat + current, [seconds], sensor, seed=random.integers(2**31))
        header = fits.Header({"EXPTIME": seconds, "IMAGETYP": kind})
        fits.writeto(folder / f"{kind}{index + 1}.fits", frame, header)

    folder.mkdir()
    for index, seconds in enumerate((5.0,) * 2 + (60.0,) * 6):
        seen = ndimage.shift(ndimage.gaussian_filter(sky, random.uniform(0.4, 1)), random.uniform(-15, 15, 2))
        light = seen[20:-20, 20:-20] * (0.8 if index == 6 else 1)
        light[tuple(random.integers(0, shape, (20, 2)).T)] += 3000 / seconds
        if index == 4:
            light += 3 * np.exp(-((y - 0.45 * x - 60) ** 2) / 4)
        save("light", index, light, seconds)
    for index in range(8):
        save("bias", index, 0, 0.0)
        save("dark", index, 0, 60.0)
        save("flat", index, 3e4, 1.0)


def stack_of_cells(path: Path) -> None:
    """A dim z-stack of nuclei, fibres and vesicles, on an sCMOS camera."""
    random, shape = np.random.default_rng(1), (16, 672, 336)
    z, y, x = np.indices(shape, np.float32)
    y, x = (axis + 9 * texture(shape[1:], random, 2.6) for axis in (y, x))
    centres = (90, 110), (235, 250), (370, 90), (505, 245), (625, 70)
    reach = np.min([np.hypot(y - row, 0.8 * (x - column)) for row, column in centres], axis=0)
    nuclei = soft_step(30 - np.hypot(reach, 4 * (z - 7)), 1.5)
    bodies = soft_step(88 - np.hypot(reach, 6 * (z - 7)), 3) * (1 - nuclei)
    height = 7 + 2 * texture(shape[1:], random, 2.2)
    fibres = np.exp(-((texture(shape[1:], random, 1.7) / 0.1) ** 2) - ((z - height) / 3) ** 2)
    dyes = (
        7 * nuclei * np.exp(0.5 * texture(shape[1:], random, 0.9)),
        bodies * (0.6 + 12 * fibres),
        bodies * 900 * (random.random(shape) < 0.0004),
    )
    sensor = hdr.Sensor(gain=2.1, read_noise=3.2, black=100, white=4095)
    photons = np.array([0.3 + ndimage.gaussian_filter(dye, (1.5, 1.3, 1.3)) for dye in dyes])
    (counts,) = expose(sensor.gain * photons, [1], sensor)
    series = hdr.Series(
        counts,
        "CZYX",
        channels=["DAPI", "GFP", "mCherry"],
        scale={"z": 0.3, "y": 0.11, "x": 0.11},
        metadata={"channel_colours": ["#0080ff", "#00ff00", "#ff00ff"]},
    )
    hdr.write(path, series)
