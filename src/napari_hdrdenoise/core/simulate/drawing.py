"""What the scenes are drawn with."""

import numpy as np
from scipy import fft


def coordinates(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """A column of y and a row of x, in image heights, so that a scene looks the same at any size."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    return (y / shape[0]).astype(np.float32), (x / shape[0]).astype(np.float32)


def texture(
    shape: tuple[int, int], random: np.random.Generator, smoothness: float, stretch: float = 1.0
) -> np.ndarray:
    """Fractal noise of mean 0 and deviation 1, whose amplitude falls as frequency**-smoothness.

    `stretch` draws its features out along x.
    """
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], stretch * fft.rfftfreq(shape[1])) * shape[0]
    amplitude = ((frequency**2 + 4) ** (-smoothness / 2)).astype(np.float32)
    field = fft.irfft2(fft.rfft2(random.standard_normal(shape, np.float32)) * amplitude, shape)
    return (field - field.mean()) / max(field.std(), 1e-20)


def soft_step(distance: np.ndarray, width: float) -> np.ndarray:
    """0 where the distance is negative and 1 where it is positive, blending over `width`."""
    return 0.5 + 0.5 * np.tanh(distance / width)


def patch(
    shape: tuple[int, ...], y: float, x: float, reach: float
) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
    """The pixels within `reach` of a point: their slices, and their y and x offsets from it."""
    top, bottom = np.clip([int(y - reach), int(y + reach) + 2], 0, shape[0])
    left, right = np.clip([int(x - reach), int(x + reach) + 2], 0, shape[1])
    rows, columns = np.ogrid[top:bottom, left:right]
    return (slice(top, bottom), slice(left, right)), rows - y, columns - x
