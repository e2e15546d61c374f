"""What all tiles of an image share, measured on a sample of it."""

from dataclasses import dataclass

import numpy as np

from ..compute.parallel import run
from .layout import Plane, sample_corners
from .spectrum import Spectra, channel_axes, coarser, spectra_of_image
from .stabilise import Stabiliser, stabiliser

_SCALES = 3
_PATCHES = 6000
# Spectra are measured where the scene is flat. Compression errs more elsewhere, above all in colour,
# while in one image alone some texture counts as noise.
_BRIGHTNESS_FACTOR, _COLOUR_FACTOR, _BLIND_FACTOR = 1.15, 1.5, 0.8


@dataclass(frozen=True, eq=False)
class Plan:
    curves: list[Stabiliser]  # for each plane
    rotation: np.ndarray  # from planes to channels, of which the first holds most of the scene
    spectra: list[np.ndarray]  # (C, 8, 8) for each scale


def make_plan(
    image: np.ndarray, sigma: np.ndarray, planes: list[Plane], spectra: Spectra, strength: float
) -> Plan:
    corners = sample_corners(planes[0], _PATCHES)

    def measure(plane: Plane) -> tuple[Stabiliser, np.ndarray]:
        where = plane.patches(corners)
        values, errors = run(where.of, (image, sigma))
        curve = stabiliser(values, errors)
        variance = np.zeros((len(corners), 64), np.float32)
        stable = curve.apply(values, errors, Plane(64 * np.arange(len(corners)), np.arange(64)), variance)
        return curve, stable / np.sqrt(np.maximum(variance.mean(axis=1, keepdims=True), 1))

    curves, patches = zip(*run(measure, planes), strict=True)
    sample = np.reshape(patches, (len(planes), -1, 8, 8))

    if isinstance(spectra, float | int):
        rotation, spectra = _principal_axes(sample), np.full((len(planes), 8, 8), spectra)
    else:
        rotation = channel_axes(len(planes))
        if spectra is None:
            spectra = _BLIND_FACTOR * spectra_of_image(np.einsum("kc,c...->k...", rotation, sample))
        spectra = np.concatenate([_BRIGHTNESS_FACTOR * spectra[:1], _COLOUR_FACTOR * spectra[1:]])
    scales = [np.ascontiguousarray(spectra * strength**2, np.float32)]
    while len(scales) < _SCALES:
        scales.append(coarser(scales[-1]))
    return Plan(list(curves), np.ascontiguousarray(rotation, np.float32), scales)


def _principal_axes(patches: np.ndarray) -> np.ndarray:
    """The rotation of the planes that puts most of the scene's edges into the first."""
    quarters = patches.reshape(len(patches), -1, 2, 4, 2, 4).mean(axis=(3, 5), dtype=float)
    edges = np.concatenate(
        [np.diff(quarters, axis=axis).reshape(len(patches), -1) for axis in (2, 3)], axis=1
    )
    edges /= np.sqrt(1 + (edges**2).sum(axis=0) / 9)  # a few strong edges must not decide
    axes = np.linalg.eigh(np.einsum("ap,bp->ab", edges, edges))[1].T[::-1]
    return axes * np.sign(axes[0].sum() or 1)  # so that stars are peaks
