"""The sRGB transfer curve and primaries (IEC 61966-2-1)."""

import numpy as np

SRGB_TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
LUMINANCE = SRGB_TO_XYZ[1].astype(np.float32)


def encode(linear: np.ndarray) -> np.ndarray:
    """Light to sRGB values, both with white at 1. The straight toe goes on below 0."""
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * np.abs(linear) ** (1 / 2.4) - 0.055)


def decode(encoded: np.ndarray) -> np.ndarray:
    """The inverse of `encode`."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((np.abs(encoded) + 0.055) / 1.055) ** 2.4)
