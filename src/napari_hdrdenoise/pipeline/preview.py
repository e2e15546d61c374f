"""Quick looks at large images: the slow operators run on a reduced copy, and a guide restores the detail."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.align.motion import Motion
from ..core.calibrate import sort_and_tidy
from ..core.calibration_frames import apply_calibration_frames
from ..core.colour.preview import colour_preview
from ..core.compute.parallel import stage
from ..core.errors import require_choice
from ..core.imaging.reduce import bin_bracket, reduce_image, reduced_shape
from ..core.imaging.resample import fitted
from ..core.tonemap.curve import apply_display
from ..core.tonemap.luminance import log_luminance, noise_floor
from ..core.tonemap.tones import GlobalTones, LocalTones, Tones
from ..core.types.bands import whole
from ..core.types.bracket import Bracket, is_lazy, loaded, take
from ..core.types.radiance import Radiance, as_radiance
from ..core.upsample import DEFAULT_METHOD, upsample
from ..core.upsample.coding import Coding, linear_coding
from ..core.upsample.guidance import average_frames, merge_by_table, value_range
from ..core.upsample.transfer import UPSAMPLERS, transfer
from .look import Look
from .options import GUIDES, MergeOptions, Reference
from .stages import merge_located
from .stages.describe import describe
from .stages.lineup import find_frame
from .stages.locate import Located, locate
from .stages.rescale import frame_to_match, rescaled

Box = tuple[int, int, int, int]  # top, bottom, left and right, in pixels

REDUCTION = 4
_MOST_OF_A_STACK = 6  # frames
_SMALLEST_COPY = 512  # pixels along the longer side: the local operators' finest scale
_SMALLEST_TO_LOCATE = 1024  # a smaller copy would hide shifts that blur the guide

_log = logging.getLogger("napari_hdrdenoise")


def guidance_image(bracket: Bracket, *, method: str = GUIDES[0]) -> Radiance | np.ndarray:
    """One full-size image with the edges of all a bracket's frames, quickly: a guide for `upsample`.

    Parameters
    ----------
    bracket
        The frames, in any order.
    method
        ``"merge"`` calibrates and aligns on a reduced copy, and merges with no denoising and no search
        for motion. ``"mean"`` is the mean of the stored values: quicker, but it needs a tripod.
        ``"average"`` is that mean as Han weighs it, which jumps wherever a frame reaches black or white.

    Returns
    -------
    For ``"merge"`` a `Radiance` with no sigma, and otherwise a float32 picture from 0 to 1.
    Either lies as the bracket's merge does.

    Examples
    --------
    >>> guide = hdr.guidance_image(hdr.read_bracket("room/"))
    >>> guide.image.shape
    (96, 128, 3)
    """
    require_choice("method", method, GUIDES)
    if method == "merge":
        return _quick_merge(_locate_copy(bracket, MergeOptions())[1], "likelihood")
    stage("Averaging")
    bracket = _thinned(bracket, None)[0]
    average = average_frames(bracket.frames, drop_ends=method == "average")
    if bracket.mosaic is None and not bracket.source.camera:
        return average
    low, high = value_range(bracket.frames)
    stored = replace(take(bracket, [0]), frames=(low + (high - low) * average)[None])
    return np.clip(colour_preview(stored, 0), 0, 1)


def preview_merge(
    bracket: Bracket,
    look: Look | None = None,
    *,
    side: int | None = None,
    guide: str = GUIDES[0],
    **options: Any,
) -> np.ndarray:
    """Han's Fig. 1: nearly ``look.picture(merge(bracket, **options))``, with a longer `side` at most."""
    small, large = small_and_guide(bracket, MergeOptions(**options), side, guide)
    size = as_radiance(large).image.shape
    shape = min(fitted(size, max(max(size) / REDUCTION, _SMALLEST_COPY)), small.image.shape[:2])
    picture = (look or Look()).picture(replace(small, image=reduce_image(small.image, shape)))
    return picture if picture.shape == size else upsample(picture, large)


def small_and_guide(
    bracket: Bracket, options: MergeOptions, side: int | None = None, guide: str = GUIDES[0]
) -> tuple[Radiance, Radiance | np.ndarray]:
    """The merge of a reduced copy, and the `guidance_image` at full size."""
    small, large = _locate_copy(bracket, options, side)
    if side is None:  # otherwise the full merge follows, with its own warnings
        for warning in small.warnings:
            _log.warning("%s", warning)
    merged = _quick_merge(small, "auto" if options.method in ("auto", "nonlocal") else "likelihood")
    if guide == "merge":
        return merged, _quick_merge(large, "likelihood")
    if not all(motion.still for motion in large.motions):
        _log.warning("The frames have moved, which blurs the guide %s: use the guide merge.", guide)
    return merged, guidance_image(large.bracket, method=guide)


def _locate_copy(bracket: Bracket, options: MergeOptions, side: int | None = None) -> tuple[Located, Located]:
    """Calibrate and register a reduced copy; and the same findings, for the bracket at `side` or whole."""
    stage("Reducing")
    bracket, reference = _thinned(bracket, options.reference)
    bracket, order = sort_and_tidy(bracket)
    if isinstance(reference, int | np.integer) and -len(order) <= reference < len(order):
        reference = list(order).index(reference % len(order))
    bracket, sensor = apply_calibration_frames(bracket, options.sensor)  # they fit only at full size
    if side is not None:
        bracket = bin_bracket(bracket, max(bracket.frames.shape[1:3]) / side)
    shape = bracket.frames.shape[1:3]
    copy = bin_bracket(bracket, min(max(shape) / _SMALLEST_TO_LOCATE, REDUCTION))
    mode = "none" if options.align == "none" else "global"
    small = locate(
        copy,
        MergeOptions(align=mode, reference=reference, sensor=sensor, response=options.response),
        quick=True,
    )
    small = rescaled(small, options, None if options.match is None else frame_to_match(options.match))
    ratios = np.divide(shape, copy.frames.shape[1:3])
    enlarge = np.diag([*ratios, 1.0])
    enlarge[:2, 2] = (ratios - 1) / 2
    motions = [
        motion if motion.still else Motion(enlarge @ motion.matrix @ np.linalg.inv(enlarge))
        for motion in small.motions
    ]
    large = take(bracket, small.indices)
    source = replace(large.source, camera=small.bracket.source.camera)
    return small, replace(small, bracket=replace(large, source=source), motions=motions, night=None)


def _thinned(bracket: Bracket, reference: Reference) -> tuple[Bracket, Reference]:
    """Of a deep stack on disk, only a few frames and the reference."""
    if not is_lazy(bracket):
        return bracket, reference
    wanted = [] if reference is None else [find_frame(bracket, reference)]
    some = sorted({*np.linspace(0, len(bracket) - 1, _MOST_OF_A_STACK).astype(int).tolist(), *wanted})
    return loaded(take(bracket, some)), some.index(wanted[0]) if wanted else None


def _quick_merge(located: Located, method: str) -> Radiance:
    """Without the sigma, since the noise was measured on the reduced copy."""
    frames, model = located.bracket.frames, located.calibration.model
    by_table = (
        method == "likelihood"
        and located.bracket.mosaic is None
        and frames.dtype == np.uint8
        and model.response.size
    )
    if by_table and all(motion.still for motion in located.motions) and not located.bracket.source.camera:
        stage("Merging")
        image = merge_by_table(frames, model)
        image *= np.float32(located.scale)
    else:
        image = whole(merge_located(located, MergeOptions(method=method, denoise="none"))).image
    metadata = describe(located, MergeOptions())
    return Radiance(image, sensor=located.calibration.sensor, unit=located.unit, metadata=metadata)


class TonePreview:
    """Pictures of any part of one large radiance, at a screen's size. What no option changes is kept."""

    def __init__(self, image: np.ndarray) -> None:
        self.image = image
        self._small = reduce_image(image, min(fitted(image.shape, _SMALLEST_COPY), image.shape[:2]))
        self._floor = noise_floor(image)  # the copy has less noise, and would set it lower
        self._logs = log_luminance(self._small, self._floor)
        self._coding = linear_coding(image)
        self._codes = self._coding.encode_all(self._small)
        self._last: tuple[object, np.ndarray] = None, self._small

    def render(self, tones: Tones, box: Box, side: int) -> np.ndarray:
        """The picture within `box`, with a longer `side` at most."""
        guide = self._guide(box, side)
        if isinstance(tones, GlobalTones):
            return tones.render(guide)
        if isinstance(tones, LocalTones):
            display = tones.display(self._logs.copy())
            picture = apply_display(self._small, display, self._floor, tones.saturation)
        else:
            picture = tones.render(self._small)
        height, width = self.image.shape[:2]
        window = box[0] / height, box[1] / height, box[2] / width, box[3] / width
        return transfer(
            (self._codes, picture), guide, (self._coding, Coding()), UPSAMPLERS[DEFAULT_METHOD], window
        )

    def _guide(self, box: Box, side: int) -> np.ndarray:
        wanted, guide = self._last
        if wanted != (box, side):
            part = self.image[box[0] : box[1], box[2] : box[3]]
            guide = reduce_image(part, reduced_shape(part.shape, max(max(part.shape[:2]) / side, 1)))
            self._last = (box, side), guide
        return guide
