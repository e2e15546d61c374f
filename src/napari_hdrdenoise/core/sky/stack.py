"""Stack a night of any depth, a frame at a time.

A few frames, the *pilots*, are held together to find what most frames show. Each frame is then levelled to
that centre, judged against it and added to the sums, so memory does not grow with their number. A frame has
one weight for all its pixels: weights that followed the signal would mix the frames' seeing differently in
a star's core and its wings, and change its flux.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..align.motion import Motion
from ..compute.jit import kernel
from ..compute.parallel import checkpoint, quietly, run, stage, strips, thread_count
from ..compute.scratch import Scratch, scratch
from ..types.merged import Merged
from ..types.radiance import Flag
from .background import SHADES, Cells, fit_gradient, levels_and_widths, mark_shade, shaded_cells
from .centre import MOST_MEMBERS, Centre, find_centre
from .intruders import reject_intruders
from .lights import CLIPPED, MISSING, PATCHED, REJECTED, Lights
from .resample import Resampler

_F = np.float32
_PILOTS = 9
_IN_HAND = 40_000_000  # values of the frames that are worked on at once
_FADE = (0.92, 0.98)  # the shares of its ceiling between which a frame yields to shorter ones
_LAST_RESORT = _F(1e-6)  # of its weight, what a sample keeps that should not be used: it is better than none
_SOUND, _BOUND, _OUTSHONE, _MOVED = 1, 2, 4, 8  # what a pixel of the sums has met with

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Night:
    """All that stacking needs to know. A *radiance* is a frame's DN above black, over its scale."""

    lights: Lights
    motions: list[Motion]
    resampler: Resampler
    black: float
    scales: np.ndarray  # (N,)
    skies: np.ndarray  # (N, C) DN
    variances: np.ndarray  # (N, C) of the sky, DN²
    gains: np.ndarray  # (N,) DN per electron
    stars: np.ndarray  # (S, 2) on the reference
    fwhm: float

    @property
    def weights(self) -> np.ndarray:
        """Each frame's share, by its noise on the sky."""
        precision = self.scales**2 / self.variances.mean(axis=1)
        return precision / precision.sum()

    @property
    def sky(self) -> np.ndarray:
        """The radiance of the usual sky, for each colour."""
        return midmean((self.skies - self.black) / self.scales[:, None], self.weights)

    @property
    def ceilings(self) -> np.ndarray:
        """(N, C): the radiance at which each frame clips, once it has the usual sky."""
        return ((self.lights.white or np.inf) - self.skies) / self.scales[:, None] + self.sky


class Stack(NamedTuple):
    merged: Merged  # in colour, if the frames were mosaics
    variance_left: np.ndarray  # (N,) the share of each frame's variance that resampling left in a pixel
    correlation_factor: float
    shaded: np.ndarray  # (N,) the share of each frame that something lay over


def midmean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the first axis, the mean of the middle half by weight: as robust as a median, and steadier."""
    order = np.argsort(values, axis=0, kind="stable")
    above = np.cumsum(weights[order], axis=0) / weights.sum()
    shares = np.diff(above.clip(0.25, 0.75), axis=0, prepend=0.25)
    return 2 * (shares * np.take_along_axis(values, order, 0)).sum(axis=0)


def in_turn(work: Callable[[int], Result], indices: Sequence[int], size: int) -> Iterator[Result]:
    """The results in order, with only as many frames of this `size` in hand as cores and memory suit."""
    at_once = max(min(thread_count(), _IN_HAND // size), 1)
    for start in range(0, len(indices), at_once):
        checkpoint(start / len(indices))
        with quietly():
            batch = run(work, indices[start : start + at_once]) if at_once > 1 else [work(indices[start])]
        while batch:
            yield batch.pop(0)


def stack_night(night: Night, *, reject: bool) -> Stack:
    stacker = _Stacker(night, reject)
    count, (height, width), colours = len(stacker.pilots), stacker.cells.shape, night.skies.shape[1]
    with (
        scratch((count, height, colours, width), _F) as values,
        scratch((count, height, width), np.uint8) as states,
    ):
        stage("Comparing frames")
        centre = stacker.settle_pilots(values, states)
        stage("Stacking")
        return stacker.add_all(centre, values, states)


class _Stacker:
    def __init__(self, night: Night, reject: bool) -> None:
        self.night, self.reject, self.weights, self.sky = night, reject, night.weights, night.sky
        self.cells, self.ceilings = Cells(night.lights.bracket.frames.shape[1:3]), night.ceilings
        self.size = night.skies.shape[1] * self.cells.shape[0] * self.cells.shape[1]
        self.topmost = self.ceilings.min(axis=1) >= self.ceilings.min(axis=1).max() / 1.2
        self.pilots = _choose_pilots(night.scales, self.weights)
        self.shaded = np.zeros(len(self.weights))
        self.left = np.array(
            [night.resampler.variance_left(each, self.cells.shape) for each in night.motions]
        )
        on_sky = self.left * night.variances / night.scales[:, None] ** 2
        slope = self.left * (night.gains / night.scales)[:, None] * np.ones_like(on_sky)
        self.noise = np.stack([on_sky - slope * self.sky, slope, on_sky], axis=2).astype(_F)

    def radiance(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """On the reference's pixels, with its own sky."""
        night = self.night
        frame, state = night.lights.load(index)
        frame -= _F(night.black)
        frame *= _F(1 / night.scales[index])
        sky = (night.skies[index] - night.black) / night.scales[index]
        return night.resampler.onto_reference(
            frame, state, night.motions[index], sky, topmost=bool(self.topmost[index])
        )

    def settle_pilots(self, values: Scratch, states: Scratch) -> Centre:
        """Level the pilots to the gradient that most of them have, and find their centre."""
        cells, weights = self.cells, self.weights[self.pilots]

        def keep(place: int) -> np.ndarray:
            planes, state = self.radiance(self.pilots[place])
            values.write(place, planes.swapaxes(0, 1))
            states.write(place, state)
            return cells.usable(planes, state)

        samples = list(in_turn(keep, range(len(weights)), self.size))
        whole = np.array([np.isfinite(each).mean() for each in samples])
        anchor = samples[int(np.argmax(whole**4 * weights**0.25))]
        excess, widths = np.swapaxes([levels_and_widths(each - anchor) for each in samples], 0, 1)
        usual = np.zeros_like(excess[0])  # which holds whatever lies over the anchor alone
        for _ in range(2):
            terms = np.array([[fit_gradient(cells, colour) for colour in each - usual] for each in excess])
            left = excess - terms @ cells.design.T
            usual = _median_of_known(left)
        common = midmean(terms, weights)
        light = levels_and_widths(anchor)[0] + usual + common @ cells.design.T
        widths = np.fmax(widths, _median_of_known(widths))
        enough = np.isfinite(left).sum(axis=0) >= 3  # of two, either may be the wrong one

        def settle(place: int) -> None:
            planes, state = values.frame(place), states.frame(place)
            _take_gradient(planes.swapaxes(0, 1), (terms[place] - common).astype(_F))
            self.shade(
                self.pilots[place], state, np.where(enough, left[place] - usual, np.nan), widths[place], light
            )
            values.write(place, planes)
            states.write(place, state)

        list(in_turn(settle, range(len(weights)), self.size))
        reach = max(round(0.7 * self.night.fwhm), 2)
        return find_centre(values, states, self.noise[self.pilots], self.topmost[self.pilots], reach)

    def shade(self, index: int, state: np.ndarray, *evidence: np.ndarray) -> None:
        if self.reject:
            shaded = shaded_cells(self.cells, *evidence)
            mark_shade(self.cells, shaded, state)
            self.shaded[index] = shaded.mean()

    def add_all(self, centre: Centre, values: Scratch, states: Scratch) -> Stack:
        cells, night, places = self.cells, self.night, {index: at for at, index in enumerate(self.pilots)}
        expected = cells.sample(centre.level)
        light = levels_and_widths(expected)[0]

        def prepare(index: int) -> tuple[np.ndarray, np.ndarray]:
            if (place := places.get(index)) is not None:
                planes, state = np.ascontiguousarray(values.frame(place).swapaxes(0, 1)), states.frame(place)
            else:
                planes, state = self.radiance(index)
                excess, widths = levels_and_widths(cells.usable(planes, state) - expected)
                terms = np.array([fit_gradient(cells, colour) for colour in excess])
                _take_gradient(planes, terms.astype(_F))
                self.shade(index, state, excess - terms @ cells.design.T, widths, light)
            if self.reject:
                bit, margin = 0 if place is None else 1 << place, 1 + bool(self.left[index, 0] < 1)
                reject_intruders(planes, state, self.noise[index], bit, centre, cells, night.stars, margin)
            return planes, state

        sums, met = np.zeros((3, *centre.level.shape), _F), np.zeros(cells.shape, np.uint8)
        matters = np.sqrt(self.weights**2 @ self.noise[..., 2]).astype(_F)  # the stack's own noise
        for index, (planes, state) in enumerate(in_turn(prepare, range(len(self.weights)), self.size)):
            fade = np.minimum(np.outer(self.ceilings[index], _FADE), [1e30, 2e30]).astype(_F)
            frame: tuple[Any, ...] = (
                self.noise[index],
                _F(self.weights[index]),
                bool(self.topmost[index]),
                fade,
            )
            with quietly():
                strips(partial(_add, planes, state, *frame, centre.level, matters, sums, met), len(met), 256)

        shares = self.weights[:, None] ** 2 * self.noise[..., 2]
        sites = (
            1
            if night.resampler.mosaic is None
            else night.resampler.mosaic.size / np.bincount(night.resampler.mosaic.ravel())
        )
        factor = float(np.mean((shares * sites / self.left).sum(axis=0) / shares.sum(axis=0)))
        return Stack(_as_merged(sums, met), self.left.mean(axis=1), factor, self.shaded)


def _choose_pilots(scales: np.ndarray, weights: np.ndarray) -> list[int]:
    """Of each length of exposure some of the better frames, spread over the night."""
    if len(scales) <= _PILOTS:
        return list(range(len(scales)))
    groups, longest = np.zeros(len(scales), int), scales.max()
    for index in np.argsort(-scales):
        if scales[index] < longest / 2.5:
            groups[scales <= (longest := scales[index])] += 1
    count, pilots = groups.max() + 1, list[int]()
    for group in reversed(range(count)):  # the longest get what the others leave
        members = np.flatnonzero(groups == group)
        members = members[weights[members] >= np.median(weights[members]) / 2]
        wanted = max(min(3, (MOST_MEMBERS - 5) // count), 1) if group else max(_PILOTS - len(pilots), 5)
        pilots += np.unique(members[np.linspace(0, len(members) - 1, wanted).round().astype(int)]).tolist()
    return pilots[:MOST_MEMBERS]


def _median_of_known(values: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, 0) + np.take_along_axis(ordered, count // 2, 0))[
        0
    ] / 2


def _as_merged(sums: np.ndarray, met: np.ndarray) -> Merged:
    light, weight, variance = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        image, sigma = (np.moveaxis(each / weight, 0, -1) for each in (light, np.sqrt(variance)))
    bits = np.arange(16)
    clipped = (bits & _BOUND > 0) | (bits & (_SOUND | _OUTSHONE) == _OUTSHONE)
    flags = (
        clipped * Flag.CLIPPED.value
        | (bits & _MOVED > 0) * Flag.MOVED.value
        | (bits == 0) * Flag.FILLED.value
    )
    image, sigma = (
        np.ascontiguousarray(each[..., 0] if len(light) == 1 else each) for each in (image, sigma)
    )
    return Merged(image, sigma, flags.astype(np.uint8)[met])


@kernel
def _take_gradient(planes: np.ndarray, terms: np.ndarray) -> None:
    colours, height, width = planes.shape
    across = ((np.arange(width) + 0.5) * 2 / width - 1).astype(_F)
    for c in range(colours):
        one, by_y, by_x, by_yy, by_yx, by_xx = terms[c]
        for row in range(height):
            y, line = _F((row + 0.5) * 2 / height - 1), planes[c, row]
            start, slope = one + y * (by_y + y * by_yy), by_x + y * by_yx
            for x in range(width):
                line[x] -= start + across[x] * (slope + across[x] * by_xx)


@kernel
def _add(
    values: np.ndarray,
    state: np.ndarray,
    noise: np.ndarray,
    weight: np.float32,
    topmost: bool,
    fade: np.ndarray,
    level: np.ndarray,
    matters: np.ndarray,
    sums: np.ndarray,
    met: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """The `topmost` frames have no shorter stand-in, so their clipped samples count, as lower bounds."""
    width = state.shape[1]
    shares, unfit = np.empty(width, _F), np.uint8(PATCHED | REJECTED | (0 if topmost else CLIPPED))
    when_clipped = np.uint8(_BOUND if topmost else _OUTSHONE)
    for y in range(top, bottom):
        marks, seen = state[y], met[y]
        for x in range(width):
            mark = marks[x]
            share = (
                _LAST_RESORT if mark & unfit else max(_F(1) - _F(mark >> 4) * _F(1 / SHADES), _LAST_RESORT)
            )
            shares[x] = _F(0) if mark & MISSING else weight * share
            kind = when_clipped if mark & CLIPPED else np.uint8(_SOUND)
            seen[x] |= np.uint8(0) if mark & (PATCHED | REJECTED | MISSING) else kind
        for c in range(len(values)):
            (base, slope, sky), row, expected = noise[c], values[c, y], level[c, y]
            end, steepness = fade[c, 1], _F(1) / (fade[c, 1] - fade[c, 0])
            light, total, variance, least = sums[0, c, y], sums[1, c, y], sums[2, c, y], matters[c] / weight
            for x in range(width):
                room = (end - expected[x]) * steepness
                share = shares[x] * (max(room, _F(1e-3)) if (room < 1) & (not topmost) else _F(1))
                # Where every frame is rejected, the centre stands in.
                value = expected[x] if (marks[x] & REJECTED > 0) & (room == room) else row[x]
                light[x] += share * value
                total[x] += share
                variance[x] += share * share * max(base + slope * value, _F(0.2) * sky)
            for x in range(width):
                mattered = (marks[x] & (REJECTED | MISSING) == REJECTED) & (abs(row[x] - expected[x]) > least)
                seen[x] |= np.uint8(_MOVED) if mattered else np.uint8(0)
