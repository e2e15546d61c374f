"""One channel of a series, denoised in overlapping windows of neighbouring planes."""

import math
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...core.compute.lazy import Area, Index, Recent
from ...core.compute.parallel import checkpoint, quietly
from ...core.denoise.plan import Plan
from ...core.denoise.planes import Noisy
from ...core.denoise.stacks import (
    DEEPEST,
    WindowPlan,
    choose_depths,
    denoise_window,
    plan_planes,
    plan_windows,
)
from ...core.denoise.stacks.windows import covering
from ...core.imaging.planes import busiest_window
from ...core.imaging.reduce import block_means
from ...core.types.radiance import Radiance
from ...core.types.sensor import Sensor
from ..pixel_maps import PixelMaps
from ..planewise import Grid, Part, cropped, relative, spread_windows, widened
from .findings import curve_to_json, disagreements
from .image import known_sigma, stored_spectra
from .model import SharedNoise

MARGIN = 64  # around a tile: the reach of the denoiser's coarsest scale
_SAMPLE_SIDE, _RUN_SIDE = 512, 192
_UNLIT = 4  # sigmas: a sample whose levels span fewer shows next to no scene

_windows = Recent(700e6, 0.2)  # of all series, since a viewer may hold many


class _Model(NamedTuple):
    """What a sample of planes tells."""

    noise: SharedNoise
    depths: Index
    plans: dict[Index, WindowPlan]  # for those depths, and for one plane; none if the sample was blank
    range: list[float]  # of its levels
    limit: float  # the highest level that it serves: an unlit sample says nothing of photon noise


class WindowedChannel:
    """`along` holds the numbers of the axes whose neighbouring planes may help."""

    def __init__(
        self,
        read: Part,
        grid: Grid,
        channel: int,
        along: list[int],
        *,
        level: str,
        strength: float,
        sensor: Sensor,
        maps: PixelMaps | None = None,
    ) -> None:
        self._read, self._grid, self._along = read, grid, along
        self._level, self._strength, self._sensor, self._maps = level, strength, sensor, maps
        self._model = model = self._model_of(spread_windows(grid, channel, _SAMPLE_SIDE))
        self.depths = model.depths
        self.warnings = [*(maps.warnings if maps else ()), *disagreements(model.noise.curves, sensor)]
        self.findings: dict[str, Any] = {
            "noise": [curve_to_json(curve, sensor) for curve in model.noise.curves],
            "depths": {grid.axes[axis]: depth for axis, depth in zip(along, self.depths, strict=True)},
            "range": model.range,
        }

    def _model_of(self, windows: list[tuple[Index, Area]], depths: Index | None = None) -> _Model:
        planes = [(self._read(index, *box), box) for index, box in windows]
        spectra = None if known_sigma(planes[0][0]) is None else stored_spectra(planes[0][0])
        paired = windows if self._along and spectra is None else []
        neighbours = [(self._read(self._beside(index), *box), box) for index, box in paired]
        noise = SharedNoise(planes, neighbours, self._sensor, self._maps)
        sample = [noise.noisy(*plane) for plane in planes]
        levels = [_block_levels(each) for each in sample]
        low, high = span = _display_range(np.concatenate(levels))
        if not any(level.size for level in levels):
            return _Model(noise, depths or (1,) * len(self._along), {}, span, -np.inf)
        stated = not noise.blind or self._sensor.gain is not None
        plan = plan_planes(sample, [noise.noisy(*plane) for plane in neighbours], spectra, stated=stated)
        best = int(np.argmax([level.std() if level.size else -1 for level in levels]))
        index, box = windows[best]
        box = _inside(box, busiest_window(sample[best].image, _RUN_SIDE))
        sigma = np.sqrt(np.mean(sample[best].sigma[~sample[best].blank] ** 2, dtype=float))
        top = max(level.max(initial=-np.inf) for level in levels)  # with the hot pixels
        limit = top + 2 * (high - low) if high - low < _UNLIT * sigma else np.inf
        return _Model(noise, *self._plan_windows(noise, plan, index, box, depths), span, limit)

    def _plan_windows(
        self, noise: SharedNoise, plan: Plan, index: Index, box: Area, depths: Index | None
    ) -> tuple[Index, dict[Index, WindowPlan]]:
        """On the planes around the sample's window that has most to see."""
        lengths, alone, mend = self._lengths(), (1,) * len(self._along), noise.blind
        seen: dict[Index, Noisy] = {}

        def around(depths: Index) -> list[Noisy]:
            starts = [
                min(max(index[axis] - depth // 2, 0), length - depth)
                for axis, depth, length in zip(self._along, depths, lengths, strict=True)
            ]
            places = self._places(self._moved(index, starts), depths)
            for place in places:
                checkpoint()
                if place not in seen:
                    seen[place] = noise.noisy(self._read(place, *box), box)
            return [seen[place] for place in places]

        with quietly():
            if depths is None:
                longest = [min(1 << (length.bit_length() - 1), DEEPEST) for length in lengths]
                runs = [around((*alone[:at], depth, *alone[at + 1 :])) for at, depth in enumerate(longest)]
                depths = choose_depths(runs, plan, mend=mend)
            return depths, {
                each: plan_windows(around(each), each, plan, mend=mend) for each in {alone, depths}
            }

    def denoised(self, index: Index, rows: slice, columns: slice) -> Radiance:
        """One tile of one plane: the blend of the windows that hold it."""
        steps = [index[axis] for axis in self._along]
        found = []
        for choice in product(*map(covering, steps, self.depths, self._lengths())):
            first = self._moved(index, [start for start, _ in choice])
            make = partial(self._window, first, (rows, columns))
            window = _windows.get(self, (first, rows.start, columns.start), make, 2 ** len(steps))
            share = np.float32(math.prod(share for _, share in choice))
            found.append((window[self._places(first, self.depths).index(index)], share))
        plane = found[0][0]
        image, finite = plane.image.copy(), np.isfinite(plane.image)
        with np.errstate(invalid="ignore"):
            for other, share in found[1:]:  # as steps from the first, so that blank values stay to the bit
                np.add(image, share * (other.image - plane.image), out=image, where=finite)
        return self._model.noise.with_sigma(replace(plane, image=image), (rows, columns))

    def _window(self, first: Index, tile: Area) -> tuple[list[Radiance], int]:
        """The window's planes, and the bytes that they take."""
        box = widened(tile, MARGIN, self._grid.plane)
        places, model = self._places(first, self.depths), self._model
        planes = [self._read(place, *box) for place in places]
        noisy = [model.noise.noisy(plane, box) for plane in planes]
        if own := self._own_sample(places, noisy, box):
            model = self._model_of(own, self.depths)
            noisy = [model.noise.noisy(plane, box) for plane in planes]
        clean = [
            Radiance(image, plane.sigma, flags=model.noise.flags(plane, before, mended, box))
            for plane, before, (image, mended) in zip(
                planes, noisy, self._filtered(noisy, model), strict=True
            )
        ]
        clean = [model.noise.with_sigma(each, box) for each in clean] if own else clean
        clean = [cropped(each, relative(tile, box)) for each in clean]
        return clean, sum(each.image.size * (5 if each.sigma is None else 9) for each in clean)

    def _own_sample(self, places: list[Index], noisy: list[Noisy], box: Area) -> list[tuple[Index, Area]]:
        """A window's darkest and brightest plane, if it shows light that the channel's sample missed."""
        if self._model.limit == np.inf:
            return []
        tops = {at: levels.max() for at, levels in enumerate(map(_block_levels, noisy)) if levels.size}
        if not tops or max(tops.values()) <= self._model.limit:
            return []
        darkest, brightest = (choose(tops, key=tops.__getitem__) for choose in (min, max))
        busiest = _inside(box, busiest_window(noisy[brightest].image, _SAMPLE_SIDE))
        return [(places[at], busiest) for at in sorted({darkest, brightest})]

    def _filtered(self, noisy: list[Noisy], model: _Model) -> list[tuple[np.ndarray, np.ndarray]]:
        best, strength, mend = self._level == "best", self._strength, model.noise.blind
        if strength == 0 or not model.plans or all(map(_is_empty, noisy)):
            return [(each.image, np.zeros_like(each.blank)) for each in noisy]
        if len(noisy) > 1 and any(map(_is_empty, noisy)):  # a dropped frame would pass for a change of all
            return [self._filtered([each], model)[0] for each in noisy]
        plan = model.plans[self.depths if len(noisy) > 1 else (1,) * len(self.depths)]
        return denoise_window(noisy, plan, best=best, strength=strength, mend=mend)

    def _lengths(self) -> list[int]:
        return [self._grid.leading[axis] for axis in self._along]

    def _moved(self, index: Index, steps: list[int] | Index) -> Index:
        """The same index, at other steps of the axes that help."""
        other = dict(zip(self._along, steps, strict=True))
        return tuple(other.get(axis, step) for axis, step in enumerate(index))

    def _beside(self, index: Index) -> Index:
        """The next plane in time, where the scene changes least, or else along the last axis that helps."""
        axis = max(self._along, key=lambda axis: (self._grid.axes[axis] == "t", axis))
        step = index[axis] + 1 if index[axis] + 1 < self._grid.leading[axis] else index[axis] - 1
        return (*index[:axis], step, *index[axis + 1 :])

    def _places(self, first: Index, depths: Index) -> list[Index]:
        spans = (
            range(first[axis], first[axis] + depth) for axis, depth in zip(self._along, depths, strict=True)
        )
        return [self._moved(first, steps) for steps in product(*spans)]


def _inside(outer: Area, inner: Area) -> Area:
    """The inverse of `relative`."""
    rows, columns = (slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner, strict=True))
    return rows, columns


def _is_empty(noisy: Noisy) -> bool:
    return bool((noisy.blank | noisy.clipped).all())


def _block_levels(noisy: Noisy) -> np.ndarray:
    """The means of those small blocks that hold data: nearly what the values are without their noise."""
    values = np.where(noisy.blank | noisy.clipped, np.float32(np.nan), noisy.image)
    means = block_means(values, min(4, *values.shape[:2]))
    levels = means if np.isfinite(means).any() else values
    return levels[np.isfinite(levels)]


def _display_range(levels: np.ndarray) -> list[float]:
    low, high = np.percentile(levels, [1, 99.95]).tolist() if levels.size else (0.0, 1.0)
    return [low, high if high > low else low + 1]
