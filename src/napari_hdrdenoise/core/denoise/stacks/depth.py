"""How many neighbouring planes help, and how the noise spreads among them, measured on a run of planes."""

from itertools import compress

import numpy as np

from ...compute.parallel import run
from ...imaging.planes import sample_corners
from ...imaging.reduce import block_means
from ...noise.between_planes import CLEARLY
from ...noise.spectrum import FINEST, NOISE, STRUCTURE, energies, flattest
from ..plan import Plan
from ..planes import NoisyPlanes, as_one_tile
from ..rotation import rotate
from ..scales import denoise_scales
from ..smoothing import HELD_OUT, best_smoothings, smoothed
from ..tile import LEAST_PHOTONS, REACH, SHRUNK, low_noise, split
from .windows import cosines, covering

_PATCHES = 2000
_BLOCK = 16
_USUAL = 4  # planes that serve most stacks well: the choice where the check cannot tell


class Run:
    """The main colour of a few small planes, with its noise evened out. `plan` is that of one image."""

    def __init__(self, planes: NoisyPlanes, plan: Plan, *, mend: bool) -> None:
        values, errors, counted = as_one_tile(planes, mend=mend)
        main, shape = plan.rotation[0], (-1, len(plan.rotation), *values.shape[1:])
        counted = np.logical_or.reduce(counted.reshape(shape), 1)[SHRUNK]
        # Where the planes' data overlap, if they do: in so small a sample their edges would weigh too much.
        shared = counted.all(axis=0)
        self._counted = counted & shared if shared.mean() > counted.mean() / 4 else counted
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
        flat = energy[:, flattest(structure, 0.7)]
        levels, finest = (flat[..., band].mean(axis=(1, 2)) for band in (NOISE, FINEST))
        # Noise has one spectrum in all components. What falls off more steeply is a bright scene's texture.
        if finest[calmest := levels.argmin()] > 0:
            plain = finest * (levels[calmest] / finest[calmest])
            levels = np.where(levels > CLEARLY * plain, plain, levels)
        return levels / levels.mean() if levels.mean() > 0 else np.ones_like(levels)

    def best_depth(self) -> int:
        """The power of two whose filter best predicts the photons that were held out from it."""
        whole = cosines((len(self._stable),))
        spectra = self._spectra[0] * self.noise_levels(whole)[:, None, None]
        most, rest = split(self._stable, self._exact, whole, spectra)
        weight = self._counted / np.maximum(self._generous[SHRUNK].mean(axis=0), 1)

        def errors(depth: int) -> np.ndarray:
            """In blocks."""
            rotation = cosines((depth,))
            levels = self.noise_levels(rotation)[:, None, None]
            spectra = [scale * levels for scale in self._spectra]
            windows = {}
            for start in range(0, len(most) - depth + 1, max(depth // 2, 1)):
                here = slice(start, start + depth)
                noisy = rotate(most[here], rotation)
                variance = rotate(self._generous[here] / np.float32(1 - HELD_OUT), rotation**2)
                shrunk, noise = denoise_scales(noisy, variance, spectra, grouped=False, step=2, colours=1)
                windows[start] = noisy, shrunk, low_noise(noise, spectra[0])
            middle = sorted(windows)[len(windows) // 2]
            here = slice(middle, middle + depth)
            held, counted = rotate(rest[here], rotation)[SHRUNK], np.logical_or.reduce(self._counted[here])
            smoothings = best_smoothings(*windows[middle], held, counted, 1)
            clean = {
                start: rotate(smoothed(*parts, smoothings), rotation.T) for start, parts in windows.items()
            }
            missed = rest[SHRUNK].copy()
            for step, plane in enumerate(missed):
                for start, share in covering(step, depth, len(most)):
                    plane -= np.float32(share) * clean[start][step - start]
            return block_means((weight * missed**2).reshape(-1, missed.shape[2]), _BLOCK).ravel()

        depths = [1 << power for power in range(len(most).bit_length())]
        found = np.array(run(errors, depths), float)
        worse = found - found[found.sum(axis=1).argmin()]
        as_good = worse.sum(axis=1) <= worse.std(axis=1) * np.sqrt(worse.shape[1])  # within a standard error
        return min(compress(depths, as_good), key=lambda depth: abs(np.log2(depth / _USUAL)))
