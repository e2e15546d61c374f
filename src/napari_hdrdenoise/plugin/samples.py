"""File > Open Sample."""

from ..core.simulate import SAMPLES
from .layers.bracket import bracket_spec
from .layers.spec import LayerSpec


def stars() -> list[LayerSpec]:
    return [bracket_spec(SAMPLES["stars"]())]


def fluorescence() -> list[LayerSpec]:
    return [bracket_spec(SAMPLES["fluorescence"]())]


def night() -> list[LayerSpec]:
    return [bracket_spec(SAMPLES["night"]())]
