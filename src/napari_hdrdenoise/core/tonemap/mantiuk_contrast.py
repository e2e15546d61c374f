"""Mantiuk, Myszkowski and Seidel, "A perceptual framework for contrast processing of HDR images" (2006)."""

from typing import Annotated

import numpy as np
from scipy import fft

from ..compute.parallel import checkpoint, strips
from ..imaging.reduce import pyramid
from ..imaging.resample import fitted, resize
from ..types.option import Option
from .poisson import divergence, eigenvalues
from .reinhard import photographic
from .tones import KEY, SATURATION, LocalTones

_CONTRAST = Option("Multiplies the eye's response to each contrast. Lower compresses more.", (0.1, 1.0))
_DETAIL = Option("Multiplies the contrast at the finest scales.", (0.5, 4.0))

# The smallest visible change of a log10 contrast G is _JND * G ** _MASKING.
_JND, _MASKING = 0.038737, 0.537756
_THRESHOLD = float(np.log10(1.01))
_FAINTEST = 0.001  # fainter contrasts weigh no more than this one
_LN10 = float(np.log(10))

_SIDE = 512  # of the pyramid's base, so that the look does not depend on the image's size
_DETAILED_LEVELS = 3
_ITERATIONS = 20


def mantiuk_contrast(
    image: np.ndarray,
    *,
    contrast: Annotated[float, _CONTRAST] = 0.75,
    detail: Annotated[float, _DETAIL] = 1.5,
    key: Annotated[float, KEY] = 0.18,
    saturation: Annotated[float, SATURATION] = 0.8,
) -> LocalTones:
    """Contrast mapping: scales the contrast that the eye sees at every scale. Crisp, with few halos."""

    def display(logs: np.ndarray) -> np.ndarray:
        base = resize(logs, fitted(logs.shape, _SIDE))
        result = resize(solve(base - base.mean(), contrast, detail), logs.shape)
        smooth = resize(base, logs.shape)

        def add_finer(top: int, bottom: int) -> None:
            result[top:bottom] += detail * mapped(logs[top:bottom] - smooth[top:bottom], contrast)

        strips(add_finer, len(logs), 32)
        return photographic(result, key)

    return LocalTones(display, {}, saturation)


def mapped(contrasts: np.ndarray, factor: float) -> np.ndarray:
    """Natural log contrasts whose response is `factor` times that of these.

    The response counts visible steps: it is linear up to 1 at the threshold, then the integral of 1 / JND.
    """
    power = 1 - _MASKING
    step, start = _JND * power, _THRESHOLD**power
    size = np.abs(contrasts) / _LN10
    above = (np.exp(power * np.log(np.maximum(size, _THRESHOLD))) - start) / step
    response = factor * (np.minimum(size / _THRESHOLD, 1) + above)
    size = np.minimum(response, 1) * np.exp(np.log(start + step * np.maximum(response - 1, 0)) / power)
    return np.copysign(size * _LN10, contrasts)


def solve(logs: np.ndarray, factor: float, detail: float) -> np.ndarray:
    """The plane whose pyramid of contrasts is nearest to the mapped one, each weighted by 1 / JND."""
    wanted, weights = [], []
    for depth, level in enumerate(_pyramid(logs)):
        gain = detail ** max(1 - depth / _DETAILED_LEVELS, 0)
        pair = [gain * mapped(np.diff(level, axis=axis), factor) for axis in (0, 1)]
        weights.append([np.maximum(np.abs(part) / _LN10, _FAINTEST) ** -_MASKING for part in pair])
        wanted.append(pair)

    def gathered(contrasts: list[list[np.ndarray]]) -> np.ndarray:
        """The transpose of taking the contrasts, after weighting them."""
        total = None
        for (down, across), weight in zip(contrasts[::-1], weights[::-1], strict=True):
            level = -divergence(down * weight[0], across * weight[1])
            if total is not None:
                for corner in _corners(level):
                    corner += total / 4
            total = level
        assert total is not None
        return total

    def normal(plane: np.ndarray) -> np.ndarray:
        return gathered([[np.diff(level, axis=axis) for axis in (0, 1)] for level in _pyramid(plane)])

    # Conjugate gradients, preconditioned by the unweighted problem. A fixed count keeps sliders smooth.
    inverse = _unweighted_inverse(logs.shape, len(weights))
    solution = logs * factor ** (1 / (1 - _MASKING))
    residual = gathered(wanted) - normal(solution)
    direction, last = np.zeros_like(logs), 1.0
    for iteration in range(_ITERATIONS):
        checkpoint(iteration / _ITERATIONS)
        guess = fft.idctn(fft.dctn(residual, norm="ortho") * inverse, norm="ortho")
        if (progress := float((residual * guess).sum())) < 1e-8:
            break
        direction, last = guess + progress / last * direction, progress
        change = normal(direction)
        step = progress / float((direction * change).sum())
        solution += step * direction
        residual -= step * change
    return solution


def _pyramid(plane: np.ndarray) -> list[np.ndarray]:
    return pyramid(plane, lambda shape: min(shape) >= 6)


def _corners(plane: np.ndarray) -> list[np.ndarray]:
    """Views of each corner of the 2 x 2 blocks."""
    height, width = (side // 2 * 2 for side in plane.shape)
    return [plane[y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)]


def _unweighted_inverse(shape: tuple[int, ...], levels: int) -> np.ndarray:
    """Each level that still holds a frequency adds about one Laplacian."""
    laplacian = eigenvalues(shape[0])[:, None] + eigenvalues(shape[1])
    laplacian[0, 0] = 1
    parts = (laplacian / (1 + laplacian * (4**depth - 1) / 12) for depth in range(levels))
    inverse: np.ndarray = 1 / sum(parts, np.zeros_like(laplacian))
    inverse[0, 0] = 0
    return inverse
