"""A result that is made band by band, so that it can go to a file without ever being whole in memory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..compute.parallel import strips
from .radiance import Radiance
from .sensor import Sensor

Fill = Callable[[int, int, np.ndarray, np.ndarray], None]  # (top, bottom, those rows' image, and sigma)


@dataclass(frozen=True, eq=False)
class BandedRadiance:
    """A `Radiance` whose (Y, X, 3) image and sigma are demosaiced only when they are asked for."""

    flags: np.ndarray
    height: int  # of a band
    fill: Fill
    sensor: Sensor | None = None
    unit: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.flags.shape, 3)

    def each(self, take: Callable[[int, np.ndarray, np.ndarray], None]) -> None:
        """Call ``take(top, image, sigma)`` for every band, from several threads."""

        def work(top: int, bottom: int) -> None:
            image, sigma = np.empty((2, bottom - top, *self.shape[1:]), np.float32)
            self.fill(top, bottom, image, sigma)
            take(top, image, sigma)

        strips(work, len(self.flags), self.height)


def whole(result: Radiance | BandedRadiance) -> Radiance:
    if isinstance(result, Radiance):
        return result
    image, sigma = np.empty(result.shape, np.float32), np.empty(result.shape, np.float32)
    strips(lambda top, end: result.fill(top, end, image[top:end], sigma[top:end]), len(image), result.height)
    return Radiance(
        image, sigma, flags=result.flags, sensor=result.sensor, unit=result.unit, metadata=result.metadata
    )
