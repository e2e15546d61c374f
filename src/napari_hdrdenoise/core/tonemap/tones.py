"""What an operator decides about an image. Deciding looks only at a sample; rendering does the work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..types.option import Option
from .curve import apply_curve, apply_display
from .luminance import log_luminance, noise_floor

KEY = Option("How bright the scene's average comes out: 0.18 is mid grey, 0.05 suits night.", (0.005, 2.0))
SATURATION = Option("How much colour is kept: 1 keeps the scene's ratios, 0 gives grey.", (0.0, 1.5))


@dataclass(frozen=True)
class GlobalTones:
    """One curve for every pixel: from the luminance above `black` to the display's, with white at 1."""

    curve: Callable[[np.ndarray], np.ndarray]
    chosen: dict[str, float]  # the values of the options that can be automatic
    black: float = 0.0
    by_peak: bool = False  # map the strongest channel instead, so that no pure colour turns white

    def render(self, image: np.ndarray) -> np.ndarray:
        return apply_curve(image, self.curve, black=self.black, by_peak=self.by_peak)


@dataclass(frozen=True)
class LocalTones:
    """`display` maps a plane of natural log luminances, all finite, to the display's luminance."""

    display: Callable[[np.ndarray], np.ndarray]
    chosen: dict[str, float]
    saturation: float = 1.0

    def render(self, image: np.ndarray) -> np.ndarray:
        floor = noise_floor(image)
        return apply_display(image, self.display(log_luminance(image, floor)), floor, self.saturation)


class Tones(Protocol):
    @property
    def chosen(self) -> dict[str, float]:
        """The values of the options that can be automatic."""

    def render(self, image: np.ndarray) -> np.ndarray:
        """The picture of the image, of a reduced copy, or of another image that is to look the same."""
