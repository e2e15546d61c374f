"""Mertens, Kautz and Van Reeth, "Exposure fusion" (2007), of exposures that are rendered from the radiance.

One grey plane is fused, and tells how long each pixel is to be exposed. Its colours then go through the
film as they would in a camera, so that orange turns yellow and then white.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Annotated

import numpy as np

from ..compute.jit import inline, kernel
from ..compute.parallel import run, strips
from ..compute.tabulated import KNOTS, look_up
from ..errors import InputError
from ..imaging.filters import blur
from ..imaging.reduce import grid_sample
from ..imaging.resample import fitted, resize
from ..imaging.srgb import LUMINANCE
from ..types.option import Option
from ..types.radiance import Radiance, frame_whites
from .film import PER_STOP, STOPS, Film, film_for
from .luminance import log_luminance, noise_floor

_BRIGHTNESS = Option("The grey that counts as well exposed.", (0.3, 0.7))
_DETAIL = Option("Multiplies local contrast: 1 is the paper's.", (0.5, 2.0))
_SHADOWS = Option("The darkest level that is lifted, in the image's unit. Higher leaves deeper shadows.")
_HIGHLIGHTS = Option("The brightest level that is held, in the image's unit. Lower lets more burn out.")

_SHADOWS_AT, _HIGHLIGHTS_AT = 0.35, 0.75  # what the longest and the shortest exposure make of those levels
_STEP, _MOST_EXPOSURES = 1.5, 16  # stops between exposures, unless that would take more
_USUAL_RANGE = 2**11  # between those levels at most, where no bracket tells how dark the scene was
_WELL_EXPOSED = 0.2  # the paper's sigma
_SIDES = 1024, 512, 256, 128, 64, 32, 16, 8  # of the pyramid, whatever the image's size
_CEILINGS = {32: 0.9, 128: 1.1}  # these levels are kept clear of white, so that finer texture has room
_BROAD_KNEE, _KNEE = 0.2, 0.12
_SMOOTH = np.array([0.25, 0.5, 0.25], np.float32)
_PEAK_SHARE = np.float32(0.3)  # of the strongest channel in the grey, or saturated colours would clip
_RED, _GREEN, _BLUE = LUMINANCE * (1 - _PEAK_SHARE)
_ZERO = np.float32(0)
_VALUES = np.linspace(-1, 2, 3073)  # that a fused pixel can have


def fusion(
    radiance: Radiance,
    *,
    brightness: Annotated[float, _BRIGHTNESS] = 0.5,
    detail: Annotated[float, _DETAIL] = 1.1,
    shadows: Annotated[float | None, _SHADOWS] = None,
    highlights: Annotated[float | None, _HIGHLIGHTS] = None,
) -> "FusedTones":
    """Exposure fusion: each part as the camera would show it if well exposed. The most natural."""
    for name, level in {"shadows": shadows, "highlights": highlights}.items():
        if level is not None and level <= 0:
            raise InputError(f"{name} must be above 0, not {level:g}.")
    film = film_for(radiance.sensor.response if radiance.sensor else None)
    sample = _grey(np.ascontiguousarray(grid_sample(radiance.image)))
    lit = sample[(sample > 0) & (sample < np.inf)].astype(float)
    darkest, median, brightest = np.percentile(lit if lit.size else 1.0, [3, 50, 99.7])
    if shadows is None:
        shadows = max(darkest, min(noise_floor(sample), median))
        if whites := frame_whites(radiance):  # a night stays a night: one stop beyond the longest frame
            shadows = max(shadows, min(min(whites) * 2 ** (film.stops(_SHADOWS_AT) - 1), 2 * median))
        else:
            shadows = max(shadows, min(brightest / _USUAL_RANGE, 4 * median))
    highlights = brightest if highlights is None else highlights
    shortest = film.stops(_HIGHLIGHTS_AT) - np.log2(highlights)
    longest = film.stops(_SHADOWS_AT) - np.log2(shadows)
    if longest < shortest:  # one exposure holds it all
        shortest = longest = (shortest + longest) / 2
    count = min(int(np.ceil((longest - shortest) / _STEP)) + 1, _MOST_EXPOSURES)
    chosen = {"shadows": float(shadows), "highlights": float(highlights)}
    return FusedTones(film, np.linspace(shortest, longest, count), brightness, detail, chosen)


@dataclass(frozen=True, eq=False)
class FusedTones:
    film: Film
    exposures: np.ndarray  # stops, rising
    brightness: float
    detail: float
    chosen: dict[str, float]

    def render(self, image: np.ndarray) -> np.ndarray:
        grey = _grey(image)
        # Each exposure and its weight are functions of the grey's logarithm, so they are tables.
        knots = np.arange(STOPS[0] / 2 - self.exposures[-1], STOPS[-1] - self.exposures[0], 1 / PER_STOP)
        values = self.film.value(knots[:, None] + self.exposures)
        weights = np.exp(-0.5 * ((values - self.brightness) / _WELL_EXPOSED) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        values, weights = values.astype(np.float32), weights.astype(np.float32)

        places = log_luminance(grey, float(np.clip(2 ** knots[0], 1e-36, 1e36)))
        places *= np.float32(PER_STOP / np.log(2))
        places -= np.float32(PER_STOP * knots[0])
        np.clip(places, 0, len(knots) - 1.01, out=places)
        small = resize(places, min(fitted(grey.shape, _SIDES[0]), grey.shape))
        exposed, shares = (run(partial(_looked_up, small), each.T.copy()) for each in (values, weights))
        offsets = blend(exposed, shares, self.detail)[:, None] - np.stack(exposed, axis=1)

        light = np.exp2(self.film.stops(_under(-_under(-_VALUES, 0, _KNEE), 1, _KNEE)), dtype=np.float32)
        curve = self.film.value(np.log2(np.maximum(KNOTS, 1e-45))).astype(np.float32) * (KNOTS > 0)
        own, picture = (values * weights).sum(axis=1), np.empty(image.shape, np.float32)

        def work(top: int, bottom: int) -> None:
            _enlarge_fusion(places, offsets, own, weights, top, bottom)
            rows, out = (each[top:bottom].reshape(bottom - top, -1) for each in (image, picture))
            _expose(rows, grey[top:bottom], places[top:bottom], light, curve, out)

        strips(work, len(image))
        return picture


def blend(exposures: list[np.ndarray], weights: list[np.ndarray], detail: float) -> np.ndarray:
    """The sum of the exposures' Laplacian pyramids, each times the Gaussian pyramid of its weight."""
    shape = exposures[0].shape
    shapes = [shape, *(fitted(shape, side) for side in _SIDES if side * 1.4 < max(shape))]

    def weighted_bands(pair: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        (plane, weight), bands = pair, []
        for fine, coarse in pairwise(shapes):
            reduced = _reduced(plane, coarse)
            bands.append(weight * (plane - _enlarged(reduced, fine)))
            plane, weight = reduced, _reduced(weight, coarse)
        return [*bands, weight * plane]

    pyramids = run(weighted_bands, zip(exposures, weights, strict=True))
    *bands, fused = (np.add.reduce(level) for level in zip(*pyramids, strict=True))
    for band in reversed(bands):
        fused = _enlarged(fused, band.shape) + np.float32(detail) * band
        if ceiling := _CEILINGS.get(max(band.shape)):
            fused = _under(fused, ceiling, _BROAD_KNEE)
    return fused


def _reduced(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return resize(blur(plane, _SMOOTH), shape)


def _enlarged(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return blur(resize(plane, shape), _SMOOTH)


def _under(values: np.ndarray, ceiling: float, knee: float) -> np.ndarray:
    """Bend what is within `knee` of the ceiling, so that it never gets there. Fusion overshoots."""
    return np.minimum(values, ceiling - knee) + knee * -np.expm1(
        np.minimum(ceiling - knee - values, 0) / knee
    )


def _grey(image: np.ndarray) -> np.ndarray:
    if image.ndim == 2:
        return image
    grey, rows = np.empty(image.shape[:2], np.float32), image.reshape(len(image), -1)
    strips(lambda top, bottom: _mix_grey(rows[top:bottom], grey[top:bottom]), len(image))
    return grey


@inline
def _in_gamut(value: np.float32) -> np.float32:
    return value if value > 0 else _ZERO


@kernel
def _mix_grey(rows: np.ndarray, out: np.ndarray) -> None:
    for y in range(len(rows)):
        row, result = rows[y], out[y]
        for x in range(len(result)):
            red, green, blue = _in_gamut(row[3 * x]), _in_gamut(row[3 * x + 1]), _in_gamut(row[3 * x + 2])
            result[x] = _RED * red + _GREEN * green + _BLUE * blue + _PEAK_SHARE * max(red, green, blue)


@inline
def _at(table: np.ndarray, place: np.float32) -> np.float32:
    knot = np.uint32(place)
    return table[knot] + (place - np.float32(knot)) * (table[np.uint32(knot + 1)] - table[knot])


@kernel
def _looked_up(places: np.ndarray, table: np.ndarray) -> np.ndarray:
    result = np.empty(places.shape, np.float32)
    for y in range(len(places)):
        for x in range(places.shape[1]):
            result[y, x] = _at(table, places[y, x])
    return result


@kernel
def _enlarge_fusion(
    places: np.ndarray, offsets: np.ndarray, own: np.ndarray, weights: np.ndarray, top: int, bottom: int
) -> None:
    """The pyramid's last step, to the image's own size: each place becomes its fused value.

    `offsets` (Y, exposure, X) hold the small fusion less each small exposure. A pixel adds its own value in
    each exposure, and weighs the sums by its own weights, so edges stay as sharp as they were. `own` is the
    weighted sum of those values at each place.
    """
    (height, width), (rows, count, columns) = places.shape, offsets.shape
    line, ratio = np.empty((columns + 1, count), np.float32), np.float32(columns / width)
    for y in range(top, bottom):
        down = max((y + 0.5) * rows / height - 0.5, 0.0)
        above, below, share = offsets[int(down)], offsets[min(int(down) + 1, rows - 1)], np.float32(down % 1)
        for k in range(count):
            for x in range(columns):
                line[x, k] = above[k, x] + share * (below[k, x] - above[k, x])
            line[columns, k] = line[columns - 1, k]
        for x in range(width):
            across = max((np.float32(x) + np.float32(0.5)) * ratio - np.float32(0.5), _ZERO)
            left, knot = np.uint32(across), np.uint32(places[y, x])
            share, further = across - np.float32(left), places[y, x] - np.float32(knot)
            total = _at(own, places[y, x])
            for k in range(count):
                weight = weights[knot, k] + further * (weights[np.uint32(knot + 1), k] - weights[knot, k])
                total += weight * (line[left, k] + share * (line[np.uint32(left + 1), k] - line[left, k]))
            places[y, x] = total


@kernel
def _expose(
    rows: np.ndarray,
    grey: np.ndarray,
    fused: np.ndarray,
    light: np.ndarray,
    curve: np.ndarray,
    out: np.ndarray,
) -> None:
    """Scale each pixel until its grey shows at the fused value. `light` is a table over `_VALUES`."""
    width, last = grey.shape[1], np.float32(len(light) - 1.01)
    channels = rows.shape[1] // width
    for y in range(len(rows)):
        row, result = rows[y], out[y]
        for x in range(width):
            place = min(max((fused[y, x] + np.float32(1)) * np.float32((len(light) - 1) / 3), _ZERO), last)
            wanted = _at(light, place)
            for i in range(channels * x, channels * (x + 1)):
                result[i] = _in_gamut(row[i] / grey[y, x]) * wanted if grey[y, x] > 0 else _ZERO
        look_up(result, curve)
        for i in range(len(row)):
            result[i] = np.float32(1) if row[i] == np.inf else result[i]
