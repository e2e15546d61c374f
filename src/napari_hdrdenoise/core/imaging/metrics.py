"""How alike two images are."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter
from skimage.metrics import structural_similarity

from ..compute.parallel import stage, strips
from ..errors import InputError
from ..types.picture import in_unit_range
from ..types.radiance import Radiance, as_radiance

_SSIM_REACH = 5  # of the Gaussian window of Wang and others (2004)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found. `difference` is the image minus the reference, and `peak` is in its unit."""

    psnr: float
    ssim: float
    ncc: float
    peak: float
    difference: np.ndarray


def compare(
    image: Radiance | np.ndarray, reference: Radiance | np.ndarray, *, peak: float | None = None
) -> Comparison:
    """Measure PSNR, SSIM and normalised cross-correlation over the values that are finite in both.

    Parameters
    ----------
    image, reference
        ``(Y, X)`` or ``(Y, X, 3)``, of one shape. An 8 or 16-bit picture beside one of another type,
        whose values lie from 0 to 1 if they are floats, is first scaled to that range.
    peak
        The full scale for PSNR and SSIM. By default 255 for 8 bits, 1 for a reference within 0 to 1,
        and else the reference's largest magnitude.

    Returns
    -------
    An object with `psnr` in dB, `ssim`, `ncc`, `peak` and the `difference`. A figure that is not
    defined, such as the correlation with a flat image, is NaN.

    Examples
    --------
    >>> ramp = np.tile(np.linspace(0, 1, 64), (64, 1))
    >>> round(hdr.compare(ramp + 0.01, ramp).psnr, 1)
    40.0
    """
    if peak is not None and not 0 < peak < np.inf:
        raise InputError(f"peak must be above 0, not {peak!r}.")
    pair = [each.image if isinstance(each, Radiance) else np.asarray(each) for each in (image, reference)]
    if pair[0].shape != pair[1].shape:
        raise InputError(f"The two images must have one shape, not {pair[0].shape} and {pair[1].shape}.")
    if pair[0].dtype != pair[1].dtype and all(map(_is_picture, pair)):
        pair = [in_unit_range(each) for each in pair]
    ours, theirs = (as_radiance(each).image for each in pair)
    valid = np.isfinite(ours) & np.isfinite(theirs)
    if not valid.any():
        raise InputError("The two images have no pixel that is a number in both.")
    if peak is None:
        largest = float(np.abs(theirs).max(where=valid, initial=0))
        peak = 255.0 if pair[1].dtype == np.uint8 else 1.0 if _is_picture(theirs) else largest or 1.0
    stage("Comparing")
    with np.errstate(invalid="ignore", over="ignore"):
        difference = ours - theirs
    values = ours[valid], theirs[valid]
    return Comparison(psnr(*values, peak), _ssim(ours, theirs, valid, peak), ncc(*values), peak, difference)


def psnr(image: np.ndarray, reference: np.ndarray, peak: float = 1.0) -> float:
    """From the mean squared error, which includes any bias."""
    error = np.mean(np.square(np.subtract(image, reference, dtype=float)))
    return float(10 * np.log10(peak**2 / error)) if error else np.inf


def ncc(image: np.ndarray, reference: np.ndarray) -> float:
    """Pearson's correlation, which ignores changes of brightness and contrast."""
    first, second = (each.ravel() - each.mean(dtype=float) for each in (image, reference))
    spread = np.sqrt(np.einsum("i,i", first, first) * np.einsum("i,i", second, second))
    return float(np.einsum("i,i", first, second) / spread) if spread else np.nan


def _is_picture(values: np.ndarray) -> bool:
    if values.dtype.kind == "f":
        return not ((values < -0.001) | (values > 1.001)).any()
    return values.dtype.kind == "u" and values.dtype.itemsize <= 2


def _ssim(image: np.ndarray, reference: np.ndarray, valid: np.ndarray, peak: float) -> float:
    """The mean over the windows that lie inside the image and hold only numbers."""
    reach = _SSIM_REACH
    if min(image.shape[:2]) <= 2 * reach:
        return np.nan

    def work(top: int, bottom: int) -> tuple[float, int]:
        rows = slice(top, bottom + 2 * reach)
        _, similarity = structural_similarity(
            *(np.where(valid[rows], each[rows], 0) / np.float64(peak) for each in (image, reference)),
            data_range=1,
            gaussian_weights=True,
            use_sample_covariance=False,
            channel_axis=2 if image.ndim == 3 else None,
            full=True,
        )
        whole = minimum_filter(valid[rows], 2 * reach + 1, axes=(0, 1))[reach:-reach, reach:-reach]
        return similarity[reach:-reach, reach:-reach][whole].sum(), whole.sum()

    total, count = np.sum(strips(work, len(image) - 2 * reach, 128), axis=0)
    return float(total / count) if count else np.nan
