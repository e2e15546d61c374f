"""Cultured cells under a fluorescence microscope."""

import numpy as np
from scipy import ndimage

from .drawing import patch, soft_step, texture

_BACKGROUND = 1.5e-4
_CELLS = 26  # in a square field


def fluorescence(shape: tuple[int, int] = (768, 1024), seed: int = 0) -> np.ndarray:
    """Mono float32 radiance: cells that express a label over three decades, the brightest spot at 1."""
    random = np.random.default_rng(seed)
    fibres = np.exp(-((texture(shape, random, 1.35) / 0.16) ** 2))
    fibres += np.exp(-((texture(shape, random, 1.7) / 0.05) ** 2))
    chromatin = np.exp(0.3 * texture(shape, random, 0.9))
    vesicles = 500 * ndimage.gaussian_filter((random.random(shape) < 0.002).astype(np.float32), 1.3)
    cytoplasm = 0.06 + 0.14 * fibres + 0.025 * vesicles

    field = np.zeros(shape)
    centres = _spread_out(shape, max(round(_CELLS * shape[1] / shape[0]), 2), random)
    for (y, x), expression in zip(centres, np.geomspace(1, 2e-3, len(centres)), strict=True):
        size = shape[0] * random.uniform(0.065, 0.095)
        box, dy, dx = patch(shape, y, x, 2.4 * size)
        body, nucleus = _cell(dy / size, dx / size, random)
        field[box] += expression * (body * cytoplasm[box] * (1 - nucleus) + 0.7 * nucleus * chromatin[box])

    in_focus, haze = ndimage.gaussian_filter(field, 1.0), ndimage.gaussian_filter(field, 9.0)
    image = in_focus + 0.04 * haze
    return (_BACKGROUND + image / image.max()).astype(np.float32)


def _spread_out(shape: tuple[int, int], count: int, random: np.random.Generator) -> np.ndarray:
    """Points that keep their distance: each is the loneliest of a few candidates."""
    points = np.array([[0.45, 0.55]]) * shape
    while len(points) < count:
        candidates = random.random((25, 2)) * shape
        room = np.linalg.norm(candidates[:, None] - points, axis=2).min(axis=1)
        points = np.vstack([points, candidates[room.argmax()]])
    return points


def _cell(y: np.ndarray, x: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The thickness of a lobed cell of about unit radius, and the mask of its nucleus."""
    turned = (x + 1j * y) * np.exp(2j * np.pi * random.random())
    stretched = turned.real / random.uniform(1.05, 1.5) + 1.1j * turned.imag
    radius, angle = np.abs(stretched), np.angle(stretched)
    outline = 1 + sum(0.33 / n * np.cos(n * angle + random.uniform(0, 7)) for n in (3, 4, 5, 7))
    body = soft_step(outline - radius, 0.025) * (0.3 + 1.2 * np.exp(-2.5 * radius**2))
    return body, soft_step(0.3 - radius, 0.015)
