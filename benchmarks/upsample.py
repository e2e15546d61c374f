"""Guided upsampling at the paper's 4352 x 3264: the guide, the upsamplers, the whole shortcut, the filter.

``python -m benchmarks.upsample FOLDER...`` instead scores real brackets, each a folder or a folder of them.
"""

import logging
import sys
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.compute.parallel import strips
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.imaging.metrics import psnr
from napari_hdrdenoise.core.imaging.reduce import reduce_image, reduced_shape
from napari_hdrdenoise.core.simulate import night_scene
from napari_hdrdenoise.core.upsample.transfer import UPSAMPLERS
from napari_hdrdenoise.pipeline.look import Look
from napari_hdrdenoise.pipeline.options import MergeOptions
from napari_hdrdenoise.pipeline.preview import REDUCTION, preview_merge, small_and_guide

from .harness import enlarged, in_turns, seconds, table

SHAPE = (3264, 4352)
LOCAL = ("reinhard-local", "durand", "mantiuk-contrast", "fattal")


def photographs() -> hdr.Bracket:
    """Three 8-bit RGB frames. Mirrored out with their noise, which is quicker than drawing it."""
    scene, times, random = night_scene(), (1, 4, 25), np.random.default_rng(0)
    light = [scene * time * 0.4 / np.percentile(scene, 99) for time in times]
    noisy = [each + random.normal(size=each.shape) * np.sqrt(each / 8000 + 1e-7) for each in light]
    frames = [np.rint(255 * srgb.encode(np.clip(each, 0, 1))).astype(np.uint8) for each in noisy]
    return hdr.Bracket([enlarged(frame, SHAPE) for frame in frames], times, linear=False)


def read_and_write(frames: np.ndarray) -> np.ndarray:
    """The least that any float32 guide costs, on all cores."""
    image = np.empty(frames.shape[1:], np.float32)

    def work(top, bottom):
        image[top:bottom] = np.bitwise_or.reduce(frames[:, top:bottom])

    strips(work, len(image), 16)
    return image


def quarter_picture(small: hdr.Radiance, guide: hdr.Radiance, operator: str) -> np.ndarray:
    return hdr.tonemap(reduce_image(small.image, reduced_shape(guide.image.shape, REDUCTION)), operator)


def speed() -> None:
    bracket, pictures = photographs(), []
    rows = []

    def race(name, ours, peer, theirs):
        mine, other = in_turns({"ours": ours, "theirs": theirs}, 4, patience=1).values()
        rows.append((name, f"{mine:.3f}", peer, f"{other:.3f}", f"{other / mine:.2f}"))

    def full_route():
        pictures[:] = [hdr.tonemap(hdr.merge(bracket), "fattal")]

    average = partial(hdr.guidance_image, bracket, method="average")
    race("guide by average", average, "reading and writing", partial(read_and_write, bracket.frames))
    race("whole shortcut", partial(preview_merge, bracket, Look("fattal")), "full route", full_route)
    colour = pictures[0]
    for name, image in (("mono", colour[..., 1].copy()), ("colour", colour)):
        # OpenCV drops small determinants, so it agrees only on the scale of 8 bits.
        theirs = partial(cv2.ximgproc.guidedFilter, *[255 * image] * 2, 8, 0.001 * 255**2)
        race(f"guided filter, {name}", partial(hdr.guided_filter, image), "OpenCV", theirs)
    table("Seconds for 4352 x 3264", ("", "ours", "beside", "theirs", "times faster"), rows)

    small, guide = small_and_guide(bracket, MergeOptions())
    picture = quarter_picture(small, guide, "fattal")
    works = {name: partial(hdr.upsample, picture, guide, method=name) for name in UPSAMPLERS}
    works["guide by merge"] = partial(hdr.guidance_image, bracket)
    table("Its parts", ("", "seconds"), ((name, f"{seconds(work, 2):.2f}") for name, work in works.items()))


def quality(brackets: dict[str, hdr.Bracket]) -> None:
    """Each is reduced 4 times whatever its size, though a preview stops at 512 pixels."""
    scores: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for bracket in brackets.values():
        full, (small, merged) = hdr.merge(bracket), small_and_guide(bracket, MergeOptions())
        guides = {"merge": merged} | {
            name: hdr.guidance_image(bracket, method=name) for name in ("mean", "average")
        }
        for operator in LOCAL:
            truth, picture = hdr.tonemap(full, operator), quarter_picture(small, merged, operator)
            results = {
                (method, name): hdr.upsample(picture, guide, method=method)
                for name, guide in guides.items()
                for method in UPSAMPLERS
                if name == "merge" or method == "bilateral-guided"
            }
            results["bilinear", "none"] = cv2.resize(picture, truth.shape[1::-1])
            if operator == "fattal":
                results["as previews do", "merge"] = preview_merge(bracket, Look(operator))
            for key, result in results.items():
                found = psnr(result, truth), hdr.compare(result, truth).ssim
                scores.setdefault((operator, *key), []).append(found)
    rows = (
        (*key, *(f"{db:.1f}" for db, _ in found), "{:.1f} | {:.3f}".format(*np.mean(found, axis=0)))
        for key, found in scores.items()
    )
    table(
        "PSNR in dB against the full route", ("operator", "method", "guide", *brackets, "mean", "SSIM"), rows
    )


def main(*folders: Path) -> None:
    logging.getLogger("napari_hdrdenoise").setLevel(logging.ERROR)
    if not folders:
        speed()
        return
    each = [path for folder in folders for path in sorted(filter(Path.is_dir, folder.iterdir())) or [folder]]
    quality({path.name: hdr.read_bracket(path) for path in each})


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
