"""How a command is to make its picture."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.errors import InputError, require_choice
from ..core.tonemap import CURVES, OPERATORS, default_curve, tonemap
from ..core.types.option import check_options, options_of
from ..core.types.radiance import Radiance


@dataclass(frozen=True)
class Look:
    """The arguments of `tonemap`, checked as far as they can be before there is an image."""

    operator: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    wrap: bool = False

    def __post_init__(self) -> None:
        require_choice("operator", self.operator, OPERATORS)
        if self.operator != "auto":
            check_options(self.operator, OPERATORS[self.operator], self.options)
        elif unknown := self.options.keys() - {*options_of(CURVES["reinhard"]), *options_of(CURVES["asinh"])}:
            raise InputError(f"Name an --operator: reinhard or asinh has no option {min(unknown)!r}.")

    @classmethod
    def of(cls, keywords: Mapping[str, Any] | None) -> "Look":
        options = dict(keywords or {})
        operator, wrap = options.pop("operator", "auto"), options.pop("wrap", False)
        return cls(operator, options, bool(wrap))

    def operator_for(self, radiance: Radiance, *, one_curve: bool = False) -> str:
        """``auto`` has no options and is no curve, so either asks for the `default_curve`."""
        unnamed = self.operator == "auto" and (self.options or one_curve)
        return default_curve(radiance) if unnamed else self.operator

    def picture(self, radiance: Radiance) -> np.ndarray:
        return tonemap(radiance, self.operator_for(radiance), wrap=self.wrap, **self.options)
