"""Clean, measurable high dynamic range images from noisy exposure brackets.

The names in ``__all__`` are public; every submodule is private. They load on first use, so that
importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.bracket import Bracket
    from .core.cleanup.bias import compensate_bias
    from .core.cleanup.guided import denoise_picture
    from .core.errors import InputError
    from .core.estimate import estimate_sigma
    from .core.metrics import compare
    from .core.radiance import Flag, Radiance
    from .core.sensor import Sensor
    from .core.series import Series
    from .core.tonemap import tonemap
    from .core.upsample import guided_filter, upsample
    from .core.upsample.noise import noise_level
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
    "core.bracket": ("Bracket",),
    "core.cleanup.bias": ("compensate_bias",),
    "core.cleanup.guided": ("denoise_picture",),
    "core.errors": ("InputError",),
    "core.estimate": ("estimate_sigma",),
    "core.metrics": ("compare",),
    "core.radiance": ("Flag", "Radiance"),
    "core.sensor": ("Sensor",),
    "core.series": ("Series",),
    "core.tonemap": ("tonemap",),
    "core.upsample": ("guided_filter", "upsample"),
    "core.upsample.noise": ("noise_level",),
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
