"""A radiance and what derives from it as layers, and a layer as a radiance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap

from ...core.errors import InputError
from ...core.types.radiance import Flag, Radiance
from .spec import LINEAR_GAMMA, LayerSpec, contrast_limits, layer_spec, record_in, stated_geometry

_FLAG_COLOURS = {Flag.CLIPPED: "red", Flag.MOVED: "cyan", Flag.FILLED: "yellow"}


def radiance_specs(
    radiance: Radiance, name: str, picture: LayerSpec | None = None, painted: np.ndarray | None = None
) -> list[LayerSpec]:
    """From the bottom up: the radiance, its picture, and, hidden, its sigma and flags."""
    record = {"radiance": radiance, "parameters": radiance.metadata.get("parameters", {})}
    specs = [linear_spec(radiance.image, f"{name} radiance", "radiance", record)]
    if picture is not None:
        specs.append(picture)
    if radiance.sigma is not None:
        specs.append(linear_spec(radiance.sigma, f"{name} sigma", "sigma", {}, visible=False))
    if radiance.flags is not None:
        specs.append(_flags_spec(radiance.flags, f"{name} flags", painted))
    for spec in specs:
        spec.attributes.update(stated_geometry(radiance.metadata))
    return specs


def picture_spec(
    picture: np.ndarray,
    name: str,
    parameters: dict[str, Any],
    role: str = "picture",
    source: Radiance | None = None,
) -> LayerSpec:
    title = f"{name} {'tone mapped' if role == 'picture' else role}"
    record = {"parameters": parameters, "source": source}  # whose tags and highlights a saved picture gets
    return layer_spec(picture, title, role, record, rgb=picture.ndim == 3, contrast_limits=(0, 1))


def linear_spec(image: np.ndarray, name: str, role: str, record: dict[str, Any], **more: Any) -> LayerSpec:
    limits = contrast_limits(image)
    return layer_spec(
        image, name, role, record, rgb=image.ndim == 3, contrast_limits=limits, gamma=LINEAR_GAMMA, **more
    )


def _flags_spec(flags: np.ndarray, name: str, painted: np.ndarray | None) -> LayerSpec:
    labels = range(1, 1 << len(Flag))
    colours = [_FLAG_COLOURS[next(iter(Flag(label)))] for label in labels]
    meanings = [", ".join(str(flag.name).lower() for flag in Flag(label)) for label in labels]
    spec = layer_spec(
        flags.copy(),  # the user may paint on it
        name,
        "flags",
        {"flags": flags, "painted": painted},
        visible=False,
        opacity=0.4,
        # For a direct colormap, napari would run numba on the GUI thread in every session.
        colormap=CyclicLabelColormap(colors=["transparent", *colours]),
        features={"index": [0, *labels], "flags": ["none", *meanings]},  # shown under the cursor
    )
    return spec._replace(kind="labels")


def painted_on(layer: Any) -> np.ndarray | None:
    """Where the user has painted on a flags layer, now or before the last run, and not erased it."""
    record = record_in(layer.metadata)
    if layer.data.shape != record["flags"].shape:
        return None
    labels = np.asarray(layer.data)
    painted = labels != record["flags"]
    if record["painted"] is not None:
        painted |= record["painted"]
    painted &= labels > 0
    return painted if painted.any() else None


def radiance_of(data: Any, metadata: Mapping[str, Any], name: str) -> tuple[Radiance, list[str]]:
    """A layer's present data as a radiance, and a sentence if its record does not fit that data."""
    known: Radiance | None = record_in(metadata).get("radiance")
    if known is not None and data is known.image:
        return known, []
    if not (len(data.shape) == 2 or (len(data.shape) == 3 and data.shape[2] == 3)):
        raise InputError(f"{name} is a stack, not one image: merge it first, or save it as .ome.tif.")
    image = np.asarray(data)
    if known is None:
        return Radiance(image), []
    if np.array_equal(image, known.image, equal_nan=True):  # a duplicated layer
        return known, []
    return Radiance(image), [f"{name}: the data has changed, so its sigma, unit and sensor were dropped."]
