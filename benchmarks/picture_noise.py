"""Granados's Fig. 5: each way to a clean picture of a noisy merge, at its best setting."""

import bm3d
import cv2
import numpy as np
from skimage.restoration import denoise_nl_means

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging.metrics import ncc
from napari_hdrdenoise.core.simulate import expose, night_scene

from .harness import table

OPERATORS = {"fattal": {"beta": 0.8}, "reinhard": {"key": 0.18}}
SENSOR = hdr.Sensor(gain=6.0, read_noise=20.0, black=2048, white=16383)
TIMES = (1, 8, 64)


def best(score, start):
    """The score and its setting, by climbing in steps of 1.4 until it falls on both sides."""
    scores = {step: score(start * 1.4**step) for step in (0, 1)}
    while (top := max(scores, key=scores.get)) in (min(scores), max(scores)) and abs(top) < 6:
        step = top - 1 if top == min(scores) else top + 1
        scores[step] = score(start * 1.4**step)
    return scores[top], start * 1.4**top


def column(truth, radiance, operator, options):
    ideal, noisy = (hdr.tonemap(each, operator, **options) for each in (truth, radiance))
    level = float(np.std(noisy - ideal))

    def tuned(method, start, radii=(2, 3, 5)):
        trials = (best(lambda setting, r=radius: ncc(method(setting, r), ideal), start) for radius in radii)
        return f"{max(trials)[0]:.5f}"

    def guided(sigma, **choices):
        def method(k, radius):
            guide, strength = hdr.Radiance(radiance.image, sigma), float(np.clip(k, 0.25, 16))
            return hdr.denoise_picture(noisy, guide, strength=strength, radius=radius, **choices)

        return tuned(method, 2)

    def before(effort):
        picture = hdr.tonemap(hdr.denoise(radiance, level=effort), operator, **options)
        return f"{ncc(picture, ideal):.5f}"

    model, envelope = (hdr.estimate_sigma(radiance, curve=curve) for curve in ("model", "envelope"))
    return {
        "none": f"{ncc(noisy, ideal):.5f}",
        "bilateral (OpenCV)": tuned(lambda s, r: cv2.bilateralFilter(noisy, 2 * r + 1, s, r / 2), 4 * level),
        "non-local means (scikit-image)": tuned(
            lambda h, r: denoise_nl_means(noisy, 5, r, h, channel_axis=2), level
        ),
        "BM3D": tuned(lambda sigma, _: bm3d.bm3d_rgb(noisy, sigma), level, radii=[None]),
        "guided bilateral, stored sigma": guided(radiance.sigma),
        "guided bilateral, model's sigma": guided(model),
        "guided bilateral, envelope's sigma": guided(envelope),
        "guided bilateral, stored sigma, `min` rule": guided(radiance.sigma, channels="min"),
        "guided non-local, stored sigma": guided(radiance.sigma, method="nonlocal"),
        "guided non-local, model's sigma": guided(model, method="nonlocal"),
        "`denoise` fast, before tone mapping": before("fast"),
        "`denoise` best, before tone mapping": before("best"),
    }


def main() -> None:
    scene = night_scene()[200:584, 300:812]
    full = SENSOR.white - SENSOR.black
    truth = np.minimum(scene / np.median(scene) * 0.001, 1) * full  # 150 electrons in the longest frame
    bracket = hdr.Bracket(expose(truth, TIMES, SENSOR), TIMES, linear=True)
    radiance = hdr.merge(bracket, denoise="none", align="none", sensor=SENSOR)
    columns = [column(truth, radiance, *each) for each in OPERATORS.items()]
    rows = [(name, *(each[name] for each in columns)) for name in columns[0]]
    table("Normalised cross-correlation with the clean picture", ("denoising", *OPERATORS), rows)
