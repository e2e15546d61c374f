"""What turns light into stored numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """A camera's levels, noise and response.

    As an argument, each value that is set overrides the calibration, and the rest is measured.

    Attributes
    ----------
    gain
        DN per electron. A signal of ``s`` DN above black has the variance ``gain * s + read_noise**2``.
    read_noise
        DN, quantisation included.
    black
        The stored value with no light, DN.
    white
        The stored value at which frames clip, DN. None in a result if nothing limits them.
    iso
        The ISO at which `gain` and `read_noise` hold: that of the shortest frame.
    other_isos
        ``{iso: (gain, read_noise)}`` for the bracket's other frames.
    response
        For frames behind a tone curve: the light, as a fraction of white, at evenly spaced stored
        values from 0 to `white`. `gain` and `read_noise` then refer to ``response * white``.
    code_noise
        For frames behind a tone curve: the noise added after it, by rounding and compression, DN.
    """

    gain: float | None = None
    read_noise: float | None = None
    black: float | None = None
    white: float | None = None
    iso: float | None = None
    other_isos: Mapping[float, tuple[float, float]] = field(default_factory=dict)
    response: tuple[float, ...] | None = field(default=None, repr=False)
    code_noise: float | None = None

    def __post_init__(self) -> None:
        for name in ("gain", "read_noise", "black", "white", "iso", "code_noise"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _number(name, value, signed=name in ("black", "white")))
        if self.black is not None and self.white is not None and self.white <= self.black:
            raise InputError(f"The sensor's white ({self.white:g}) must be above its black ({self.black:g}).")
        object.__setattr__(self, "other_isos", _noise_by_iso(self.other_isos))
        if self.response is not None:
            object.__setattr__(self, "response", _curve(self.response))


def sensor_to_json(sensor: Sensor) -> dict[str, Any]:
    """The sensor as plain JSON values, as profiles, reports and images hold it."""
    values = {item.name: getattr(sensor, item.name) for item in fields(sensor)}
    values["other_isos"] = {f"{iso:g}": list(noise) for iso, noise in sensor.other_isos.items()}
    values["response"] = sensor.response and list(sensor.response)
    return values


def sensor_from_json(values: object) -> Sensor:
    """The inverse of `sensor_to_json`. Any value may be absent."""
    if not isinstance(values, dict):
        raise InputError("The sensor must be a JSON object.")
    known = [item.name for item in fields(Sensor)]
    if unknown := [name for name in values if name not in known]:
        raise InputError(f"A sensor has no {unknown[0]!r}; it has {', '.join(known)}.")
    return Sensor(**values)


def _number(name: str, value: object, *, signed: bool = False) -> float:
    try:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    except OverflowError:
        number = np.nan
    if not isfinite(number) or (number < 0 and not signed):
        kind = "a finite number" if signed else "a finite number, 0 or more"
        raise InputError(f"The sensor's {name} must be {kind}, not {value!r}.")
    return number


def _noise_by_iso(table: Any) -> dict[float, tuple[float, float]]:
    try:
        rows = [(float(iso), gain, read_noise) for iso, (gain, read_noise) in (table or {}).items()]
    except (AttributeError, TypeError, ValueError):
        raise InputError("The sensor's other_isos must map each ISO to a gain and a read noise.") from None
    return {_number("iso", iso): (_number("gain", g), _number("read_noise", r)) for iso, g, r in rows}


def _curve(response: Any) -> tuple[float, ...]:
    try:
        curve = np.asarray(response, float)
    except (OverflowError, TypeError, ValueError):
        curve = np.empty(0)
    usable = curve.ndim == 1 and curve.size > 1 and np.isfinite(curve).all()
    if not usable or (np.diff(curve) < 0).any() or curve[-1] <= max(curve[0], 0):
        raise InputError("The sensor's response must be a list of numbers that rises to above 0.")
    return tuple(curve.tolist())
