"""Pixels that hold no measurement of the scene: blank areas, and hot or noisy pixels."""

import numpy as np
import scipy

from ..compute.jit import kernel, subroutine
from ..compute.parallel import run
from ..imaging.filters import blur, box_taps
from ..imaging.planes import planes_of

_F = np.float32
_CHANGES = 30  # an area is blank if noise should have changed this many of its pixels, and changed none
_WHITES = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]
_OUTLIER = 4.5  # standard deviations
_CROWD = 12  # outliers, within as many pixels: one pixel in fifty
_SPILL = 0.13  # a source 1.2 pixels wide, or wider, gives its neighbours more of its height than this


def blank_areas(image: np.ndarray) -> np.ndarray:
    """The values that are not finite, or more constant than noise allows, as in padding and gaps."""
    blank = np.empty(image.shape, bool)
    for out, found in zip(planes_of(blank), run(_blank, planes_of(image)), strict=True):
        out[:] = found
    return blank


def _blank(plane: np.ndarray) -> np.ndarray:
    blank = ~np.isfinite(plane)
    across, down = plane[:, 1:] == plane[:, :-1], plane[1:] == plane[:-1]
    # A photon counter's background is mostly zeros, so there only a far larger area counts as blank.
    blocks = across[: len(across) // 8 * 8, : across.shape[1] // 8 * 8]
    blocks = blocks.reshape(len(blocks) // 8, 8, blocks.shape[1] // 8, 8)[:: 1 + len(blocks) // 256]
    changing = 1 - blocks.mean(axis=(1, 3))
    # With the blocks around it, as the sparsest counts leave most of them empty.
    rates = blur(changing.astype(_F), box_taps(1))[changing > 0] if changing.any() else [1]
    area = int(_CHANGES / np.percentile(rates, 25))
    side = int(np.ceil(np.sqrt(area)))
    square = across[1:] & across[:-1]
    square &= down[:, 1:]
    for same, height, width in ((square, side, side), (across, 1, 2 * area), (down, 2 * area, 1)):
        # `same` compares neighbours, so it is a pixel smaller than the plane in the ways that it compares.
        rows, columns = np.subtract((height, width), plane.shape) + same.shape
        if same.any() and (corners := _all_within(_all_within(same, rows).T, columns).T).any():
            blank |= _spread(corners, height, width)
    return blank


def clipped_areas(image: np.ndarray, white: float | None) -> np.ndarray:
    """Where 2 x 2 pixels have reached `white`. One alone is a tall pulse of noise, or a hot pixel."""
    clipped = np.zeros(image.shape, bool)
    white = white_of_bits(image) if white is None else white
    if white is not None and min(image.shape[:2]) > 1:
        for plane, out in zip(planes_of(image), planes_of(clipped), strict=True):
            out[:] = _spread(_all_within(_all_within(plane >= white, 2).T, 2).T, 2, 2)
    return clipped


def white_of_bits(image: np.ndarray) -> float | None:
    """The highest value, should that be the highest of 8 to 16 bits."""
    return float(top) if (top := np.fmax.reduce(image, axis=None)) in _WHITES else None


def _all_within(mask: np.ndarray, rows: int) -> np.ndarray:
    """Whether each run of so many rows is true throughout."""
    done = 1
    while done < rows:
        if done == 4 and not mask.any():  # as in any image with noise everywhere
            return mask[rows - done :]
        step = min(done, rows - done)
        mask, done = mask[:-step] & mask[step:], done + step
    return mask


def _spread(corners: np.ndarray, height: int, width: int) -> np.ndarray:
    """The pixels of the rectangles that have these upper left corners."""
    outside = np.pad(~corners, [(height - 1,) * 2, (width - 1,) * 2], constant_values=True)
    return ~_all_within(_all_within(outside, height).T, width).T


def fill_blank(blank: np.ndarray, *planes: np.ndarray) -> None:
    """Mirror the planes into their blank areas, so that the filter finds no edge there."""
    if blank.all():
        for plane in planes:
            plane[:] = 0
    elif blank.any():
        nearest = scipy.ndimage.distance_transform_edt(blank, return_distances=False, return_indices=True)
        holes = np.nonzero(blank)
        nearest = nearest[:, *holes]
        opposite = np.clip(2 * nearest - holes, 0, np.array(blank.shape)[:, None] - 1)
        source = tuple(np.where(blank[*opposite], nearest, opposite))
        for plane in planes:
            plane[holes] = plane[source]


def mend_outliers(planes: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Give the defects in (C, Y, X) planes their neighbours' mean and sigma, in place. Returns their mask."""
    found = _outliers(planes, sigma)
    mended = found.copy()
    for c, y, x in zip(*np.unravel_index(np.flatnonzero(found), found.shape), strict=True):
        # Defects are rare and scattered. A crowd of outliers is photons, under a sigma that is too small.
        if found[c, max(y - _CROWD, 0) : y + _CROWD, max(x - _CROWD, 0) : x + _CROWD].sum() > _CROWD:
            mended[c, y, x] = False
        else:
            planes[c, y, x], _, sigma[c, y, x] = _neighbours(planes[c], sigma[c], y, x)
    return mended


@kernel
def _outliers(planes: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    found = np.zeros(planes.shape, np.bool_)
    for c in range(len(planes)):
        for at in np.flatnonzero(_stands_out(planes[c].ravel(), sigma[c].ravel(), planes.shape[2])):
            y, x = divmod(at, planes.shape[2])
            if 2 <= x < planes.shape[2] - 2:
                level, scatter, noise = _neighbours(planes[c], sigma[c], y, x)
                if sigma[c, y, x] + noise == 0:  # no noise, so no sensor
                    continue
                # Photon noise has a long upper tail, which the pixel's own sigma allows for.
                # Neighbours that differ by much more than their noise are detail, and count double.
                usual = max((sigma[c, y, x] + noise) / 2, noise, 2 * scatter - 1.5 * noise)
                height = planes[c, y, x] - level
                if abs(height) > _OUTLIER * usual:
                    found[c, y, x] = not _is_source(planes, c, y, x, height, noise)
    return found


@subroutine
def _stands_out(values: np.ndarray, sigma: np.ndarray, width: int) -> np.ndarray:
    """A quick first look at a flattened plane, which few pixels fail."""
    suspects, start = np.zeros(len(values), np.bool_), 2 * width
    above, left, own, right, below = (
        values[start - width :],
        values[start - 1 :],
        values[start:],
        values[start + 1 :],
        values[start + width :],
    )
    error, beside, out = sigma[start:], sigma[start - 1 :], suspects[start:]
    for i in range(len(values) - 2 * start):
        one = max(min(above[i], below[i]), min(left[i], right[i]))  # the middle two of the four
        other = min(max(above[i], below[i]), max(left[i], right[i]))
        beyond = max(own[i] - max(one, other), min(one, other) - own[i])
        out[i] = beyond > _F(0.4 * _OUTLIER) * (error[i] + min(error[i], beside[i]))
    return suspects


@kernel
def _neighbours(plane: np.ndarray, sigma: np.ndarray, y: int, x: int) -> tuple[float, float, float]:
    """Their mean, their scatter and their sigma, without the highest, which may be hot as well."""
    highest = (y - 1, x)
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            if (row, column) != (y, x) and plane[row, column] > plane[highest]:
                highest = (row, column)
    total = squares = variance = 0.0
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            if (row, column) != (y, x) and (row, column) != highest:
                value = np.float64(plane[row, column] - plane[y, x])
                total, squares = total + value / 7, squares + value**2 / 7
                variance += np.float64(sigma[row, column]) ** 2 / 7
    return plane[y, x] + total, np.sqrt(max(squares - total**2, 0)), np.sqrt(variance)


@subroutine
def _is_source(planes: np.ndarray, c: int, y: int, x: int, height: float, noise: float) -> bool:
    """Light comes through a lens, so it spills along both axes, or shows in another colour too."""
    least = min(max(3 * noise / abs(height), _SPILL / 4), _SPILL)  # less will do where it is plain to see
    for other, plane in enumerate(planes):
        inner = min(plane[y - 1, x] + plane[y + 1, x], plane[y, x - 1] + plane[y, x + 1]) / 2
        outer = min(plane[y - 2, x] + plane[y + 2, x], plane[y, x - 2] + plane[y, x + 2]) / 2
        if (inner - outer if other == c else (plane[y, x] - outer) / 3) / height > least:
            return True
    return False
