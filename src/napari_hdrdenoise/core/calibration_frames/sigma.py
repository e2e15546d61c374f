"""What calibration frames add to a merge's sigma."""

from typing import Any

import numpy as np

from ..imaging.filters import blur, gaussian_taps
from ..noise.model import FrameModel
from . import Corrections
from .masters import typical


def add_calibration_errors(
    image: np.ndarray,
    sigma: np.ndarray,
    corrections: Corrections,
    model: FrameModel,
    still: bool,
    star_field: bool,
) -> None:
    """Change the sigma in place. The merge gave it for a pixel of typical sensitivity and dark current.

    A master's own noise is the same in every frame, and so does not average out unless the frames moved.
    The maps are taken where the reference frame has them.
    """
    exposures, (read, gain) = model.exposures, model.variance[:, :2].T
    weights = exposures**2 / (read + gain * exposures * max(typical(image), 0))
    shares = weights / weights.sum() / exposures  # of each frame's signal in the sky's radiance
    read_only, per_signal = float(np.sum(shares**2 * read)), float(np.sum(shares**2 * gain * exposures))

    def summed(factors: np.ndarray | float) -> float:
        parts = shares * factors
        return float(parts.sum() ** 2 if still else np.sum(parts**2))

    last = corrections.floors[-1]
    masters = {"bias": last.of_bias, "dark": last.of_dark}
    counts = {kind: master.count for kind, master in masters.items() if master}
    # Each frame's dark current, in terms of the longest frame's master.
    seconds = [floor.share * ((floor.of_dark and floor.of_dark.seconds) or 1) for floor in corrections.floors]
    dark_shares = np.array(seconds) * last.share / seconds[-1]
    parts = {
        "bias": 1 - dark_shares * ("dark" in counts),
        "dark": dark_shares,
    }  # of each master in each frame
    parts = {kind: part / np.sqrt(counts[kind]) for kind, part in parts.items() if kind in counts}
    # The measured read noise holds the masters' too, as far as it did not cancel between frames.
    held: Any
    if corrections.read_noise_known or len(exposures) == 1:
        held = 0
    elif still and not star_field:
        ratio = exposures[0] / exposures[1]
        held = sum((part[0] - part[1] * ratio) ** 2 for part in parts.values()) / (1 + ratio**2)
    else:
        held = sum(part**2 for part in parts.values())
    own = read / (1 + held)
    added = np.float32(own.min() * sum(map(summed, parts.values())) - np.sum(shares**2 * (read - own)))
    if last.dark is not None:
        excess = _like(image, np.nan_to_num(last.dark - np.float32(typical(last.dark))))
        warm = np.maximum(excess - 2 * np.sqrt(own.min()) * model.full, 0)
        added = added + warm * np.float32(
            gain[-1] / model.full * (np.sum(shares**2 * dark_shares) + summed(parts["dark"]))
        )

    variance = sigma**2
    if corrections.flat is not None:
        flat = _like(image, corrections.flat)
        read_share = read_only / (read_only + per_signal * np.maximum(image, 0))
        variance *= read_share / flat**2 + (1 - read_share) / flat
        flat_signal = flat * np.float32(corrections.flat_level / model.full)
        flat_error = (gain[-1] * flat_signal + read[-1]) / flat_signal**2 / corrections.flat_count
        added = added / flat**2 + image**2 * flat_error * summed(exposures)
    np.sqrt(np.maximum(variance + added, variance / 2), out=sigma, casting="same_kind")


def _like(image: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A map of the sensor, spread as demosaicing spread the frames if they were stacked in colour."""
    return blur(values, gaussian_taps(0.8, 2))[..., None] if image.ndim > values.ndim else values
