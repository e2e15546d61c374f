"""A lazy series as bytes, from which another process makes it again.

Its arrays hold open files and calibrations, which cannot travel. The call that made them can.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from io import BytesIO
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from ..compute.lazy import LazyPlanes, lazy_planes_of, register
from ..errors import InputError
from .series import Series, arrays_of, name_of

Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class _Recipe:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


# For each lazy array: the call that made it, which of that series' arrays it is, and its name in dask.
_ORIGINS: WeakKeyDictionary[LazyPlanes, tuple[_Recipe, str, str]] = WeakKeyDictionary()


def repeatable(function: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """Mark a function that makes the same `Series` from the same arguments, in any process."""

    @wraps(function)
    def recorded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Made:
        made = function(*arguments, **keywords)
        if isinstance(made, Series):
            note_call(made, recorded, *arguments, **keywords)
        return made

    return recorded


def note_call(made: Series, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Series:
    """Record the call that makes this series again, and return the series."""
    given = [each for each in (*arguments, *keywords.values()) if isinstance(each, Series)]
    passed_on = [lazy_planes_of(array) for each in given for array in arrays_of(each).values()]
    recipe = _Recipe(function, arguments, keywords)
    for part, array in arrays_of(made).items():
        if (planes := lazy_planes_of(array)) and planes not in passed_on:
            _ORIGINS.setdefault(planes, (recipe, part, array.name))
    return made


def pickled(series: Series) -> bytes:
    """For `pickle.loads`. Arrays that are not ours, such as numpy's, go in as they are."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, _Recipe):  # pickle makes each once, however many arrays share it
                return _called, (item.function, item.arguments, item.keywords)
            if isinstance(item, LazyPlanes) and item in _ORIGINS:
                return _made_again, (*_ORIGINS[item], item.shape)
            return super().reducer_override(item)

    try:
        Pickler(file := BytesIO()).dump(series)
    except Exception as error:  # other readers' arrays raise whatever they like
        raise InputError(
            f"{name_of(series)}: its data cannot be sent to a cluster ({error}); open it with read_series."
        ) from None
    return file.getvalue()


def _called(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    return function(*arguments, **keywords)


def _made_again(series: Series, part: str, name: str, shape: tuple[int, ...]) -> LazyPlanes:
    planes = lazy_planes_of(getattr(series, part))
    if planes is None or planes.shape != shape:
        raise InputError(f"{name_of(series)}: a worker finds other data under its path.")
    register(name, planes)  # the dask array around them keeps the sender's name
    return planes
