"""The denoiser's speed beside OpenCV's non-local means and BM3D, and its effect on stars and spots."""

from itertools import pairwise

import bm3d
import cv2
import numpy as np

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.simulate import expose, fluorescence
from napari_hdrdenoise.core.simulate.photometry import StarGrid

from .harness import enlarged, seconds, table

SENSOR = hdr.Sensor(gain=1.0, read_noise=5, black=200, white=16383)
TIMES = (1, 4, 16)


def noisy_merge(truth: np.ndarray) -> hdr.Radiance:
    return hdr.merge(hdr.Bracket(expose(truth, TIMES, SENSOR), TIMES), denoise="none")


def speed() -> None:
    small = noisy_merge(2000 * fluorescence())
    large = hdr.Radiance(
        *(enlarged(part, (3000, 4000)) for part in (small.image, small.sigma)), metadata=small.metadata
    )
    picture = np.uint8(255 * hdr.tonemap(large, "asinh"))
    crop = picture[:512, :512] / 255
    per_megapixel = {
        "fast": seconds(lambda: hdr.denoise(large, level="fast")) / 12,
        "best": seconds(lambda: hdr.denoise(large, level="best"), 2) / 12,
        "OpenCV fastNlMeansDenoising": seconds(lambda: cv2.fastNlMeansDenoising(picture, h=10), 1) / 12,
        "bm3d (on 512 x 512)": seconds(lambda: bm3d.bm3d(crop, 0.04), 1) / (crop.size / 1e6),
    }
    rows = [
        (name, f"{time:.3f}", f"{time / per_megapixel['fast']:.1f}", f"{time / per_megapixel['best']:.2f}")
        for name, time in per_megapixel.items()
    ]
    table("12 MP mono", ("denoiser", "s/MP", "over fast", "over best"), rows)


def stars() -> None:
    edges = (5, 10, 20, 30, 50, 100, np.inf)
    rows = []
    for fwhm in (2.2, 4.0):
        grid = StarGrid(fwhm=fwhm, across=80)
        truth, noisy = grid.fluxes(grid.image), noisy_merge(grid.image)
        bins = np.digitize(truth / grid.errors(noisy.sigma), edges) - 1
        for level in ("none", "fast", "best"):
            ratio = (
                grid.fluxes(noisy.image if level == "none" else hdr.denoise(noisy, level=level).image) / truth
            )
            parts = [100 * (ratio[bins == index] - 1) for index in range(len(edges) - 1)]
            rows.append(
                (
                    fwhm,
                    level,
                    *(f"{part.mean():+.1f} ± {part.std() / len(part) ** 0.5:.1f}" for part in parts),
                )
            )
    names = [f"SNR {low}-{high}".replace("-inf", " up") for low, high in pairwise(edges)]
    table("Error of the mean aperture flux, percent", ("FWHM", "level", *names), rows)


def faint_spots() -> None:
    """Gaussian spots, 3.5 pixels wide, on a photon counter's background of 10."""
    y, x = np.indices((32, 32)) - 16
    spot, aperture = np.exp(-(y**2 + x**2) / 4.5), np.tile(np.hypot(y, x) <= 4.5, (24, 24))
    rows = []
    for photons in (30, 60, 120, 240, 480):
        noisy = np.random.default_rng(0).poisson(10 + np.tile(photons * spot / spot.sum(), (24, 24)))
        images = noisy, *(hdr.denoise(noisy, level=level) for level in ("fast", "best"))
        before, *after = (image[aperture].mean() - image[~aperture].mean() for image in images)
        snr = photons / np.sqrt(photons + 10 * aperture[:32, :32].sum())
        rows.append((photons, f"{snr:.1f}", *(f"{100 * flux / before:.0f}" for flux in after)))
    table("Aperture flux that faint spots keep, percent", ("photons", "SNR", "fast", "best"), rows)


def main() -> None:
    speed()
    stars()
    faint_spots()
