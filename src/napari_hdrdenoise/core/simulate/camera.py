"""From light to stored numbers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..types.sensor import Sensor

_FULL_SCALE = 65535


def expose(
    radiance: np.ndarray,
    exposures: Sequence[float] | np.ndarray,
    sensor: Sensor,
    *,
    seed: int = 0,
    mosaic: ArrayLike | None = None,
) -> np.ndarray:
    """Photograph a scene once for each exposure, with photon noise, read noise and clipping.

    Parameters
    ----------
    radiance
        ``(Y, X)`` or ``(Y, X, colours)``, in DN per unit of exposure.
    sensor
        With no gain there is no photon noise. Its read noise includes the rounding, as in `Sensor`.
    mosaic
        A 2-D pattern of colour indices: each pixel then sees one colour of `radiance`.

    Returns
    -------
    uint16 frames, one for each exposure.
    """
    random = np.random.default_rng(seed)
    light = np.maximum(radiance if mosaic is None else _through_filter(radiance, np.asarray(mosaic)), 0)
    white = _FULL_SCALE if sensor.white is None else min(sensor.white, _FULL_SCALE)
    analogue_noise = np.sqrt(max((sensor.read_noise or 0) ** 2 - 1 / 12, 0))  # rounding adds the 1/12
    frames = np.empty((len(exposures), *light.shape), np.uint16)
    for frame, exposure in zip(frames, exposures, strict=True):
        signal = np.minimum(light * float(exposure), 100 * _FULL_SCALE)  # in the Poisson sampler's range
        if sensor.gain:
            signal = sensor.gain * random.poisson(signal / sensor.gain)
        signal = signal + random.normal(sensor.black or 0, analogue_noise, light.shape)
        frame[:] = np.clip(np.rint(signal), 0, white)
    return frames


def _through_filter(colours: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    height, width = pattern.shape
    seen = np.empty(colours.shape[:2], colours.dtype)
    for (y, x), colour in np.ndenumerate(pattern):
        seen[y::height, x::width] = colours[y::height, x::width, colour]
    return seen
