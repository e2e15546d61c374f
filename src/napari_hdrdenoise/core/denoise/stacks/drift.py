"""Follow a stack's drift by whole pixels, which leaves each pixel's noise as it is."""

import numpy as np
from scipy import fft

from ...compute.lazy import Area
from ...imaging.filters import blur, gaussian_taps
from ...imaging.planes import busiest_window
from ..planes import Noisy

_SIDE = 256  # of the window that is followed
_FARTHEST = 32  # pixels
_CLEAR = 6  # standard deviations: a lower peak may be chance
_FINE, _COARSE = gaussian_taps(1.0, 3), gaussian_taps(5.0, 12)


def steadied(images: list[Noisy], depths: tuple[int, ...]) -> tuple[list[Noisy], list[Area]]:
    """A window's planes on one larger canvas where the scene stands still, and where each lies on it."""
    height, width = images[0].image.shape[:2]
    drift = _drift(images, depths)
    starts, room = drift.max(axis=0) - drift, np.ptp(drift, axis=0)
    boxes = [np.s_[top : top + height, left : left + width] for top, left in starts.tolist()]
    if not room.any():
        return images, boxes
    moved = []
    for image, start in zip(images, starts, strict=True):
        pads = [*zip(start, room - start, strict=True), (0, 0)][: image.image.ndim]
        mirrored = (np.pad(part, pads, "reflect") for part in image[:3])
        moved.append(Noisy(*mirrored, np.pad(image.clipped, pads, constant_values=True)))  # type: ignore[call-arg]
    return moved, boxes


def _drift(images: list[Noisy], depths: tuple[int, ...]) -> np.ndarray:
    """(N, 2): how far each plane's scene lies from the middle one's. Each axis has a drift of its own."""
    drift = np.zeros((*depths, 2), int)
    if len(images) > 1:
        middle = images[int(np.ravel_multi_index([depth // 2 for depth in depths], depths))]
        box = busiest_window(middle.image, _SIDE)
        details = np.array([_detail(image.image[box], image.blank[box]) for image in images])
        details = details.reshape(*depths, *details.shape[1:])
        for axis in np.flatnonzero(np.array(depths) > 1):
            others = tuple(other for other in range(len(depths)) if other != axis)
            drift += np.expand_dims(_shifts(details.sum(axis=others)), others)
    return drift.reshape(-1, 2)


def _detail(image: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Without the finest, which is noise and the camera's own pattern, or the coarsest, which is lighting."""
    known = np.atleast_3d(~blank).all(axis=2)
    plane = np.where(known, np.atleast_3d(image).mean(axis=2), np.float32(0))
    plane = np.where(known, plane - plane.sum() / max(np.count_nonzero(known), 1), np.float32(0))
    plane /= np.abs(plane).max() or 1  # in any unit, its square must fit a float32
    return blur(plane, _FINE) - blur(plane, _COARSE)


def _shifts(details: np.ndarray) -> np.ndarray:
    reach = [min(_FARTHEST, side // 4) for side in details.shape[1:]]
    size = [
        fft.next_fast_len(side + far, real=True) for side, far in zip(details.shape[1:], reach, strict=True)
    ]
    spectra = fft.rfft2(details, size)
    scores = fft.irfft2(spectra * spectra[len(details) // 2].conj(), size)
    near = np.roll(scores, reach, (1, 2))[:, : 2 * reach[0] + 1, : 2 * reach[1] + 1]
    peaks = np.column_stack(np.unravel_index(near.reshape(len(near), -1).argmax(axis=1), near.shape[1:]))
    clear = near.max(axis=(1, 2)) > _CLEAR * scores.std(axis=(1, 2))
    return (peaks - reach) * clear[:, None]
