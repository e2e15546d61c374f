"""What an operator's signature says about its options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from inspect import signature
from math import isfinite
from numbers import Real
from typing import Any

from ..errors import InputError


@dataclass(frozen=True)
class Option:
    """Annotates a keyword. One without a `span` is a level in the image's unit."""

    help: str
    span: tuple[float, float] | None = None
    default: float | None = None  # filled in from the signature; None means automatic


KEY = Option("How bright the scene's average comes out: 0.18 is mid grey, 0.05 suits night.", (0.005, 2.0))
SATURATION = Option("How much colour is kept: 1 keeps the scene's ratios, 0 gives grey.", (0.0, 1.5))


def options_of(operator: Callable[..., Any]) -> dict[str, Option]:
    return {
        name: replace(parameter.annotation.__metadata__[0], default=parameter.default)
        for name, parameter in signature(operator).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and hasattr(parameter.annotation, "__metadata__")
    }


def check_options(title: str, operator: Callable[..., Any], values: Mapping[str, object]) -> None:
    options = options_of(operator)
    for name, value in values.items():
        if name not in options:
            raise InputError(f"{title} has no option {name!r}; it has {', '.join(options)}.")
        if value is None and options[name].default is None:
            continue
        if not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
        if (span := options[name].span) and not span[0] <= float(value) <= span[1]:
            raise InputError(f"{name} must be from {span[0]:g} to {span[1]:g}, not {value!r}.")
