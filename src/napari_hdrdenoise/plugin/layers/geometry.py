"""Where a series lies as a layer, and the reverse. A layer comes as its attributes, as a writer gets them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pint

from ...core.types.series import Series, axis_name
from .spec import record_in

_UNITS = {"t": "second", "z": "micrometer", "y": "micrometer", "x": "micrometer"}


def is_unnamed(axis: str) -> bool:
    """napari numbers the axes that nobody labelled, and so do our readers."""
    return re.fullmatch(r"(axis)? ?-?\d*", axis) is not None


def axes_of_layer(attributes: Mapping[str, Any]) -> list[str]:
    """A name for each of a layer's axes. One with no label is depth or time if its unit says so."""
    labels = [axis_name(label) for label in attributes["axis_labels"][:-2]]
    for at, unit in enumerate(attributes["units"][:-2]):
        for name in "zt":
            if is_unnamed(labels[at]) and name not in labels and _factor(unit, name):
                labels[at] = name
    axes = [
        f"axis{at}" if is_unnamed(name) or name in ("y", "x", "rgb", *labels[:at]) else name
        for at, name in enumerate(labels)
    ]
    return [*axes, "y", "x"]


def geometry_of(series: Series) -> dict[str, Any]:
    """The attributes of a layer that lies where the series does."""
    axes = [name for name in series.axes if name != "rgb"]
    measured = set(series.scale) - set(series.metadata.get("unitless_axes", ()))
    # A layer has one place, so positions that each have their own stay at 0.
    starts = {name: at for name, at in series.metadata.get("translation", {}).items() if np.isscalar(at)}
    return {
        "axis_labels": tuple(axes),
        "scale": tuple(series.scale.get(name, 1.0) for name in axes),
        "translate": tuple(starts.get(name, 0.0) if name in series.scale else 0.0 for name in axes),
        "units": tuple(_UNITS.get(name, "pixel") if name in measured else "pixel" for name in axes),
        "affine": _stored_affine(series.metadata.get("affine"), axes),
    }


def placed(series: Series, axes: Sequence[str], attributes: Mapping[str, Any]) -> Series:
    """The series, lying as a layer with these `axes` does now."""
    stage = record_in(attributes["metadata"]).get("stage", {})
    shift = [
        stage.get(name, 0) / (_factor(unit, name) or 1)
        for name, unit in zip(axes, attributes["units"], strict=True)
    ]
    attributes = {**attributes, "translate": np.add(attributes["translate"], shift)}
    stated, scale, metadata = geometry_of(series), dict(series.scale), dict(series.metadata)
    starts, unitless = dict(metadata.pop("translation", {})), list(metadata.pop("unitless_axes", ()))
    for at, name in enumerate(axes):
        if name not in series.axes or name == "c":
            continue
        step, start, unit = (attributes[key][at] for key in ("scale", "translate", "units"))
        was = (stated[key][series.axes.index(name)] for key in ("scale", "translate", "units"))
        if (step, start, str(unit)) == tuple(was):
            continue
        factor = _factor(unit, name)
        scale[name] = abs(step) * (factor or 1)
        if start or np.isscalar(starts.get(name)):
            starts[name] = float(start * (factor or 1))
        unitless = [each for each in unitless if each != name] + [name] * (name in _UNITS and not factor)
    metadata.pop("affine", None)
    found = {"translation": starts, "unitless_axes": unitless, "affine": _affine_to_store(axes, attributes)}
    return replace(
        series, scale=scale, metadata=metadata | {key: each for key, each in found.items() if each}
    )


def shear_matrix(shear: Any, ndim: int) -> np.ndarray:
    """napari gives a shear as a matrix, or as only the part above its diagonal."""
    if np.ndim(shear) == 2:
        return np.array(shear)
    matrix = np.eye(ndim)
    matrix[np.triu_indices(ndim, 1)] = shear
    return matrix


def _factor(unit: Any, axis: str) -> float | None:
    """From a layer's unit to a series'. None if it does not suit the axis."""
    with suppress(KeyError, pint.PintError):
        return float(pint.get_application_registry().Quantity(1.0, str(unit)).m_as(_UNITS[axis]))
    return None


def _affine_to_store(axes: Sequence[str], attributes: Mapping[str, Any]) -> dict[str, Any] | None:
    """Rotation, shear, flips and affine, which OME lacks, as one matrix after scale and translation."""
    turn, start = np.eye(len(axes) + 1), np.array(attributes["translate"])
    turn[:-1, :-1] = np.array(attributes["rotate"]) @ shear_matrix(attributes["shear"], len(axes))
    turn[:-1, :-1] *= np.sign(attributes["scale"])
    turn[:-1, -1] = start - turn[:-1, :-1] @ start
    factors = np.array([*(_factor(*each) or 1 for each in zip(attributes["units"], axes, strict=True)), 1])
    matrix = factors[:, None] * (attributes["affine"] @ turn) / factors
    return None if np.allclose(matrix, np.eye(len(matrix))) else {"axes": [*axes], "matrix": matrix.tolist()}


def _stored_affine(stored: Any, axes: Sequence[str]) -> np.ndarray:
    matrix = np.eye(len(axes) + 1)
    with suppress(LookupError, TypeError, ValueError):  # the metadata is the user's own
        shared = [name for name in axes if name in stored["axes"]]
        ours, theirs = ([*map(names.index, shared), len(names)] for names in (axes, stored["axes"]))
        matrix[np.ix_(ours, ours)] = np.array(stored["matrix"], float)[np.ix_(theirs, theirs)]
    return matrix
