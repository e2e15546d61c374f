"""The merges on a 16-frame, one-stop, high-ISO bracket: Figs. 11 and 12 of Akyüz and Reinhard, and OpenCV."""

from collections.abc import Iterator

import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging import srgb
from napari_hdrdenoise.core.merge.methods import MERGES
from napari_hdrdenoise.core.merge.weightings import WEIGHTINGS
from napari_hdrdenoise.core.noise.model import FrameModel, frame_model
from napari_hdrdenoise.core.simulate import expose, night_scene
from napari_hdrdenoise.core.types.merged import Merged

from .harness import table

TIMES = 2.0 ** np.arange(16)
CAMERA = hdr.Sensor(gain=16, read_noise=48, black=1000, white=17000)  # 1000 electrons at white, 3 of noise
CURVE = srgb.decode(np.linspace(0, 1, 1021))
SENSOR = hdr.Sensor(gain=0.255, read_noise=0.765, black=0, white=255, response=CURVE, code_noise=0.29)


def photographed(truth: np.ndarray, times: np.ndarray, camera: hdr.Sensor) -> tuple[np.ndarray, FrameModel]:
    light = (expose(16000 * truth, times, camera) - 1000.0) / 16000
    frames = np.rint(255 * srgb.encode(light.clip(0, 1))).astype(np.uint8)
    return frames, frame_model(hdr.Bracket(frames), SENSOR, times, 255)


def scores(merged: Merged, truth: np.ndarray, scale: float = 1) -> list[str]:
    """The relative error, its mean, the error over the sigma, and the decades spanned."""
    image = merged.image / scale
    error, luminance = image / truth - 1, image @ srgb.LUMINANCE
    return [
        f"{np.sqrt(np.mean(error**2)):.1%}",
        f"{error.mean():+.1%}",
        f"{np.sqrt(np.mean(((image - truth) * scale / merged.sigma) ** 2)):.2f}",
        f"{np.ptp(np.log10(np.percentile(luminance, [1, 99.99]))):.2f}",
    ]


def merges(truth: np.ndarray) -> Iterator[list[str]]:
    frames, model = photographed(truth, TIMES, CAMERA)
    for size in (1, 2, 3, 4, 5, 6, 8, 12, 16):
        yield [
            f"`cluster`, size {size}",
            *scores(MERGES["cluster"](frames, model, cluster_size=size), truth),
        ]
    for dropped in (2, 4, 6):
        rest = frame_model(hdr.Bracket(frames[dropped:]), SENSOR, TIMES[dropped:], 255)
        merged = MERGES["debevec"](frames[dropped:], rest, weighting="luminance")
        yield [f"size 1, {dropped} short frames dropped", *scores(merged, truth, TIMES[dropped])]
    for name in WEIGHTINGS:
        yield [f"`debevec`, `{name}`", *scores(MERGES["debevec"](frames, model, weighting=name), truth)]
    for name in ("robertson", "likelihood"):
        yield [f"`{name}`", *scores(MERGES[name](frames, model), truth)]


def agreement(truth: np.ndarray) -> Iterator[list[str]]:
    times = np.array([16.0, 64.0, 256.0])
    frames, model = photographed(truth, times, hdr.Sensor(gain=1, read_noise=3, black=1000, white=17000))
    curve = np.tile(np.float32(srgb.decode(np.arange(256) / 255).clip(1e-6))[:, None, None], 3)
    exposed = ((frames >= 20) & (frames <= 235)).all(axis=(0, 3))
    for name, peer in (("debevec", cv2.createMergeDebevec()), ("robertson", cv2.createMergeRobertson())):
        theirs = peer.process(list(frames), np.float32(model.exposures), curve)
        apart = np.abs(MERGES[name](frames, model).image[exposed] / theirs[exposed] - 1)
        yield [f"`{name}`", *(f"{value:.4%}" for value in np.percentile(apart, [50, 99]))]


def main() -> None:
    truth = night_scene((384, 576)) + 2e-5
    decades = np.ptp(np.log10(np.percentile(truth @ srgb.LUMINANCE, [1, 99.99])))
    header = ["merge", "RMS error", "bias", "error / sigma", "decades"]
    table(f"A scene of {decades:.2f} decades", header, merges(truth))
    table(
        "Difference from OpenCV where all frames are well exposed",
        ["merge", "median", "99%"],
        agreement(truth),
    )
