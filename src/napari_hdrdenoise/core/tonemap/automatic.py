"""The operator ``auto``: it tells scenes from things on black, such as the Moon, cells or a sky."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ..imaging.reduce import grid_sample
from ..imaging.resample import resize
from ..types.radiance import PHOTOGRAPH_UNIT, Radiance, frame_whites
from .fusion import fusion
from .statistics import BRIGHTEST
from .stretches import asinh, stretch_showing
from .tones import GlobalTones, Tones

_BLOCKS = 32  # along the shorter side. A block's median sees neither noise nor stars.
_SUBJECT_SHOWN_AT = 0.45


@dataclass(frozen=True, eq=False)
class SkyTones:
    """A stretch, after the sky's own colour is taken off and the stars are balanced."""

    stretch: GlobalTones
    glow: np.ndarray  # a coarse map of the sky, (Y, X, 3)
    gains: np.ndarray
    chosen: dict[str, float] = field(default_factory=dict)

    def render(self, image: np.ndarray) -> np.ndarray:
        return self.stretch.render(_without(self.glow, image, self.gains))


def automatic(radiance: Radiance) -> Tones:
    """Fusion for scenes, and a stretch that holds the subject for the Moon, cells or a sky."""
    sample = grid_sample(radiance.image).clip(-1e36, 1e36)
    if (known := np.abs(sample) < 1e36).any():
        sample[~known] = np.median(sample[known])
        measured = radiance.unit not in ("", PHOTOGRAPH_UNIT)
        if measured if sample.ndim == 2 else _has_an_empty_channel(sample):
            return _holding_the_subject(sample)
        blocks = _Blocks(np.atleast_3d(sample).max(axis=2))
        if blocks.have_background():
            if blocks.are_starry():
                return _sky(sample, balance=measured) if sample.ndim == 3 else _holding_the_subject(sample)
            if measured or (blocks.are_on_black(frame_whites(radiance)) and not blocks.hold_a_scene()):
                return _holding_the_subject(sample)
    return replace(fusion(radiance), chosen={})


def _has_an_empty_channel(sample: np.ndarray) -> bool:
    """As one or two dyes have, and no scene."""
    tops = np.percentile(sample, 99, axis=(0, 1))
    return bool(tops.min() < 0.002 * tops.max())


class _Blocks:
    """A plane in squares, each with a level and a grain. In doubt, it is a scene: fusion hides nothing."""

    def __init__(self, plane: np.ndarray) -> None:
        side = min(max(min(plane.shape) // _BLOCKS, 4), *plane.shape)
        rows, columns = plane.shape[0] // side, plane.shape[1] // side
        parts = plane[: rows * side, : columns * side].reshape(rows, side, columns, side)
        values = parts.swapaxes(1, 2).reshape(rows, columns, -1).astype(float)
        self.levels = np.median(values, axis=2)
        self.grains = np.median(np.abs(values - self.levels[..., None]), axis=2)
        self.peaks, self.top = values.max(axis=2) - self.levels, np.percentile(values, BRIGHTEST)
        self.low, self.high = np.percentile(self.levels, [8, 33])  # the darkest third
        self.dark_grain = np.median(self.grains[self.levels <= self.high])

    def have_background(self) -> bool:
        """Whether the darkest third is all one level. A scene's spans most of a stop, or more."""
        return bool(
            self.high - self.low <= max(0.25 * self.low, self.dark_grain, 1e-5 * self.top) or self.low <= 0
        )

    def are_starry(self) -> bool:
        """Whether an even glow covers nearly all, with points of light all over it."""
        glow = np.percentile(self.levels, 80)
        points = self.peaks > 12 * self.grains + 0.005 * (self.top - glow)
        even = glow - self.low < max(self.low, 0.01 * self.top)
        return bool(even and self.top > 3 * glow and points.mean() > 0.05)

    def are_on_black(self, whites: list[float]) -> bool:
        """A wall or a clear sky can be even, and far darker than a lamp or the sun.

        But the bracket's longest frame shows it; and it has a texture, which is fainter than its level.
        """
        textured = 0.02 * self.high < self.dark_grain < 0.4 * self.high and self.high > 1e-5 * self.top
        return bool(self.high < 0.02 * min([self.top, *whites]) and (whites or not textured))

    def hold_a_scene(self) -> bool:
        """Whether one large region has lights and shadows, as a fisheye's circle has, or fills a side."""
        lit = self.levels > self.high + abs(self.high) + 3 * (self.high - self.low)
        regions, _ = scipy.ndimage.label(scipy.ndimage.binary_erosion(lit, border_value=1))
        largest = regions == 1 + np.bincount(regions.ravel(), minlength=2)[1:].argmax()
        if largest.mean() < 0.2:
            return False
        shade, light = np.percentile(self.levels[largest], [25, 95])
        sides = largest[0], largest[-1], largest[:, 0], largest[:, -1]
        return bool(light > 5 * shade or max(side.mean() for side in sides) > 0.8)


def _holding_the_subject(sample: np.ndarray) -> GlobalTones:
    """asinh, stretched until the background shows or the subject is mid grey, whichever comes first."""
    peaks = np.atleast_3d(sample).max(axis=2).astype(float)
    black = min(asinh(plane).chosen["black"] for plane in np.moveaxis(np.atleast_3d(sample), 2, 0))
    usual = asinh(peaks, black=black).chosen
    span = usual["white"] - black
    grain = np.median(
        np.abs(np.diff(peaks.ravel(), append=peaks[-1, -1]))
    )  # photon counts sit at black itself
    background = max(np.percentile(peaks, 25) - black, grain)
    subject = peaks[peaks > black + max(6 * background, 1e-4 * span)] - black
    stretch = usual["stretch"]
    if subject.size and span > 0:
        stretch = min(stretch, stretch_showing(np.arcsinh, np.median(subject) / span, _SUBJECT_SHOWN_AT))
    return replace(asinh(peaks, stretch=stretch, black=black), by_peak=True, chosen={})


def _sky(sample: np.ndarray, *, balance: bool) -> SkyTones:
    levels = np.stack([_Blocks(sample[..., c]).levels for c in range(3)], axis=-1)
    glow, gains = _smooth_floor(levels).astype(np.float32), np.ones(3, np.float32)
    light = _without(glow, sample, gains).reshape(-1, 3).astype(float)
    total = light.sum(axis=1)
    stars = light[total >= np.percentile(total, 99)]
    # A sensor's own colours have no white balance, and the average star is white. Dyes are left alone.
    colour = np.median(stars, axis=0)
    if balance and colour.min() > colour.max() / 5 > 0:
        gains = (colour.mean() / colour).astype(np.float32)
    return SkyTones(_holding_the_subject(_without(glow, sample, gains)), glow, gains)


def _smooth_floor(levels: np.ndarray) -> np.ndarray:
    """The quadratic that follows light pollution and vignetting, and passes under a nebula."""
    y, x = (axis.ravel() / max(levels.shape) for axis in np.indices(levels.shape[:2]))
    terms, values = np.stack([np.ones_like(x), y, x, y * y, y * x, x * x], axis=1), levels.reshape(-1, 3)
    sky = np.ones(len(values), bool)
    for _ in range(6):
        fit = terms @ np.linalg.lstsq(terms[sky], values[sky])[0]
        excess = (values - fit).sum(axis=1)
        sky = excess <= np.percentile(excess, 75)
    return fit.reshape(levels.shape)


def _without(glow: np.ndarray, image: np.ndarray, gains: np.ndarray) -> np.ndarray:
    result = np.empty(image.shape, np.float32)
    for c, gain in enumerate(gains):
        result[..., c] = (image[..., c] - resize(np.ascontiguousarray(glow[..., c]), image.shape[:2])) * gain
    return result
