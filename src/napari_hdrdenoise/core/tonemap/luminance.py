"""The log luminance that local operators work on, in which no bad pixel can disturb its neighbours."""

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..imaging.reduce import halved_around_gaps
from ..imaging.resample import resize
from ..imaging.srgb import LUMINANCE
from .curve import luminance_of
from .statistics import lit_sample, luminance_sample

_BLUE = LUMINANCE[2]


def noise_floor(image: np.ndarray) -> float:
    """The luminance below which ratios mean nothing: as far above 0 as the noise reaches below it."""
    sample = luminance_sample(image)
    noise = -np.percentile(sample, 1) if sample.size else 0.0
    darkest, brightest = np.percentile(lit_sample(image), [0.01, 99])
    return float(np.clip(max(darkest, min(noise, brightest)), 1e-36, 1e36))


def log_luminance(image: np.ndarray, floor: float) -> np.ndarray:
    """At least the floor's. Zeros, negatives, NaN and infinities take on the level around them."""
    logs = np.empty(image.shape[:2], np.float32)
    rows = image.reshape(len(image), -1)

    def work(top: int, bottom: int) -> bool:
        part = logs[top:bottom]
        _usable_luminance(rows[top:bottom], np.float32(floor), part)
        return bool(np.isnan(np.log(part, out=part).sum()))

    if any(strips(work, len(image))):
        _fill_holes(logs, np.log(floor))
    return logs


def _fill_holes(plane: np.ndarray, otherwise: float) -> None:
    holes = np.isnan(plane)
    if plane.size == 1:
        plane[holes] = otherwise
    elif holes.any():
        coarse = halved_around_gaps(plane)
        _fill_holes(coarse, otherwise)
        np.copyto(plane, resize(coarse, plane.shape), where=holes)


@kernel
def _usable_luminance(rows: np.ndarray, floor: np.float32, out: np.ndarray) -> None:
    for y in range(len(rows)):
        row, result = rows[y], out[y]
        if len(row) == len(result):
            for x in range(len(result)):
                result[x] = row[x]
        else:
            for x in range(len(result)):
                result[x] = luminance_of(row[3 * x], row[3 * x + 1], row[3 * x + 2], _BLUE)
        for x in range(len(result)):
            usable = (result[x] > 0) & (result[x] < np.inf)
            result[x] = max(result[x], floor) if usable else np.float32(np.nan)
