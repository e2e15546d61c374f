"""Clean, measurable high dynamic range images from noisy exposure brackets.

The names in ``__all__`` are public; every submodule is private. They load on first use, so that
importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.bracket import Bracket
    from .core.errors import InputError
    from .core.radiance import Flag, Radiance
    from .core.sensor import Sensor
    from .core.tonemap import tonemap
    from .io import read_bracket, read_radiance, read_sensor, write
    from .pipeline.cluster import cluster_average
    from .pipeline.denoise import denoise
    from .pipeline.merge import calibrate, merge

__all__ = [
    "Bracket",
    "Flag",
    "InputError",
    "Radiance",
    "Sensor",
    "calibrate",
    "cluster_average",
    "denoise",
    "merge",
    "read_bracket",
    "read_radiance",
    "read_sensor",
    "tonemap",
    "write",
]

_HOMES = {
    "core.bracket": ("Bracket",),
    "core.errors": ("InputError",),
    "core.radiance": ("Flag", "Radiance"),
    "core.sensor": ("Sensor",),
    "core.tonemap": ("tonemap",),
    "io": ("read_bracket", "read_radiance", "read_sensor", "write"),
    "pipeline.cluster": ("cluster_average",),
    "pipeline.denoise": ("denoise",),
    "pipeline.merge": ("calibrate", "merge"),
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
