"""The control for the axes whose neighbouring planes help to denoise."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from ...core.errors import InputError
from ...core.types.series import axis_name
from ..layers.neighbours import may_help
from .fields import Choice, described

_TIP = (
    "The axes whose neighbouring planes help. auto is depth and time, or else long axes with no label. "
    "Channels and positions never mix."
)


class AlongChoice(Choice):
    """Its value is as `denoise` takes it: None, or a tuple of axes. It also takes "z,t" and "none"."""

    def __init__(self, axes: Callable[[], Sequence[str]]) -> None:
        """`axes` gives the names of the chosen layer's axes before y, less those that are taken."""
        self._axes = axes
        super().__init__(choices=self._entries, nullable=True, **described("along", _TIP))

    @property
    def value(self) -> Any:
        return self.get_value()

    @value.setter
    def value(self, along: Any) -> None:
        if along is not None:
            names = along if not isinstance(along, str) else () if along == "none" else along.split(",")
            wanted = {axis_name(str(name).strip()) for name in names}
            along = next((each for each in self.choices if each is not None and set(each) == wanted), None)
            if along is None:
                raise InputError(f"along takes some of {self._free()}, not {sorted(wanted)}.")
        Choice.value.fset(self, along)  # type: ignore[attr-defined]

    def refresh(self) -> None:
        self.reset_choices()
        self.visible = bool(self._free())

    def _free(self) -> list[str]:
        return [name for name in self._axes() if may_help(name)]

    def _entries(self, _: object) -> list[tuple[str, tuple[str, ...]]]:
        free = self._free()
        sets = (each for count in range(len(free) + 1) for each in combinations(free, count))
        return [(", ".join(each) or "none", each) for each in sets]
