"""Reinhard, Stark, Shirley and Ferwerda, "Photographic tone reproduction" (2002): global and local."""

from typing import Annotated

import numpy as np

from ..compute.parallel import strips
from ..errors import InputError
from ..imaging.reduce import grid_sample
from ..imaging.resample import gaussian_blur
from ..types.option import Option
from .statistics import BRIGHTEST, lit_sample
from .tones import KEY, GlobalTones, LocalTones

_WHITE = Option("The luminance that becomes white, in the image's unit.")
_SHARPENING = Option("Higher values sharpen the edges of lights more, and bring halos.", (1.0, 16.0))
_THRESHOLD = Option("The contrast that ends a pixel's surround. Higher gives more detail.", (0.01, 0.5))

_SCALES = 1.6 ** np.arange(9)  # pixels, in an image of the size below
_NOMINAL_SIDE = 1024


def reinhard(
    image: np.ndarray,
    *,
    key: Annotated[float | None, KEY] = None,
    white: Annotated[float | None, _WHITE] = None,
) -> GlobalTones:
    """Photographic: keeps the contrast of shadows and mid-tones, and rolls off the highlights.

    ``L (1 + L / W²) / (1 + L)``, where L and W are the luminance and `white` in units of the
    log-average over `key`.
    """
    if white is not None and white <= 0:
        raise InputError(f"white must be above 0, not {white:g}.")
    lit = lit_sample(image)
    logs = np.log(lit)
    key = automatic_key(logs) if key is None else key
    scale = key / np.exp(logs.mean())
    # A white below 1 would expand the contrast of a scene that already fits the display.
    burn = max(scale * np.percentile(lit, BRIGHTEST), 1.0) if white is None else max(scale * white, 1e-30)
    return GlobalTones(
        lambda luminance: _roll_off(scale * luminance, burn), {"key": key, "white": burn / scale}
    )


def reinhard_local(
    image: np.ndarray,
    *,
    key: Annotated[float | None, KEY] = None,
    sharpening: Annotated[float, _SHARPENING] = 8.0,
    threshold: Annotated[float, _THRESHOLD] = 0.05,
) -> LocalTones:
    """Photographic, with dodging and burning: keeps the texture of highlights.

    ``L / (1 + V)``, where V is the mean of L over the largest surround without a strong contrast.
    """
    sample = np.log(lit_sample(image))
    key = automatic_key(sample) if key is None else key

    def display(logs: np.ndarray) -> np.ndarray:
        scaled = _exposed(logs, float(np.log(key) - sample.mean()))
        return scaled / (1 + _surround(scaled, 2**sharpening * key, threshold))

    return LocalTones(display, {"key": key})


def automatic_key(logs: np.ndarray) -> float:
    """Mid grey, moved by up to two stops towards where the average lies within the scene's range."""
    low, high = np.percentile(logs, [5, 99.9])  # the darkest are noise; the brightest are small lamps
    # A scene of under two stops is neither low-key nor high-key.
    position = (2 * logs.mean() - low - high) / max(high - low, np.log(4))
    return 0.18 * 4 ** float(np.clip(position, -1, 1))


def photographic(logs: np.ndarray, key: float) -> np.ndarray:
    """The global operator, in place, for log luminances that are known only up to a constant."""
    sample = grid_sample(logs)
    shift = float(np.log(key) - sample.mean(dtype=float))
    burn = max(float(_exposed(np.percentile(sample, [BRIGHTEST]), shift)[0]), 1.0)

    def work(top: int, bottom: int) -> None:
        logs[top:bottom] = _roll_off(_exposed(logs[top:bottom], shift), burn)

    strips(work, len(logs))
    return logs


def _exposed(logs: np.ndarray, shift: float) -> np.ndarray:
    return np.exp(np.minimum(logs + shift, 25))  # far above white, and far below overflow


def _roll_off(scaled: np.ndarray, burn: float) -> np.ndarray:
    return scaled * (1 + scaled / burn / burn) / (1 + scaled)


def _surround(scaled: np.ndarray, damping: float, threshold: float) -> np.ndarray:
    # The paper's profile at scale s is a Gaussian with a standard deviation of s / 4.
    means = (gaussian_blur(scaled, scale / 4 * max(scaled.shape) / _NOMINAL_SIDE) for scale in _SCALES)
    centre = next(means)
    surround, even = centre.copy(), np.ones(scaled.shape, bool)
    for scale, wider in zip(_SCALES.tolist(), means, strict=False):
        even &= np.abs(centre - wider) < threshold * (damping / scale**2 + centre)
        np.copyto(surround, centre, where=even)
        centre = wider
    return surround
