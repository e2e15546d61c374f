"""How many neighbouring planes help, and how the noise spreads among them, measured on a run of planes."""

import numpy as np

from ...compute.parallel import run
from ...imaging.planes import sample_corners
from ...noise.spectrum import NOISE, STRUCTURE, energies, flattest
from ..plan import Plan
from ..planes import Planes, as_one_tile
from ..scales import denoise_scales
from ..smoothing import HELD_OUT, split
from ..tile import LEAST_PHOTONS, REACH, SHRUNK, rotate
from .windows import cosines

_PATCHES = 2000


class Run:
    """The main colour of a few small planes, with its noise evened out. `plan` is that of one image."""

    def __init__(self, planes: Planes, plan: Plan, *, mend: bool) -> None:
        values, errors, self._counted = as_one_tile(planes, mend=mend)
        main, shape = plan.rotation[0], (-1, len(plan.rotation), *values.shape[1:])
        curve = plan.curve.repeated(len(values) // len(main))
        stable, exact = curve.apply(values, errors)
        generous = curve.apply(values, errors, LEAST_PHOTONS)[1]
        self._stable, self._exact, self._generous = (
            np.einsum("c,ncyx->nyx", weights, part.reshape(shape))
            for weights, part in ((main, stable), (main**2, exact), (main**2, generous))
        )
        self._spectra = [spectra[:1] for spectra in plan.spectra]
        corners = sample_corners(planes.values[0].shape, _PATCHES) + REACH
        views = np.lib.stride_tricks.sliding_window_view(self._stable, (8, 8), axis=(1, 2))
        self._patches = views[:, *corners.T]

    def noise_levels(self, rotation: np.ndarray) -> np.ndarray:
        """The share of the noise in each of a window's components, with a mean of 1.

        It is even only if each plane's noise is its own. A camera's fixed pattern stays in the first, and
        resampling along the axis drains the last.
        """
        windows = self._patches.reshape(-1, len(rotation), *self._patches.shape[1:])
        energy = energies(np.einsum("kn,wn...->kw...", rotation, windows)).reshape(len(rotation), -1, 8, 8)
        structure = energy[..., STRUCTURE].sum(axis=(0, 2))
        levels = energy[:, flattest(structure, 0.7)][..., NOISE].mean(axis=(1, 2))
        return levels / levels.mean() if levels.mean() > 0 else np.ones_like(levels)

    def best_depth(self) -> int:
        """The power of two whose filter best predicts the photons that were held out from it."""
        whole = cosines((len(self._stable),))
        spectra = self._spectra[0] * self.noise_levels(whole)[:, None, None]
        parts = split(rotate(self._stable, whole), rotate(self._exact, whole**2), spectra)
        most, rest = (rotate(part, whole.T.copy()) for part in parts)
        weight = self._counted[SHRUNK] / np.maximum(self._generous[SHRUNK].mean(axis=0), 1)

        def error(depth: int) -> float:
            rotation, total = cosines((depth,)), 0.0
            levels = self.noise_levels(rotation)[:, None, None]
            for start in range(0, len(most), depth):
                here = slice(start, start + depth)
                variance = rotate(self._generous[here] / np.float32(1 - HELD_OUT), rotation**2)
                shrunk, _ = denoise_scales(
                    rotate(most[here], rotation),
                    variance,
                    [scale * levels for scale in self._spectra],
                    grouped=False,
                    step=2,
                )
                total += np.sum(weight * (rotate(rest[here], rotation)[SHRUNK] - shrunk) ** 2, dtype=float)
            return total

        depths = [1 << power for power in range(len(most).bit_length())]
        return depths[int(np.argmin(run(error, depths)))]
