"""What all tiles of an image share, measured on a sample of it."""

from dataclasses import dataclass

import numpy as np

from ..imaging.planes import patches_at, sample_corners
from ..noise.between_planes import CLEARLY
from ..noise.spectrum import Spectra, channel_axes, coarser, spectra_of_image, white_level
from .stabilise import Stabiliser, fit_stabiliser

SCALES = 3
_PATCHES, _FEWEST = 6000, 50
_TEXTURE = 2  # times a stated variance: such a spectrum is the scene's, and even its shape is no guide
_LIT = 2  # photons for each pixel
# Spectra are measured where the scene is flat. Compression errs more elsewhere, above all in colour,
# while in one image alone some texture counts as noise.
_BRIGHTNESS_FACTOR, _COLOUR_FACTOR, _BLIND_FACTOR = 1.15, 1.5, 0.8


@dataclass(frozen=True, eq=False)
class Plan:
    curve: Stabiliser
    rotation: np.ndarray  # from planes to channels, of which the first holds most of the scene
    spectra: list[np.ndarray]  # (C, 8, 8) for each scale
    # From channels to the views in which sources get their light back, if others. Its transpose undoes it.
    views: np.ndarray | None = None
    colours: int | None = None  # in a stack's window: the channels that hold its mean


def make_plan(
    planes: list[np.ndarray],
    sigmas: list[np.ndarray],
    unusable: list[np.ndarray],
    spectra: Spectra,
    noise: list[np.ndarray] | None = None,
    *,
    stated: bool = False,
) -> Plan:
    """`noise` is that of each plane without its scene, in sigmas, or NaN where that is not known.

    A sigma that is `stated`, and not measured from these planes, bounds the noise that they seem to show.
    """
    corners = sample_corners(planes[0].shape, _PATCHES)
    values, errors, masks = (
        np.stack([patches_at(plane, corners) for plane in part]) for part in (planes, sigmas, unusable)
    )
    usable = np.count_nonzero(masks, axis=(2, 3)) == 0
    for at in np.flatnonzero(~usable.any(axis=1)):  # no patch is whole, so single pixels must do
        values[at], errors[at] = (
            np.resize(part[at][~unusable[at]], values[at].shape) for part in (planes, sigmas)
        )
        usable[at] = True
    curve = fit_stabiliser(values, errors, usable)
    whole = usable.all(axis=0)
    values, errors = (part[:, whole].reshape(len(planes), -1, 64) for part in (values, errors))
    stable, variance = curve.apply(values, errors)
    sample = (stable / np.sqrt(variance.mean(axis=2, keepdims=True) + 1e-3)).reshape(len(planes), -1, 8, 8)

    rotation = channel_axes(len(planes))
    if spectra is None:
        # Among patches of a few photons the flattest are merely the lucky ones, so those say nothing.
        lit = np.mean((errors / curve.units) ** 2, axis=2) > _LIT
        spectra = _blind_spectra(sample[:, lit.all(axis=0)])
        if noise is not None:
            alone = np.stack([patches_at(plane, corners[whole][lit.all(axis=0)]) for plane in noise])
            alone = alone[:, np.isfinite(alone).all(axis=(0, 2, 3))]
            cleaner = _blind_spectra(alone) if alone.shape[1] >= _FEWEST else spectra
            spectra = cleaner if np.mean(spectra) > CLEARLY * np.mean(cleaner) else spectra
        if stated and (excess := float(np.mean(spectra))) > CLEARLY:
            spectra = 1.0 if excess > _TEXTURE else spectra / excess
    if isinstance(spectra, float | int):
        rotation, spectra = _principal_axes(sample), np.full((len(planes), 8, 8), spectra)
    else:
        spectra = np.concatenate([_BRIGHTNESS_FACTOR * spectra[:1], _COLOUR_FACTOR * spectra[1:]])
    scales = [np.ascontiguousarray(spectra, np.float32)]
    while len(scales) < SCALES:
        scales.append(coarser(scales[-1]))
    return Plan(curve, np.ascontiguousarray(rotation, np.float32), scales)


def _blind_spectra(sample: np.ndarray) -> np.ndarray | float:
    if sample.shape[1] < _FEWEST:
        return 1.0
    spectra = spectra_of_image(np.einsum("kc,c...->k...", channel_axes(len(sample)), sample))
    return white_level(spectra) or _BLIND_FACTOR * spectra


def _principal_axes(patches: np.ndarray) -> np.ndarray:
    """The rotation of the planes that puts most of the scene's edges into the first."""
    quarters = patches.reshape(*patches.shape[:2], 2, 4, 2, 4).mean(axis=(3, 5), dtype=float)
    edges = np.concatenate(
        [np.diff(quarters, axis=axis).reshape(len(patches), -1) for axis in (2, 3)], axis=1
    )
    edges /= np.sqrt(1 + (edges**2).sum(axis=0) / 9)  # a few strong edges must not decide
    axes = np.linalg.eigh(np.einsum("ap,bp->ab", edges, edges))[1].T[::-1]
    return axes * np.sign(axes[0].sum() or 1)  # so that stars are peaks
