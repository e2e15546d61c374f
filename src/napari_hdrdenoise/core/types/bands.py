"""A result that is made band by band, so that it can go to a file without ever being whole in memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..compute.parallel import strips
from .radiance import Radiance

Fill = Callable[[int, int, np.ndarray, np.ndarray], None]  # (top, bottom, those rows' image, and sigma)


@dataclass(frozen=True, eq=False)
class Bands:
    """The (Y, X, 3) image and sigma of a mosaic that is yet to be demosaiced."""

    flags: np.ndarray
    height: int  # of a band
    fill: Fill

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.flags.shape, 3)

    def whole(self) -> tuple[np.ndarray, np.ndarray]:
        image, sigma = np.empty(self.shape, np.float32), np.empty(self.shape, np.float32)
        strips(lambda top, end: self.fill(top, end, image[top:end], sigma[top:end]), len(image), self.height)
        return image, sigma

    def each(self, take: Callable[[int, np.ndarray, np.ndarray], None]) -> None:
        """Call ``take(top, image, sigma)`` for every band, from several threads."""

        def work(top: int, bottom: int) -> None:
            image, sigma = np.empty((2, bottom - top, *self.shape[1:]), np.float32)
            self.fill(top, bottom, image, sigma)
            take(top, image, sigma)

        strips(work, len(self.flags), self.height)


@dataclass(frozen=True, eq=False)
class BandedRadiance:
    bands: Bands
    rest: Radiance  # all but the arrays, for which it has one pixel

    def whole(self) -> Radiance:
        image, sigma = self.bands.whole()
        return replace(self.rest, image=image, sigma=sigma, flags=self.bands.flags)
