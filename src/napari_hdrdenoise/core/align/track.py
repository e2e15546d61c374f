"""Find patches of one image in another, to a fraction of a pixel, whatever their contrast and level."""

from dataclasses import dataclass

import numpy as np

from ..compute.jit import inline, kernel, subroutine
from ..compute.parallel import strips
from .pyramid import TABLE_SIZE, Tone

_F = np.float32


@dataclass(frozen=True, eq=False)
class Tracks:
    """Each patch at `centres` matches the other image where the matrix takes ``centres + shifts``."""

    centres: np.ndarray  # (P, 2)
    shifts: np.ndarray  # (P, 2)
    precision: np.ndarray  # (P, 2, 2), the inverse of the shifts' covariance; 0 if there is no match
    match: np.ndarray  # (P,) correlation
    match_unshifted: np.ndarray
    brightest: np.ndarray  # of the template, on the common scale


@dataclass(frozen=True, eq=False)
class Pair:
    """One pyramid level of two frames."""

    template: np.ndarray
    template_tone: Tone
    other: np.ndarray
    other_tone: Tone

    def track(
        self,
        matrix: np.ndarray,
        centres: np.ndarray,
        side: int,
        search: int = 0,
        guesses: np.ndarray | None = None,
    ) -> Tracks:
        """Search whole pixels around each guess, then refine by Lucas and Kanade's method."""
        last = np.array(self.template.shape) - side - 1
        corners = np.clip(np.rint(centres - (side - 1) / 2), 1, last).astype(int, order="C")
        found = np.zeros((len(corners), 8))
        if guesses is not None:
            found[:, :2] = guesses
        first, second = ((tone.low, tone.scale, tone.table) for tone in (self.template_tone, self.other_tone))
        matrices = np.ascontiguousarray(matrix, float), np.eye(3)
        images = self.template, first, self.other, second, *matrices, side, search
        strips(lambda start, stop: _track(*images, corners[start:stop], found[start:stop]), len(corners))
        precision = found[:, [2, 3, 3, 4]].reshape(-1, 2, 2)
        return Tracks(corners + (side - 1) / 2, found[:, :2], precision, *found[:, 5:].T)


@subroutine
def _sample(
    image: np.ndarray,
    tone: tuple[np.float32, np.float32, np.ndarray],
    matrix: np.ndarray,
    top: float,
    left: float,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
) -> bool:
    """A patch through the matrix, which is taken as affine within it. False if any of it has no data."""
    low, scale, table = tone
    last = len(out) - 1
    y0, x0 = _mapped(matrix, top, left)
    y1, x1 = _mapped(matrix, top + last, left)
    y2, x2 = _mapped(matrix, top, left + last)
    ys, xs = (y0, y1, y2, y1 + y2 - y0), (x0, x1, x2, x1 + x2 - x0)
    bottom, right = image.shape[0] - 1.001, image.shape[1] - 1.001
    if not (min(ys) >= 0 and min(xs) >= 0 and max(ys) < bottom and max(xs) < right):
        return False
    # Each step is a loop of its own, so that all but the fetching vectorises.
    values, (places, downs, rights) = out.ravel(), room
    first_y, first_x, stride = int(min(ys)), int(min(xs)), np.int32(image.shape[1])
    y, x, pixels = _F(y0 - first_y), _F(x0 - first_x), image[first_y:].ravel()[first_x:]
    down_y, down_x = _F((y1 - y0) / last), _F((x1 - x0) / last)
    right_y, right_x = _F((y2 - y0) / last), _F((x2 - x0) / last)
    side, per_side = _F(len(out)), _F(1 / len(out))
    for at in range(len(values)):
        row = np.floor((_F(np.int32(at)) + _F(0.5)) * per_side)
        column = _F(np.int32(at)) - row * side
        from_y, from_x = y + row * down_y + column * right_y, x + row * down_x + column * right_x
        i, j = np.int32(from_y), np.int32(from_x)
        places[at], downs[at], rights[at] = np.int32(i * stride) + j, from_y - _F(i), from_x - _F(j)
    after, below, across = pixels[1:], pixels[stride:], pixels[stride + 1 :]
    for at in range(len(values)):
        upper = pixels[places[at]] + rights[at] * (after[places[at]] - pixels[places[at]])
        lower = below[places[at]] + rights[at] * (across[places[at]] - below[places[at]])
        values[at] = upper + downs[at] * (lower - upper)
    if not np.isfinite(_sum(values)):
        return False
    for at in range(len(values)):
        place = min(np.sqrt(max(values[at] - low, _F(0))) * scale, _F(TABLE_SIZE - 1.01))
        places[at], values[at] = np.int32(place), place - np.floor(place)
    for at in range(len(values)):
        values[at] = table[places[at]] + values[at] * (table[np.uint32(places[at] + 1)] - table[places[at]])
    return True


@inline
def _sum(values: np.ndarray) -> np.float32:
    total = _F(0)
    for at in range(len(values)):
        total += values[at]
    return total


@inline
def _mapped(matrix: np.ndarray, y: float, x: float) -> tuple[float, float]:
    depth = matrix[2, 0] * y + matrix[2, 1] * x + matrix[2, 2]
    down = matrix[0, 0] * y + matrix[0, 1] * x + matrix[0, 2]
    across = matrix[1, 0] * y + matrix[1, 1] * x + matrix[1, 2]
    return down / depth, across / depth


@subroutine
def _correlation(
    unit: np.ndarray, inside: np.ndarray, window: np.ndarray, start: int, count: int
) -> tuple[float, float]:
    """Of a patch with no mean and a norm of 1, and a window's part from `start` on; and that part's norm.

    All are flat, with the window's rows. `inside` is 1 on the patch's `count` pixels, and 0 between its rows.
    """
    total, squares, product, other = _F(0), _F(0), _F(0), window[start:]
    for at in range(len(unit)):
        value = (other[at] - other[0]) * inside[at]
        total, squares, product = total + value, squares + value * value, product + value * unit[at]
    norm = np.sqrt(max(float(squares - total * total / count), 1e-20))
    return product / norm, norm


@subroutine
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    a, b, total = first.ravel(), second.ravel(), _F(0)
    for at in range(len(a)):
        total += a[at] * b[at]
    return float(total)


@inline
def _scale(patch: np.ndarray, factor: float) -> None:
    values = patch.ravel()
    for at in range(len(values)):
        values[at] *= _F(factor)


@subroutine
def _remove(patch: np.ndarray, unit: np.ndarray) -> None:
    """Take out of a patch its mean, and its part along `unit`."""
    values, along = patch.ravel(), unit.ravel()
    mean, share = _F(_sum(values) / len(values)), _F(_dot(patch, unit))
    for at in range(len(values)):
        values[at] -= mean + share * along[at]


@kernel
def _track(
    template: np.ndarray,
    template_tone: tuple[np.float32, np.float32, np.ndarray],
    other: np.ndarray,
    other_tone: tuple[np.float32, np.float32, np.ndarray],
    matrix: np.ndarray,
    identity: np.ndarray,
    side: int,
    search: int,
    corners: np.ndarray,
    found: np.ndarray,
) -> None:
    padded, window = np.empty((side + 2, side + 2), _F), np.empty((side + 2 * search, side + 2 * search), _F)
    unit, down, right = np.empty((side, side), _F), np.empty((side, side), _F), np.empty((side, side), _F)
    moved, nothing = np.empty((side, side), _F), np.zeros((side, side), _F)
    largest, span = max(padded.size, window.size), side * len(window) - 2 * search
    room = np.empty(largest, np.uint32), np.empty(largest, _F), np.empty(largest, _F)
    whole, wide_unit, inside = np.empty(unit.size, _F), np.zeros(span, _F), np.empty(span, _F)
    whole[:] = 1
    for at in range(span):
        inside[at] = at % len(window) < side
    for patch in range(len(corners)):
        top, left = float(corners[patch, 0]), float(corners[patch, 1])
        if not _sample(template, template_tone, identity, top - 1, left - 1, room, padded):
            continue
        for y in range(side):
            for x in range(side):
                unit[y, x] = padded[y + 1, x + 1]
                down[y, x] = padded[y + 2, x + 1] - padded[y, x + 1]
                right[y, x] = padded[y + 1, x + 2] - padded[y + 1, x]
        brightest = unit[0, 0]
        for value in unit.ravel():
            brightest = max(brightest, value)
        found[patch, 7] = brightest
        _remove(unit, nothing)
        norm = np.sqrt(_dot(unit, unit))
        if norm < 1e-5:
            continue
        _scale(unit, 1 / norm)
        _scale(down, 0.5 / norm)
        _scale(right, 0.5 / norm)
        _remove(down, unit)
        _remove(right, unit)
        yy, yx, xx = _dot(down, down), _dot(down, right), _dot(right, right)

        dy, dx, match = found[patch, 0], found[patch, 1], -1.0
        if search and _sample(other, other_tone, matrix, top, left, room, moved):
            found[patch, 6] = _correlation(unit.ravel(), whole, moved.ravel(), 0, unit.size)[0]
        if search and _sample(other, other_tone, matrix, top + dy - search, left + dx - search, room, window):
            for y in range(side):
                for x in range(side):
                    wide_unit[y * len(window) + x] = unit[y, x]
            for y in range(-search, search + 1):
                for x in range(-search, search + 1):
                    # Of equal matches, as in a repeating pattern, the nearest.
                    start = (y + search) * len(window) + x + search
                    score = _correlation(wide_unit, inside, window.ravel(), start, unit.size)[0]
                    score -= 0.002 * (abs(y) + abs(x))
                    if score > match:
                        match, dy, dx = score, found[patch, 0] + y, found[patch, 1] + x

        damping = 0.01 * (yy + xx) + 1e-12  # along a straight edge, stay put
        determinant = (yy + damping) * (xx + damping) - yx * yx
        for _ in range(5):
            match = 0.0
            if not _sample(other, other_tone, matrix, top + dy, left + dx, room, moved):
                break
            match, size = _correlation(unit.ravel(), whole, moved.ravel(), 0, unit.size)
            if match < 0.2:
                break
            # The template's gradient is independent of the other's noise, so interpolation adds no bias.
            _remove(moved, nothing)
            pull_y, pull_x = _dot(down, moved) / (size * match), _dot(right, moved) / (size * match)
            step_y = min(max(((xx + damping) * pull_y - yx * pull_x) / determinant, -1.0), 1.0)
            step_x = min(max(((yy + damping) * pull_x - yx * pull_y) / determinant, -1.0), 1.0)
            dy, dx = dy - step_y, dx - step_x
            if abs(step_y) + abs(step_x) < 0.03:
                break
        found[patch, 0], found[patch, 1], found[patch, 5] = dy, dx, match
        if match >= 0.3:
            samples = (
                side * side / 6 * match * match / max(1 - match * match, 1e-4)
            )  # neighbours share their noise
            found[patch, 2], found[patch, 3], found[patch, 4] = yy * samples, yx * samples, xx * samples
