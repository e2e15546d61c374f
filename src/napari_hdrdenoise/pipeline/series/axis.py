"""Which axis of a series holds its brackets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ...core.types.bracket import Bracket
from ...core.types.series import (
    Series,
    axis_name,
    changes_along,
    cycle_length,
    describe_axes,
    flat_places,
    leading_shape,
    name_of,
    rearranged,
)

DYES = "The channels were taken as exposures, which is right only if they show one dye."


def exposure_axis(series: Series, axis: str | int | None = None) -> int:
    """The one asked for, the one so named, or the one along which the stated exposures change."""
    leading, name = list(series.axes[: len(leading_shape(series))]), name_of(series)
    # Whatever their names call them, files along one axis may be one exposure each.
    by_file = bool(leading) and len(series.metadata.get("frame_files", ())) == series.data.shape[0]
    if axis is not None:
        if by_file and axis_name(str(axis)) == "exposure" and "exposure" not in leading:
            return 0
        if isinstance(axis, str) and axis_name(axis) in leading:
            return leading.index(axis_name(axis))
        if str(axis).isdecimal() and int(axis) < len(leading):
            return int(axis)
        raise InputError(f"{name}: {axis!r} is none of its axes before y ({describe_axes(series)}).")
    if "exposure" in leading:
        return leading.index("exposure")
    changing = [label for at, label in enumerate(leading) if changes_along(series.exposures, at)]
    candidates = [label for label in changing if label != "c"]
    if not candidates and (by_file or (len(leading) == 1 and leading != ["c"])):
        candidates = leading[:1]
    if len(candidates) == 1:
        return leading.index(candidates[0])
    if not leading:
        raise InputError(f"{name}: it is one plane, not a bracket.")
    if changing == ["c"]:
        raise InputError(
            f"{name}: only its channels differ in exposure, and those are usually different dyes; "
            "if they are a bracket, give --axis c (axis='c')."
        )
    raise InputError(
        f"{name}: its metadata does not tell which axis holds the exposures ({describe_axes(series)}); "
        "name it with --axis (axis=)."
    )


def _bracket_length(series: Series, axis: int) -> int:
    """The frames in one bracket: fewer than the axis has, if its exposures come round again and again."""
    size = series.data.shape[axis]
    if series.exposures is None or series.axes[axis] == "exposure":
        return size
    return cycle_length(np.moveaxis(series.exposures, axis, 0))


def exposures_first(series: Series, axis: int, given: Sequence[float] | None) -> tuple[Series, list[str]]:
    """The series with a first axis that holds one bracket, and with any `given` exposures."""
    name, label, size = name_of(series), series.axes[axis], series.data.shape[axis]
    if given is not None:
        count = len(given)
        if count != size and (label == "exposure" or count < 2 or size % count):
            raise InputError(f"{name}: {size} frames along {label}, but {count} exposures.")
        seconds = np.resize(Bracket(np.zeros((count, 1, 1)), given).exposures or (), size)
        along = [size if at == axis else 1 for at in range(len(leading_shape(series)))]
        series = replace(series, exposures=seconds.reshape(along))
    length = len(given) if given is not None and len(given) < size else _bracket_length(series, axis)

    places, notes = flat_places(series), []
    others = list(series.axes[: places.ndim])
    if length < size:
        whole = size // length
        places = places.take(range(whole * length), axis)
        places = places.reshape(*places.shape[:axis], whole, length, *places.shape[axis + 1 :])
        places = np.moveaxis(places, axis + 1, 0)
        steps = {**series.scale, label: series.scale.get(label, np.nan) * length}
        series = replace(series, scale=steps, channels=() if label == "c" else series.channels)
        if size % length:
            notes.append(
                f"The last {size % length} frames along {label} are no whole bracket, and were left out."
            )
    else:
        places = np.moveaxis(places, axis, 0)
        others.remove(label)
        series = replace(series, channels=()) if label == "c" else series
    if label == "c":
        notes.append(DYES)
    first = "frame of bracket" if "exposure" in others else "exposure"
    return rearranged(series, [first, *others], places), notes
