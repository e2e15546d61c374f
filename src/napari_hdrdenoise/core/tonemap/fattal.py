"""Fattal, Lischinski and Werman, "Gradient domain high dynamic range compression" (2002)."""

from typing import Annotated

import numpy as np

from ..compute.parallel import strips
from ..imaging.resample import fitted, resize
from ..types.option import Option
from .poisson import divergence, integrate
from .reinhard import photographic
from .tones import KEY, SATURATION, LocalTones

_BETA = Option(
    "Lower values flatten strong edges more, and bring out faint detail. 1 does neither.", (0.6, 1.0)
)
_ALPHA = Option(
    "The gradient that is left as it is, over the average. Higher gives more contrast.", (0.1, 4.0)
)

# The pyramid's longer sides. The paper's starts at the image's own, so that its look depends on the size.
_SIDES = (16, 32, 64, 128, 256, 512)
_FAINTEST = 0.1  # of the average gradient: anything fainter is lifted no further


def fattal(
    image: np.ndarray,
    *,
    beta: Annotated[float, _BETA] = 0.85,
    alpha: Annotated[float, _ALPHA] = 1.0,
    key: Annotated[float, KEY] = 0.18,
    saturation: Annotated[float, SATURATION] = 0.8,
) -> LocalTones:
    """Gradient domain: shrinks strong edges and lifts faint ones. Shows the most detail, and noise."""
    return LocalTones(
        lambda logs: photographic(rebuild(logs, attenuation(logs, alpha, beta)), key), {}, saturation
    )


def attenuation(logs: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """The product over the pyramid of ``(gradient / alpha) ** (beta - 1)``, at each pixel."""
    levels = [logs]
    for side in reversed(_SIDES):
        levels.append(resize(levels[-1], fitted(logs.shape, side)))
    factor = np.ones((1, 1), np.float32)
    for level in reversed(levels[1:]):
        padded = np.pad(level, 1, "edge")
        down, across = padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]
        gradient = np.sqrt(down * down + across * across)
        relative = np.maximum(gradient / max(gradient.mean(), 1e-4), _FAINTEST)
        factor = resize(factor, level.shape) * (relative / alpha) ** (beta - 1)
    return resize(factor, logs.shape)


def rebuild(logs: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The plane whose gradients are nearest to those of `logs` times `factor`."""
    laplacian = np.empty_like(logs)

    def work(top: int, bottom: int) -> None:
        first = max(top - 1, 0)
        values, gain = logs[first : bottom + 1], factor[first : bottom + 1] / 2
        down = np.diff(values, axis=0) * (gain[1:] + gain[:-1])
        across = np.diff(values, axis=1) * (gain[:, 1:] + gain[:, :-1])
        laplacian[top:bottom] = divergence(down, across)[top - first : bottom - first]

    strips(work, len(logs), 32)
    return integrate(laplacian)
