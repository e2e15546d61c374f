"""The tone mappers and the guided filters at 12 MP in colour, beside OpenCV's."""

from functools import partial

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import night_scene
from napari_hdrdenoise.core.tonemap import OPERATORS

from .harness import enlarged, seconds, table


def main() -> None:
    scene = enlarged(night_scene(), (3000, 4000)).astype(np.float32)
    sigma = 0.05 * scene
    radiance = hdr.Radiance(
        scene + sigma * np.random.default_rng(0).standard_normal(scene.shape, np.float32), sigma
    )
    image, picture = radiance.image, hdr.tonemap(radiance)

    reinhard = "TonemapReinhard", seconds(partial(cv2.createTonemapReinhard(2.2).process, image), 2)
    mantiuk = "TonemapMantiuk", seconds(partial(cv2.createTonemapMantiuk(2.2).process, image), 1)
    joint = (
        "jointBilateralFilter",
        seconds(partial(cv2.ximgproc.jointBilateralFilter, image, picture, 11, 0.01, 2.5), 1),
    )
    frames = [np.uint8(255 * hdr.tonemap(image, "srgb", white=image.mean() * 8**step)) for step in range(3)]
    peers = {
        "fusion": (
            "MergeMertens, three frames",
            seconds(partial(cv2.createMergeMertens().process, frames), 2),
        ),
        "reinhard": reinhard,
        "fattal": mantiuk,
        "mantiuk-contrast": mantiuk,
        "guided bilateral, radius 5": joint,
    }
    works = {name: partial(hdr.tonemap, radiance, name) for name in OPERATORS}
    for method in ("bilateral", "nonlocal"):
        works[f"guided {method}, radius 5"] = partial(
            hdr.denoise_picture, picture, radiance, method=method, radius=5
        )
    works["estimate_sigma"] = partial(hdr.estimate_sigma, radiance)

    def row(name):
        ours = seconds(works[name], 2)
        peer, theirs = peers.get(name, ("", None))
        return (
            name,
            f"{ours:.2f}",
            *((peer, f"{theirs:.2f}", f"{theirs / ours:.1f}") if theirs else ("",) * 3),
        )

    table("Seconds for 4000 x 3000 RGB", ("", "ours", "OpenCV's", "theirs", "times faster"), map(row, works))
