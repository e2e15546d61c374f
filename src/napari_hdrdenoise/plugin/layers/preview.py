"""The layer that stands in for a picture while it is being made, and that cannot be saved."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from napari.layers import Image

from ...core.errors import InputError
from .results import Origin

PREVIEW = "preview"  # its role


def not_for_saving(name: str) -> InputError:
    return InputError(f"{name} is only a preview, and cannot be saved or copied: wait for the full result.")


class PreviewLayer(Image):
    """Every writer, napari's own too, and every command that copies a layer asks for its data tuple."""

    def as_layer_data_tuple(self) -> NoReturn:
        raise not_for_saving(self.name)

    @property
    def _type_string(self) -> str:
        return "image"  # napari would go by the class's name, for the icon and the menus


def placed(origin: Origin, corner: Any, step: Any) -> Origin:
    """For a result whose pixels are `step` of the source's wide, and start at its pixel `corner`."""
    scale = np.array(origin.geometry["scale"])
    first = np.add(corner, (np.asarray(step) - 1) / 2)
    translate = origin.geometry["translate"] + origin.geometry["rotate"] @ (scale * first)
    return replace(
        origin, geometry={**origin.geometry, "scale": tuple(scale * step), "translate": tuple(translate)}
    )
