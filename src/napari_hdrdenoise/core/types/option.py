"""What a signature says about its options, from which come their checks, flags and controls."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from inspect import signature
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

from ..errors import InputError, require_choice


@dataclass(frozen=True)
class Option:
    """Annotates a keyword. A number without a `span` is a level in the image's unit."""

    help: str
    span: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    default: Any = None  # filled in from the signature; None means automatic, and an int a whole number

    def check(self, name: str, value: object) -> None:
        if self.choices:
            require_choice(name, value, self.choices)
        elif isinstance(self.default, int) and (isinstance(value, bool) or not isinstance(value, Integral)):
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        elif value is None and self.default is None:
            return
        elif not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
        elif self.span and not self.span[0] <= float(value) <= self.span[1]:
            allowed = "from {:g} to {:g}" if self.span[1] < inf else "{:g} or more"
            raise InputError(f"{name} must be {allowed.format(*self.span)}, not {value!r}.")


def options_of(function: Callable[..., Any]) -> dict[str, Option]:
    return {
        name: replace(parameter.annotation.__metadata__[0], default=parameter.default)
        for name, parameter in signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and hasattr(parameter.annotation, "__metadata__")
    }


def check_options(title: str, function: Callable[..., Any], values: Mapping[str, object]) -> None:
    options = options_of(function)
    for name, value in values.items():
        if name not in options:
            raise InputError(f"{title} has no option {name!r}; it has {', '.join(options)}.")
        options[name].check(name, value)
