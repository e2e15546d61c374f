"""Clean, measurable high dynamic range images from noisy exposure brackets.

The names in ``__all__`` are public; every submodule is private. They load on first use, so that
importing the package costs nothing. The examples assume ``import napari_hdrdenoise as hdr`` and
``import numpy as np``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.errors import InputError
    from .core.imaging.metrics import compare
    from .core.noise.eigenvalues import noise_level
    from .core.noise.from_merge import estimate_sigma
    from .core.picture_noise.bias import compensate_bias
    from .core.picture_noise.guided import denoise_picture
    from .core.tonemap import tonemap
    from .core.types.bracket import Bracket
    from .core.types.radiance import Flag, Radiance
    from .core.types.sensor import Sensor
    from .core.types.series import Series
    from .core.upsample import guided_filter, upsample
    from .io import read_bracket, read_radiance, read_sensor, read_series, write
    from .pipeline.align import align
    from .pipeline.batch import batch
    from .pipeline.cluster import cluster_average
    from .pipeline.denoise import denoise
    from .pipeline.merge import calibrate, merge
    from .pipeline.preview import guidance_image
    from .pipeline.series import merge_series

__all__ = [
    "Bracket",
    "Flag",
    "InputError",
    "Radiance",
    "Sensor",
    "Series",
    "align",
    "batch",
    "calibrate",
    "cluster_average",
    "compare",
    "compensate_bias",
    "denoise",
    "denoise_picture",
    "estimate_sigma",
    "guidance_image",
    "guided_filter",
    "merge",
    "merge_series",
    "noise_level",
    "read_bracket",
    "read_radiance",
    "read_sensor",
    "read_series",
    "tonemap",
    "upsample",
    "write",
]

_HOMES = {
    "core.types.bracket": ("Bracket",),
    "core.picture_noise.bias": ("compensate_bias",),
    "core.picture_noise.guided": ("denoise_picture",),
    "core.errors": ("InputError",),
    "core.noise.from_merge": ("estimate_sigma",),
    "core.imaging.metrics": ("compare",),
    "core.types.radiance": ("Flag", "Radiance"),
    "core.types.sensor": ("Sensor",),
    "core.types.series": ("Series",),
    "core.tonemap": ("tonemap",),
    "core.upsample": ("guided_filter", "upsample"),
    "core.noise.eigenvalues": ("noise_level",),
    "io": ("read_bracket", "read_radiance", "read_sensor", "read_series", "write"),
    "pipeline.align": ("align",),
    "pipeline.batch": ("batch",),
    "pipeline.cluster": ("cluster_average",),
    "pipeline.denoise": ("denoise",),
    "pipeline.merge": ("calibrate", "merge"),
    "pipeline.preview": ("guidance_image",),
    "pipeline.series": ("merge_series",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-hdrdenoise")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
