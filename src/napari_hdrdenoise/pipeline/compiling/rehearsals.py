"""The real work on small made-up images, so that each kernel compiles for the types that it will meet."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.ndimage import gaussian_filter

from ...core.colour.develop import balance, camera_of, develop_mosaic
from ...core.imaging.srgb import encode
from ...core.noise.eigenvalues import noise_level
from ...core.noise.from_merge import estimate_sigma
from ...core.noise.misfit import with_misfit
from ...core.picture_noise.bias import compensate_bias
from ...core.picture_noise.guided import FILTERS, denoise_picture
from ...core.simulate import expose
from ...core.simulate.drawing import texture
from ...core.simulate.shake import hand_held
from ...core.tonemap import OPERATORS, tonemap
from ...core.types.bands import whole
from ...core.types.bracket import Bracket
from ...core.types.merged import Merged
from ...core.types.radiance import PHOTOGRAPH_UNIT, Radiance
from ...core.types.sensor import Sensor
from ...core.types.series import Series
from ...core.types.source import Camera, Shot, Source
from ...core.upsample import guided_filter, upsample
from ...core.upsample.transfer import UPSAMPLERS
from ..align import align
from ..cluster import cluster_average
from ..denoise import denoise
from ..denoise.image import denoise_merge
from ..merge import merge
from ..options import DENOISE_LEVELS, GUIDES, MERGE_OPTIONS, MergeOptions
from ..preview import guidance_image, preview_merge
from ..series import merge_series
from ..stages import merge_located
from ..stages.locate import locate

Rehearsal = Callable[[], object]

_SHAPE = (192, 256)
_SECONDS = (1.0, 4.0, 16.0)
_SENSOR = Sensor(gain=2.0, read_noise=4.0, black=200, white=16383)
_BAYER = np.array([[0, 1], [1, 2]], np.uint8)
_CAMERA = Camera(np.array([2.0, 1.0, 1.5]), np.eye(3))


@cache
def _views(subject: str) -> list[np.ndarray]:
    """What each frame sees, in colour and in DN per second."""
    random = np.random.default_rng(0)
    if subject == "stars":
        points = 2e4 * (random.random(_SHAPE) < 0.002) * random.random(_SHAPE)
        sky = np.dstack([10 + gaussian_filter(points, 1.5)] * 3)
        return [np.roll(sky, (3 * at, 3 * at), (0, 1)) for at in range(len(_SECONDS))]
    scene = 400 * np.exp(np.dstack([texture(_SHAPE, random, 1.5)] * 3))
    return hand_held(scene)[0] if subject == "hand-held" else [scene] * len(_SECONDS)


def _bracket(subject: str, colours: str, dtype: type = np.uint16) -> Bracket:
    """`colours` is "mono", "rgb", "raw", or "picture" for colours that went through a tone curve."""
    encoded = colours == "picture"
    mosaic = _BAYER if colours == "raw" else None
    views = [view[..., 1] if colours == "mono" else view for view in _views(subject)]
    frames = np.concatenate(
        [
            expose(view, [time], _SENSOR, seed=seed, mosaic=mosaic)
            for seed, (view, time) in enumerate(zip(views, _SECONDS, strict=True))
        ]
    )
    if encoded:  # as a real camera does, with a curve that differs from frame to frame
        light = np.clip((frames - 200.0) / 16183, 0, 1)
        frames = np.stack([encode(each) ** (1 + at % 2 / 5) for at, each in enumerate(light)])
        frames = np.rint(frames * (255 if dtype is np.uint8 else 65535))
    elif dtype is np.uint8:
        frames >>= 6
    header = ("IMAGETYP= 'light'",) * (subject == "stars")
    shots = tuple(Shot(seconds=time, header=header) for time in _SECONDS)
    source = Source(shots=shots, camera=_CAMERA if colours == "raw" and subject != "stars" else None)
    return Bracket(frames.astype(dtype), mosaic=mosaic, linear=not encoded, source=source)


def _radiance(colours: str) -> Radiance:
    random = np.random.default_rng(0)
    image = np.exp(np.linspace(0, 6, _SHAPE[0]))[:, None, None] + random.normal(0, 0.3, (*_SHAPE, 3))
    image = image[..., 0] if colours == "mono" else image
    return Radiance(image, np.full(image.shape, 0.3), unit=PHOTOGRAPH_UNIT)


def _plane() -> Merged:
    plane = _radiance("mono")
    assert plane.sigma is not None
    return Merged(plane.image, plane.sigma, np.zeros(_SHAPE, np.uint8))


def _demosaic() -> None:
    merged = _plane()
    bracket = Bracket(merged.image[None], mosaic=_BAYER, source=Source(camera=_CAMERA))
    whole(develop_mosaic(merged, _BAYER, camera_of(bracket), 1.0, "gradient", denoised=True))
    balance(merged, bracket)


def _merge(subject: str, colours: str, dtype: type = np.uint16) -> None:
    """As the Merge widget does."""
    tonemap(merge(_bracket(subject, colours, dtype)))


def _preview(colours: str, dtype: type) -> None:
    preview_merge(_bracket("hand-held", colours, dtype), side=_SHAPE[1] // 2)
    radiance = _radiance("rgb")
    upsample(tonemap(radiance)[::4, ::4], radiance)


def _merges(dtype: type) -> None:
    """Only the first steps depend on the type of the frames."""
    for colours in ("mono", "picture", "raw"):
        merge(bracket := _bracket("hand-held", colours, dtype), denoise="none")
        for guide in GUIDES[1:]:
            guidance_image(bracket, method=guide)
    _preview("mono", dtype)


def _star_fields() -> None:
    for colours in ("raw", "rgb"):
        _merge("stars", colours, np.float32)


def _methods() -> None:
    for colours in ("mono", "rgb"):
        bracket = _bracket("hand-held", colours)
        located = locate(bracket, MergeOptions())
        for method in MERGE_OPTIONS["method"].choices:
            merge_located(located, MergeOptions(method=method, denoise="none"))
    cluster_average(bracket)
    align(bracket)


def _demosaics() -> None:
    located = locate(_bracket("tripod", "raw"), MergeOptions())
    for method in MERGE_OPTIONS["demosaic"].choices:
        whole(merge_located(located, MergeOptions(demosaic=method, denoise="none")))


def _calibrated() -> None:
    dark, flat = (expose(np.full(_SHAPE, level), [1] * 3, _SENSOR) for level in (0, 5000))
    dark[:, 50, 50] = 9000
    for colours in ("mono", "raw"):
        tonemap(merge(replace(_bracket("stars", colours), dark=Bracket(dark), flat=Bracket(flat))))


def _denoisers() -> None:
    for colours in ("mono", "rgb"):
        radiance = _radiance(colours)
        for level in DENOISE_LEVELS:
            denoise(radiance, level=level)
        denoise(radiance.image)
        estimate_sigma(radiance.image)
        noise_level(radiance.image)


def _operators() -> None:
    for colours in ("mono", "rgb"):
        radiance = _radiance(colours)
        radiance.image[0, 0] = np.nan
        for operator in OPERATORS:
            tonemap(radiance, operator)


def _picture_filters() -> None:
    for colours in ("mono", "rgb"):
        radiance = _radiance(colours)
        compensate_bias(radiance)
        for method in FILTERS:
            denoise_picture(tonemap(radiance), radiance, method=method)


def _upsamplers() -> None:
    for colours in ("mono", "rgb"):
        radiance = _radiance(colours)
        picture = tonemap(radiance)
        for guide in (radiance, picture):
            guided_filter(picture, guide)
            for method in UPSAMPLERS:
                upsample(picture[::4, ::4], guide, method=method)


def _series() -> None:
    frames = _bracket("tripod", "mono").frames
    np.asarray(
        merge_series(Series(np.stack([frames] * 2), ("t", "exposure", "y", "x")), exposures=_SECONDS).data
    )


def _stacks() -> None:
    frames = expose(_views("stars")[0][:64, :64, 0], [1] * 8, _SENSOR)
    dark = expose(np.zeros(frames.shape[1:]), [1] * 8, _SENSOR)
    for level, calibration in zip(DENOISE_LEVELS, (dark, None), strict=True):
        np.asarray(denoise(Series(frames, "TYX"), level=level, dark=calibration).data)


# A merge compiles its stages from the first on, so these meet it from the other end.
LATER_STAGES: dict[str, Rehearsal] = {
    "picture": lambda: tonemap(_radiance("rgb"), "fusion"),
    "demosaic": _demosaic,
    "denoiser": lambda: denoise_merge(_plane(), 1.0, level="fast", strength=1.0, bayer=True),
}
DEFAULTS: dict[str, Rehearsal] = {
    "raw": partial(_merge, "tripod", "raw"),
    **LATER_STAGES,
    "stars": partial(_merge, "stars", "mono"),
    "jpeg": partial(_merge, "hand-held", "picture", np.uint8),
    "misfit": lambda: with_misfit(replace(_radiance("rgb"), metadata={"misfit": 0.1})),
    "hand-held raw": partial(_merge, "hand-held", "raw"),
    "raw preview": partial(_preview, "raw", np.uint16),
    "jpeg preview": partial(_preview, "picture", np.uint8),
    "calibrated": _calibrated,
}
_TYPES = (np.uint16, np.uint8, np.float32)
OTHERS: dict[str, Rehearsal] = {
    **{f"{dtype.__name__} merges": partial(_merges, dtype) for dtype in _TYPES},
    "operators": _operators,
    "denoisers": _denoisers,
    "series": _series,
    "stacks": _stacks,
    "methods": _methods,
    "star fields": _star_fields,
    "demosaics": _demosaics,
    "picture filters": _picture_filters,
    "upsamplers": _upsamplers,
}
