"""Granados's Fig. 5: each way to a clean picture of a noisy merge, at its best setting."""

import bm3d
import cv2
import numpy as np
from skimage.restoration import denoise_nl_means

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.metrics import ncc
from napari_hdrdenoise.core.simulate import expose, night_scene

from .harness import table

OPERATORS = {"fattal": {"beta": 0.8}, "reinhard": {"key": 0.18}}
SENSOR = hdr.Sensor(gain=6.0, read_noise=20.0, black=2048, white=16383)
TIMES = (1, 8, 64)


def best(score, start):
    """Climb in steps of a factor 1.4 until the score falls on both sides."""
    scores = {step: score(start * 1.4**step) for step in (0, 1)}
    while (top := max(scores, key=scores.get)) in (min(scores), max(scores)) and abs(top) < 6:
        step = top - 1 if top == min(scores) else top + 1
        scores[step] = score(start * 1.4**step)
    return f"{scores[top]:.4f} ({start * 1.4**top:.2g})"


def column(truth, radiance, operator, options):
    ideal, noisy = (hdr.tonemap(each, operator, **options) for each in (truth, radiance))
    level = float(np.std(noisy - ideal))

    def tuned(method, start):
        return best(lambda setting: ncc(method(setting), ideal), start)

    def guided(sigma, **choices):
        guide = hdr.Radiance(radiance.image, sigma)
        return tuned(
            lambda k: hdr.denoise_picture(noisy, guide, strength=float(np.clip(k, 0.25, 16)), **choices), 2
        )

    def before(effort):
        return f"{ncc(hdr.tonemap(hdr.denoise(radiance, level=effort), operator, **options), ideal):.4f}"

    model, envelope = (hdr.estimate_sigma(radiance, curve=curve) for curve in ("model", "envelope"))
    return {
        "none": f"{ncc(noisy, ideal):.4f}",
        "bilateral (OpenCV)": tuned(lambda sigma: cv2.bilateralFilter(noisy, 11, sigma, 2.5), 4 * level),
        "non-local means (scikit-image)": tuned(
            lambda h: denoise_nl_means(noisy, 5, 5, h, channel_axis=2), level
        ),
        "BM3D": tuned(lambda sigma: bm3d.bm3d_rgb(noisy, sigma), level),
        "guided bilateral, stored sigma": guided(radiance.sigma, method="bilateral"),
        "guided bilateral, model's sigma": guided(model, method="bilateral"),
        "guided bilateral, envelope's sigma": guided(envelope, method="bilateral"),
        "guided bilateral, stored sigma, `min` rule": guided(
            radiance.sigma, method="bilateral", channels="min"
        ),
        "guided non-local, stored sigma": guided(radiance.sigma),
        "guided non-local, model's sigma": guided(model),
        "`denoise` fast, before tone mapping": before("fast"),
        "`denoise` best, before tone mapping": before("best"),
    }


def main(scene: np.ndarray | None = None) -> None:
    scene = night_scene((256, 384)) if scene is None else scene
    full = SENSOR.white - SENSOR.black
    truth = np.minimum(scene / np.median(scene) * 0.001, 1) * full  # the longest frame gets 150 electrons
    bracket = hdr.Bracket(expose(truth, TIMES, SENSOR), TIMES, linear=True)
    radiance = hdr.merge(bracket, denoise="none", align="none", sensor=SENSOR)
    columns = [column(truth, radiance, *each) for each in OPERATORS.items()]
    rows = [(name, *(each[name] for each in columns)) for name in columns[0]]
    table(
        "Normalised cross-correlation with the clean picture (best setting)", ("denoising", *OPERATORS), rows
    )
