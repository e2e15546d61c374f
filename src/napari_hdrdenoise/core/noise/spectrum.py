"""How the noise spreads over the DCT's frequencies, when compression, demosaicing or resampling shaped it."""

from itertools import pairwise

import numpy as np
from scipy.fft import dctn

from ..imaging.planes import patches_at, planes_of, sample_corners
from ..types.frame_source import FrameSource
from .model import FrameModel

# The noise's variance at each frequency, over the sigma's square: (C, 8, 8) along `channel_axes`; one number
# for white noise that is independent between channels; or None if it must be measured from the image.
Spectra = np.ndarray | float | None

FREQUENCY = np.add.outer(np.arange(8), np.arange(8))
STRUCTURE = (FREQUENCY > 0) & (FREQUENCY <= 5)  # where a scene shows before it does anywhere else
NOISE = FREQUENCY > 5
FINEST = FREQUENCY > 11  # where not even a bright texture shows
_FLAT_SHARE = 0.2
_STRATA = 8
_STEEPEST = 1.2  # from one low frequency to the next lower: more than this is the scene
_WHITE = 1.25  # variances within this factor count as equal
_PATCHES = 24_000
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def energies(patches: np.ndarray) -> np.ndarray:
    """The squared DCT of (..., 8, 8) patches, indexed [horizontal, vertical] as the kernels do."""
    return dctn(patches, axes=(-2, -1), norm="ortho").swapaxes(-2, -1) ** 2


def flattest(score: np.ndarray, share: float) -> np.ndarray:
    """The indices of the lowest scores."""
    return np.argsort(score)[: max(int(share * len(score)), 1)]


def channel_axes(channels: int) -> np.ndarray:
    """Brightness and two colour differences, which compression and demosaicing treat apart."""
    return _OPPONENT if channels == 3 else np.eye(channels)


def spectra_of_image(patches: np.ndarray) -> np.ndarray:
    """(C, 8, 8) variances from (C, P, 8, 8) stabilised patches, whose first channel is the brightness."""
    # Each brightness gives an estimate. Texture raises some, and areas cut off at black or white lower a few.
    strata = np.array_split(
        np.argsort(patches[0].mean(axis=(1, 2))), max(min(_STRATA, patches.shape[1] // 200), 1)
    )
    spectra = []
    for energy in energies(patches):
        estimates = np.array([_flat_spectrum(energy[stratum]) for stratum in strata])
        calm = np.argsort(estimates[:, STRUCTURE].sum(axis=1))[len(strata) // 8 : len(strata) // 2 + 1]
        spectrum = estimates[calm].mean(axis=0)
        for u, v in sorted(np.argwhere(FREQUENCY <= 4).tolist(), key=sum, reverse=True):
            spectrum[u, v] = min(spectrum[u, v], _STEEPEST * np.sqrt(spectrum[u + 1, v] * spectrum[u, v + 1]))
        spectra.append(spectrum)
    return np.array(spectra, np.float32)


def _flat_spectrum(energy: np.ndarray) -> np.ndarray:
    score = energy[:, STRUCTURE].sum(axis=1)
    spectrum = energy[flattest(score, _FLAT_SHARE)].mean(axis=0)
    for u, v in np.argwhere(STRUCTURE):  # a coefficient must not take part in its own choice
        spectrum[u, v] = energy[flattest(score - energy[:, u, v], _FLAT_SHARE), u, v].mean()
    return spectrum


def spectra_between_frames(frames: FrameSource, model: FrameModel) -> np.ndarray | None:
    """The same from the differences between registered frames, in which the scene cancels."""
    corners = sample_corners(frames.shape[1:], max(_PATCHES // len(frames), 1000))
    signals = [
        model.signal(np.stack([patches_at(plane, corners) for plane in planes_of(frame)]), 0)
        for frame in frames
    ]
    found = []
    for pair, (short, long) in enumerate(pairwise(signals)):
        ratio = model.exposures[pair + 1] / model.exposures[pair]
        usable = (long.max(axis=(0, 2, 3)) < model.fade[pair + 1, 0]) & (short.min(axis=(0, 2, 3)) > 0)
        level = long[:, usable].mean(axis=(2, 3), keepdims=True)
        sigma = np.sqrt(model.noise(level / ratio, pair) + model.noise(level, pair + 1) / ratio**2)
        differences = (short[:, usable] - long[:, usable] / ratio) / sigma
        texture = (long[:, usable] / ratio / sigma).var(axis=(2, 3)).sum(axis=0)
        # The merge rests on well-lit samples, and compression leaves more of their noise.
        lit = flattest(-level.sum(axis=0).ravel(), 0.5)
        found.append(differences[:, lit[flattest(texture[lit], 0.5)]])
    if sum(part.shape[1] for part in found) < 50:
        return None
    energy = energies(
        np.einsum("kc,c...->k...", channel_axes(len(signals[0])), np.concatenate(found, axis=1))
    )
    total = energy[..., FREQUENCY > 0].sum(axis=(0, 2))
    spectra = energy[:, total <= 3 * np.median(total)].mean(axis=1)  # the rest moved
    spectra[:, 0, 0] = np.minimum(
        spectra[:, 0, 0], spectra[:, 0, 1] + spectra[:, 1, 0]
    )  # it holds the curve's misfit
    return spectra.astype(np.float32)


def coarser(spectra: np.ndarray) -> np.ndarray:
    """The spectra after halving the image, whose frequencies are the lower half of these."""
    half = np.arange(8) // 2
    return np.ascontiguousarray(spectra[:, half[:, None], half])


def white_level(spectra: np.ndarray) -> float | None:
    """The variance of (C, 8, 8) spectra if they are level, and alike in all channels.

    Whatever shapes noise takes most from the highest frequencies. The lowest hold the scene.
    """
    middle = spectra[:, (FREQUENCY >= 4) & (FREQUENCY <= 7)].mean(axis=1)
    high = spectra[:, FREQUENCY > 7].mean(axis=1)
    return float(middle.mean()) if middle.max() <= _WHITE * high.min() else None
