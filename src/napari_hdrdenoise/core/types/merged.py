"""What every merge method returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Merged:
    """Radiance on the sensor's own grid, as a signal of the shortest exposure. Still a mosaic, if it was."""

    image: np.ndarray
    sigma: np.ndarray
    flags: np.ndarray  # (Y, X)
    misfit: float = 0.0  # the share of the signal by which matched frames still err, beyond `sigma`
    warnings: tuple[str, ...] = ()
