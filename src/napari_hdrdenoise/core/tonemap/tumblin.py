"""Tumblin and Rushmeier's brightness matching, as revised by Tumblin, Hodgins and Guenter (1999)."""

from typing import Annotated

import numpy as np

from ..types.option import Option
from .statistics import lit_sample
from .tones import GlobalTones

_ADAPTATIONS = (1e-4, 100.0)
_ADAPTATION = Option("The scene's average luminance in cd/m²: 0.01 is moonlight, 100 a room.", _ADAPTATIONS)

_DISPLAY_ADAPTATION, _DISPLAY_PEAK = 20.0, 100.0  # cd/m²
_DISPLAY_CONTRAST = 100.0


def tumblin_rushmeier(
    image: np.ndarray, *, adaptation: Annotated[float | None, _ADAPTATION] = None
) -> GlobalTones:
    """Perceptual: matches the brightness that a viewer would feel, so a dim scene looks dim and soft."""
    logs = np.log(lit_sample(image))
    average = np.exp(logs.mean())
    if adaptation is None:  # the one at which the highlights just reach white
        candidates = np.geomspace(*_ADAPTATIONS, 200)
        highlights = np.exp(np.percentile(logs, 99.9)) / average
        adaptation = float(np.interp(1, _display(highlights, candidates), candidates))
    return GlobalTones(
        lambda luminance: _display(luminance / average, adaptation), {"adaptation": adaptation}
    )


def _display(relative: np.ndarray, adaptation: float | np.ndarray) -> np.ndarray:
    exponent = _sensitivity(adaptation) / _sensitivity(_DISPLAY_ADAPTATION)
    dimming = np.sqrt(_DISPLAY_CONTRAST) ** (exponent - 1)
    return dimming * _DISPLAY_ADAPTATION / _DISPLAY_PEAK * relative**exponent


def _sensitivity(adaptation: float | np.ndarray) -> np.ndarray:
    """Stevens's exponent of brightness, up to 100 cd/m², above which it stays the same."""
    return 1.855 + 0.4 * np.log10(adaptation + 2.3e-5)
