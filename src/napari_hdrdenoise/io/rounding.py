"""A result in the integer type of its input, and what that costs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .guard import log, shown

_NOTABLE = 0.01  # a change in the total light


@dataclass(frozen=True)
class Loss:
    """What rounding did to some values. Those of several blocks add up."""

    clipped: int = 0
    missing: int = 0
    light: float = 0.0  # the sum of the values' sizes, before
    change: float = 0.0  # in their sum

    def __add__(self, other: "Loss") -> "Loss":
        return Loss(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def report(self, path: Path, dtype: np.dtype) -> None:
        clauses = [f"{self.clipped:,} values beyond the range of {dtype} were clipped"] * bool(self.clipped)
        clauses += [f"{self.missing:,} values with no data are 0"] * bool(self.missing)
        if abs(self.change) > _NOTABLE * self.light:  # as in photon counts far below 1
            clauses.append(f"whole numbers change the total light by {self.change / self.light:+.0%}")
        if clauses:
            log.warning("%s: %s; without --keep-type it is exact.", shown(path.name), ", and ".join(clauses))


def kept_type(path: Path, dtype: np.dtype, metadata: dict[str, Any]) -> np.dtype:
    """The type of the values that a result came from, if they were integers; else its own `dtype`."""
    refusal = f"{shown(path.name)}: --keep-type (keep_type=True)"
    if "method" in metadata.get("parameters", {}):
        raise InputError(f"{refusal} is not for a merge, which has another unit and range than its frames.")
    if dtype.kind != "f":
        return dtype
    try:
        stored = np.dtype(str(metadata["stored_type"]))
    except (KeyError, TypeError):
        raise InputError(f"{refusal} needs the input's type, and this result does not record it.") from None
    return stored.newbyteorder("=") if stored.kind in "iu" else dtype


def rounded(values: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, Loss]:
    """The nearest values of that type."""
    if values.dtype.kind != "f" or dtype.kind == "f":
        return values.astype(dtype, copy=False), Loss()
    limits, finite = np.iinfo(dtype), np.isfinite(values)
    nearest = np.rint(values, dtype=np.float32 if dtype.itemsize < 4 else np.float64)
    missing = np.isnan(nearest)
    nearest[missing] = 0
    top = min(limits.max, np.nextafter(limits.max + 1.0, 0).item())  # floats lack the largest 64-bit integers
    clipped = np.count_nonzero((nearest < limits.min) | (nearest > top))
    nearest.clip(limits.min, top, out=nearest)
    light, change = (
        float(each.sum(dtype=float, where=finite)) for each in (np.abs(values), nearest - values)
    )
    return nearest.astype(dtype), Loss(int(clipped), int(np.count_nonzero(missing)), light, change)
