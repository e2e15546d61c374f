"""The choices of how a file is stored, and the formats that offer each."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.types.radiance import Radiance
from .guard import shown

_FLOATS = (".exr", ".tif", ".tiff", ".dng")  # a DNG always has both
_OFFERED = {
    "half": _FLOATS,
    "compress": (*_FLOATS, ".zarr"),
    "gain_map": (".jpg", ".jpeg"),
    "keep_type": (".tif", ".tiff", ".zarr"),
    "pyramid": (".zarr",),
}
_HALF = np.finfo(np.float16)


@dataclass(frozen=True, kw_only=True)
class Storage:
    half: bool = False
    compress: bool = False
    gain_map: bool = False
    keep_type: bool = False
    pyramid: bool = False

    def check(self, path: Path) -> None:
        for name, suffixes in _OFFERED.items():
            if getattr(self, name) and path.suffix.lower() not in suffixes:
                flag = name.replace("_", "-")
                raise InputError(f"{shown(path.name)}: --{flag} ({name}=True) is for {', '.join(suffixes)}.")
        if self.half and self.keep_type:
            raise InputError(f"{shown(path.name)}: choose one of --half and --keep-type.")

    def check_for_series(self, path: Path) -> None:
        self.check(path)
        if self.half:
            raise InputError(f"{shown(path.name)}: OME has no half floats, so leave out --half (half=True).")

    def fitted_to(self, radiance: Radiance) -> tuple["Storage", str | None]:
        """Without half floats where they would overflow, and a clause on any such trouble."""
        if not self.half:
            return self, None
        for values in (radiance.image, radiance.sigma):
            if values is not None and np.isfinite(values[np.abs(values) > _HALF.max]).any():
                return replace(self, half=False), f"half floats end at {_HALF.max:.0f}, so it has full ones"
        sample = np.abs(radiance.image[::7, ::7])
        if (faint := np.mean((sample > 0) & (sample < 25 * float(_HALF.smallest_subnormal)))) > 0.05:
            return self, f"half floats round {faint:.0%} of it by over 2%; --scale reference may lift that"
        return self, None
