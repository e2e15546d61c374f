"""The global operator of Reinhard, Stark, Shirley and Ferwerda, "Photographic tone reproduction" (2002)."""

from typing import Annotated

import numpy as np

from ..errors import InputError
from .curve import apply_curve
from .options import Option
from .statistics import BRIGHTEST, luminance_sample

_KEY = Option("How bright the scene's average comes out: 0.18 is mid grey, 0.05 suits night.", (0.005, 2.0))
_WHITE = Option("The luminance that becomes white, in the image's unit.")


def reinhard(
    image: np.ndarray,
    *,
    key: Annotated[float | None, _KEY] = None,
    white: Annotated[float | None, _WHITE] = None,
) -> np.ndarray:
    """Photographic: keeps the contrast of shadows and mid-tones, and rolls off the highlights.

    ``L (1 + L / W²) / (1 + L)``, where L and W are the luminance and `white` in units of the
    log-average over `key`.
    """
    if white is not None and white <= 0:
        raise InputError(f"white must be above 0, not {white:g}.")
    sample = luminance_sample(image)
    lit = sample[sample > 0] if (sample > 0).any() else np.ones(1)
    logs = np.log(lit)
    scale = (_automatic_key(logs) if key is None else key) / np.exp(logs.mean())
    # A white below 1 would expand the contrast of a scene that already fits the display.
    burn = max(scale * np.percentile(lit, BRIGHTEST), 1.0) if white is None else max(scale * white, 1e-30)

    def curve(luminance: np.ndarray) -> np.ndarray:
        scaled = scale * luminance
        return scaled * (1 + scaled / burn / burn) / (1 + scaled)

    return apply_curve(image, curve)


def _automatic_key(logs: np.ndarray) -> float:
    """Mid grey, moved by up to two stops towards where the average lies within the scene's range."""
    low, high = np.percentile(logs, [5, 99.9])  # the darkest are noise; the brightest are small lamps
    # A scene of under two stops is neither low-key nor high-key.
    position = (2 * logs.mean() - low - high) / max(high - low, np.log(4))
    return 0.18 * 4 ** float(np.clip(position, -1, 1))
