"""From a sensor's own colours to an upright, white-balanced, linear sRGB image."""

from functools import partial

import numpy as np

from ..compute.jit import kernel
from ..compute.parallel import strips
from ..types.bands import BandedRadiance
from ..types.bracket import Bracket
from ..types.merged import Merged
from ..types.radiance import Flag, Radiance, flagged
from ..types.source import Camera, upright
from . import compand
from .demosaic import demosaicer
from .shading import apply_gain_maps
from .tiles import STEP

_CLIPPED = Flag.CLIPPED.value


def camera_of(bracket: Bracket) -> Camera:
    """The bracket's camera or, for data that is no camera RAW, one that changes nothing."""
    return bracket.source.camera or Camera(np.ones(3), np.eye(3))


def balance(merged: Merged, bracket: Bracket) -> None:
    """Undo shading and white-balance in place, and keep what clipped in every frame from taking a colour."""
    factors = camera_of(bracket).white_balance.astype(np.float32)
    mosaic, full_colour = bracket.mosaic, merged.image.ndim == 3 and bracket.source.camera
    if full_colour:
        clipped = np.nonzero(merged.flags & _CLIPPED)
        lost = merged.image[clipped] >= 0.99
    apply_gain_maps(camera_of(bracket).gain_maps, merged.image, merged.sigma)
    if mosaic is not None:
        lines = np.ascontiguousarray(factors[mosaic][:, np.arange(merged.image.shape[1]) % mosaic.shape[1]])
        for values in (merged.image, merged.sigma):
            strips(partial(_scale_rows, values, lines), len(values))
        ys, xs = np.divmod(flagged(merged.flags, Flag.CLIPPED), merged.flags.shape[1])
        _raise_clipped(
            merged.image, ys, xs, mosaic, int(mosaic.max()) + 1, 1 if mosaic.shape == (2, 2) else 2
        )
    elif full_colour:
        merged.image[:] *= factors
        merged.sigma[:] *= factors
        values = merged.image[clipped]
        merged.image[clipped] = np.where(lost, values.max(axis=1, keepdims=True), values)


def develop(merged: Merged, bracket: Bracket, scale: float) -> Radiance:
    """Take a balanced merge that is no mosaic to sRGB, scale it, and turn it upright."""
    camera, image, sigma = camera_of(bracket), merged.image, merged.sigma
    if image.ndim == 3 and (bracket.source.camera or bracket.source.to_srgb is not None):
        matrix = camera.to_srgb if bracket.source.to_srgb is None else bracket.source.to_srgb
        strips(partial(_convert_rows, image, sigma, matrix.T.astype(np.float32)), len(image))
    if scale != 1:
        image *= np.float32(scale)
        sigma *= np.float32(scale)
    image, sigma, flags = (upright(each, camera.orientation) for each in (image, sigma, merged.flags))
    return Radiance(image, sigma, flags=flags)


def develop_mosaic(
    merged: Merged, mosaic: np.ndarray, camera: Camera, scale: float, method: str, *, denoised: bool
) -> BandedRadiance:
    """The same for a mosaic, which is demosaiced as its bands are asked for."""
    knee = (
        np.float32(compand.NO_KNEE) if method == "linear" else compand.knee(merged.sigma, denoised=denoised)
    )
    work = demosaicer(merged.image, merged.sigma, mosaic, camera.to_srgb, knee, method)
    places = np.broadcast_arrays(*np.indices(merged.image.shape, sparse=True))
    stored_places = [upright(axis, camera.orientation) for axis in places]

    def fill(top: int, bottom: int, *out: np.ndarray) -> None:
        ends = (sorted([axis[top, 0], axis[bottom - 1, -1]]) for axis in stored_places)
        rows, columns = (range(first, last + 1) for first, last in ends)
        stored = out if camera.orientation == 1 else np.empty((2, len(rows), len(columns), 3), np.float32)
        work(rows, columns, stored[0], stored[1])
        for values, target in zip(stored, out, strict=True):
            if scale != 1:
                values *= np.float32(scale)
            if values is not target:
                _pixels(target)[:] = upright(_pixels(values), camera.orientation)

    return BandedRadiance(np.ascontiguousarray(upright(merged.flags, camera.orientation)), STEP, fill)


def _pixels(image: np.ndarray) -> np.ndarray:
    """With each pixel as one item, which numpy copies several times as fast as its three colours."""
    return image.view(f"V{3 * image.itemsize}")[..., 0]


def _convert_rows(image: np.ndarray, sigma: np.ndarray, matrix: np.ndarray, top: int, bottom: int) -> None:
    image[top:bottom] = image[top:bottom] @ matrix
    sigma[top:bottom] = np.sqrt(sigma[top:bottom] ** 2 @ matrix**2)


@kernel
def _scale_rows(image: np.ndarray, lines: np.ndarray, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        row, line = image[y], lines[y % len(lines)]
        for x in range(len(row)):
            row[x] *= line[x]


@kernel
def _raise_clipped(
    image: np.ndarray, ys: np.ndarray, xs: np.ndarray, mosaic: np.ndarray, colours: int, reach: int
) -> None:
    """A clipped site holds only a lower bound: raise it to the brightest colour around it."""
    height, width = image.shape
    raised = np.empty(len(ys), np.float32)
    total, count = np.empty(colours, np.float32), np.empty(colours, np.float32)
    for site in range(len(ys)):
        total[:], count[:] = 0, 0
        for y in range(max(ys[site] - reach, 0), min(ys[site] + reach + 1, height)):
            for x in range(max(xs[site] - reach, 0), min(xs[site] + reach + 1, width)):
                colour = mosaic[y % mosaic.shape[0], x % mosaic.shape[1]]
                total[colour] += image[y, x]
                count[colour] += 1
        raised[site] = image[ys[site], xs[site]]
        for colour in range(len(total)):
            if count[colour]:
                raised[site] = max(raised[site], total[colour] / count[colour])
    for site in range(len(ys)):
        image[ys[site], xs[site]] = raised[site]
