"""Alignment beside OpenCV's, the non-local merge beside non-local means, and both on a moving scene."""

from dataclasses import replace

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.align.pyramid import build_pyramid
from napari_hdrdenoise.core.align.register import register
from napari_hdrdenoise.core.compute.parallel import run
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.simulate import expose, night_scene
from napari_hdrdenoise.core.simulate.shake import hand_held
from napari_hdrdenoise.core.types.source import Camera, Source

from .harness import companded_psnr, enlarged, seconds, table

SENSOR = hdr.Sensor(gain=3.0, read_noise=9, black=512, white=16383)
TIMES = (1, 6, 36)
RGGB = [[0, 1], [1, 2]]


def mosaics(views: list[np.ndarray]) -> hdr.Bracket:
    frames = [
        expose(15871 * view, [time], SENSOR, seed=time, mosaic=RGGB)[0]
        for view, time in zip(views, TIMES, strict=True)
    ]
    return hdr.Bracket(frames, TIMES, mosaic="RGGB")


def speed() -> None:
    scene = enlarged(night_scene(), (3040, 4040))
    views = [scene[y : y + 3000, x : x + 4000] for y, x in ((7, 31), (20, 20), (36, 9))]
    pictures = np.array(
        [255 * srgb.encode(np.clip(view * time, 0, 1)) for view, time in zip(views, TIMES, strict=True)],
        np.uint8,
    )
    # From a camera, or its lights would pass for stars, and the frame that hides them would be left out.
    bracket = replace(mosaics(views), source=Source(camera=Camera(np.ones(3), np.eye(3))))
    greys = np.ascontiguousarray(pictures[..., 1])

    ours = seconds(lambda: register(run(lambda frame: build_pyramid(frame, None), pictures), 1))
    theirs = seconds(lambda: cv2.createAlignMTB(cut=False).process(list(pictures), list(pictures.copy())))
    merge = seconds(lambda: hdr.merge(bracket, method="nonlocal", denoise="none"), 2)
    means = seconds(lambda: [cv2.fastNlMeansDenoising(grey, h=10) for grey in greys], 1)
    rows = [
        ("global alignment, RGB", f"{ours:.2f}", "AlignMTB", f"{theirs:.2f}", f"{theirs / ours:.1f}"),
        (
            "whole non-local merge, mosaics",
            f"{merge:.1f}",
            "fastNlMeansDenoising",
            f"{means:.1f}",
            f"{means / merge:.1f}",
        ),
    ]
    table("Three frames of 12 MP", ("ours", "s", "OpenCV", "s", "ratio"), rows)


def quality() -> None:
    views, moving = hand_held(night_scene())
    bracket, rows = mosaics(views), []
    for options in (
        {"method": "likelihood", "align": "none", "denoise": "none"},
        {"method": "likelihood", "denoise": "none"},
        {"denoise": "none"},
        {"method": "nonlocal", "denoise": "none"},
        {},
    ):
        image = hdr.merge(bracket, reference=1, **options).image / 15871
        flags = " ".join(f"--{name} {value}" for name, value in options.items()) or "the defaults"
        rows.append((flags, *(f"{companded_psnr(image[at], views[1][at]):.1f}" for at in (..., moving))))
    table("PSNR of a hand-held RAW bracket, dB", ("merge", "whole", "where it moved"), rows)


def main() -> None:
    speed()
    quality()
