"""Makes the picture in one pass: luminance, curve, colour and sRGB encoding.

A global curve is tabulated (see `tabulated`), so an operator is a formula in plain numpy, and all cost
the same.
"""

from collections.abc import Callable

import numpy as np

from ..compute.jit import inline, kernel
from ..compute.parallel import strips
from ..compute.tabulated import KNOTS, look_up
from ..imaging.srgb import LUMINANCE

_ZERO, _ONE, _TINY, _HUGE = np.array([0, 1, 1e-36, 1e36], np.float32)
_INFINITE = np.float32(1e34)  # one infinite channel, once limited, gives a luminance above this
_RED, _GREEN, _BLUE = LUMINANCE
# The sRGB curve above its toe as a polynomial in the fourth root, which vectorises where a power does not.
_SRGB = np.array(
    [-0.05977611, 0.14220608, 1.35427896, -0.82654580, 0.62500223, -0.29834700, 0.06318411], np.float32
)


def apply_curve(
    image: np.ndarray, curve: Callable[[np.ndarray], np.ndarray], *, black: float = 0.0, by_peak: bool = False
) -> np.ndarray:
    """The sRGB picture whose luminance is ``curve(luminance - black)``, with white at 1.

    Colours keep their ratios, and fade towards grey only as far as they must to fit the display.
    """
    with np.errstate(over="ignore"):
        table = np.clip(curve(KNOTS), 0, 2).astype(np.float32)  # past 1, so that white is a sharp corner
    offset = np.float32(np.clip(black, -1e36, 1e36))
    return _render(
        image, offset, table, np.empty((len(image), 0), np.float32), _ONE, _ONE, _ONE if by_peak else _BLUE
    )


def apply_display(image: np.ndarray, display: np.ndarray, floor: float, saturation: float) -> np.ndarray:
    """The sRGB picture with a given luminance at each pixel, which fades to black below `floor`."""
    no_table = np.empty(0, np.float32)
    display = np.ascontiguousarray(display, np.float32)
    return _render(image, _ZERO, no_table, display, np.float32(floor), np.float32(saturation), _BLUE)


def _render(
    image: np.ndarray,
    black: np.float32,
    table: np.ndarray,
    given: np.ndarray,
    floor: np.float32,
    saturation: np.float32,
    least: np.float32,
) -> np.ndarray:
    picture = np.empty(image.shape, np.float32)
    rows, out = image.reshape(len(image), -1), picture.reshape(len(image), -1)

    def work(top: int, bottom: int) -> None:
        part = slice(top, bottom)
        if image.ndim == 2:
            _map_mono(rows[part], black, table, given[part], floor, out[part])
        else:
            _map_colour(rows[part], black, table, given[part], floor, saturation, least, out[part])

    strips(work, len(image))
    return picture


@kernel
def _map_mono(
    rows: np.ndarray,
    black: np.float32,
    table: np.ndarray,
    given: np.ndarray,
    floor: np.float32,
    out: np.ndarray,
) -> None:
    for y in range(len(rows)):
        row, result = rows[y], out[y]
        for x in range(len(row)):
            result[x] = max(_above(row[x], black), _ZERO)
        _to_display(result, table, given[y], floor)
        _encode(result)


@kernel
def _map_colour(
    rows: np.ndarray,
    black: np.float32,
    table: np.ndarray,
    given: np.ndarray,
    floor: np.float32,
    saturation: np.float32,
    least: np.float32,
    out: np.ndarray,
) -> None:
    width = rows.shape[1] // 3
    world, display = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(len(rows)):
        row, result = rows[y], out[y]
        for i in range(3 * width):
            result[i] = _above(row[i], black)
        for x in range(width):
            luminance = luminance_of(result[3 * x], result[3 * x + 1], result[3 * x + 2], least)
            world[x] = display[x] = luminance if luminance > _TINY else _ZERO
        _to_display(display, table, given[y], floor)
        for x in range(width):
            grey = display[x]
            red = result[3 * x] - world[x]
            green = result[3 * x + 1] - world[x]
            blue = result[3 * x + 2] - world[x]
            # The colour's offset from grey scales with the luminance, until a channel meets 0 or 1.
            gain = saturation * grey / max(world[x], -min(red, green, blue), _TINY)
            gain = min(gain, (_ONE - grey) / max(red, green, blue)) if max(red, green, blue) > 0 else gain
            result[3 * x] = grey + gain * red
            result[3 * x + 1] = grey + gain * green
            result[3 * x + 2] = grey + gain * blue
        _encode(result)


@inline
def luminance_of(red: np.float32, green: np.float32, blue: np.float32, least: np.float32) -> np.float32:
    """No lower than `least` times the strongest channel.

    Within the gamut, pure blue has the lowest such share. A blue lamp can lie so far outside that its
    luminance is negative, and it would come out black.
    """
    luminance, floor = _RED * red + _GREEN * green + _BLUE * blue, least * max(red, green, blue)
    return floor if floor > luminance else luminance


@inline
def _above(value: np.float32, black: np.float32) -> np.float32:
    """The value over black: finite, and 0 for NaN."""
    return min(max(value - black, -_HUGE), _HUGE) if value == value else _ZERO


@inline
def _to_display(values: np.ndarray, table: np.ndarray, given: np.ndarray, floor: np.float32) -> None:
    """From the scene's luminance to the display's, by the table if there is one."""
    if len(table):
        look_up(values, table)
        for x in range(len(values)):
            values[x] = min(values[x], _ONE)
        return
    for x in range(len(values)):
        shown = min(given[x] * min(values[x] / floor, _ONE), _ONE)
        values[x] = shown if values[x] < _INFINITE else _ONE


@inline
def _encode(values: np.ndarray) -> None:
    c = _SRGB
    for x in range(len(values)):
        light = max(values[x], _ZERO)
        t = np.sqrt(np.sqrt(light))
        curved = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * (c[5] + t * c[6])))))
        encoded = np.float32(12.92) * light if light <= np.float32(0.0031308) else min(curved, _ONE)
        values[x] = encoded if light < _ONE else _ONE
