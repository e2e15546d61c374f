"""A star field around an emission nebula."""

import numpy as np

from .drawing import coordinates, patch, soft_step, texture

_SKY = 4e-5
_SEEING = 2.2  # the width of the Moffat profile, pixels


def star_field(shape: tuple[int, int] = (768, 1024), seed: int = 0) -> np.ndarray:
    """Mono float32 radiance: sky at 4e-5, a nebula whose core nears 0.3, and stars up to 1."""
    random = np.random.default_rng(seed)
    sky = _SKY + _nebula(shape, random)
    count = max(shape[0] * shape[1] // 700, 4)
    # Each magnitude has about twice the stars of the one before.
    peaks = np.minimum(4e-5 * random.random(count) ** -1.35, 0.6)
    peaks[:3] = 1.0, 0.3, 0.1
    for peak, (y, x) in zip(peaks, random.random((count, 2)) * shape, strict=True):
        reach = _SEEING * (peak / (0.01 * _SKY)) ** (1 / 6)  # until it is lost in the sky
        box, dy, dx = patch(shape, y, x, reach)
        sky[box] += peak * (1 + (dy**2 + dx**2) / _SEEING**2) ** -3
    return sky.astype(np.float32)


def _nebula(shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    y, x = coordinates(shape)
    y = y - 0.48 + 0.035 * texture(shape, random, 2.2)
    x = x - 0.5 * shape[1] / shape[0] + 0.035 * texture(shape, random, 2.2)
    radius = np.hypot(0.72 * (0.9 * x - 0.44 * y), 0.44 * x + 0.9 * y)
    glow = 0.2 * (1 + (radius / 0.045) ** 2) ** -2 * np.exp(-((radius / 0.3) ** 2))
    glow += 5e-4 * np.exp(-((radius / 0.3) ** 3))
    wisps = np.exp(0.5 * texture(shape, random, 1.6))
    filaments = 0.6 + 1.1 * np.exp(-((texture(shape, random, 2.0) / 0.22) ** 2))
    dust = soft_step(texture(shape, random, 1.7) - 0.7, 0.45) * soft_step(radius - 0.06, 0.03)
    return np.minimum(glow * wisps * filaments * np.exp(-3 * dust), 0.6)
