"""Minewaki's experiment on scikit-image's Hubble deep field, in grey: gamma 3, sigma 8, 8 bits."""

import numpy as np
from skimage import color, data
from skimage.restoration import denoise_nl_means

import napari_hdrdenoise as hdr
from napari_hdrdenoise.core.imaging.metrics import psnr

from .harness import table

CURVE = {"gamma": 3, "white": 255}


def main() -> None:
    clean = np.rint(255 * color.rgb2gray(data.hubble_deep_field())).astype(np.uint8)
    noisy = np.clip(np.rint(np.random.default_rng(0).normal(clean, 8)), 0, 255).astype(np.uint8)
    ideal, observed = (hdr.tonemap(each, "gamma", **CURVE) for each in (clean, noisy))

    def best_means(picture, strengths):
        """scikit-image's, at the best of these strengths."""
        return f"{max(psnr(denoise_nl_means(picture, 5, 5, h), ideal) for h in strengths):.2f}"

    own = max(
        psnr(
            hdr.denoise_picture(
                observed, hdr.Radiance(noisy, np.full(noisy.shape, 8)), method="nonlocal", strength=k
            ),
            ideal,
        )
        for k in (1, 2, 3, 4, 6)
    )
    rows = [
        ("none", f"{psnr(observed, ideal):.2f}", best_means(observed, (0.08, 0.11, 0.15, 0.2)), f"{own:.2f}")
    ]
    for name, options in {
        "measured": {"method": "measured", "clean": clean, "sigma": 8},
        "modelled": {"method": "modelled", "clean": clean, "sigma": 8},
        "blind": {"sigma": 8},
        "blind, sigma estimated": {},
    }.items():
        alone, smoothed = (hdr.compensate_bias(noisy, smoothing=k, **CURVE, **options) for k in (0, 1))
        means = best_means(alone, (0.01, 0.015, 0.02, 0.03))
        rows.append((name, f"{psnr(alone, ideal):.2f}", means, f"{psnr(smoothed, ideal):.2f}"))
    table("PSNR in dB", ("compensation", "alone", "then scikit-image's non-local means", "then ours"), rows)
