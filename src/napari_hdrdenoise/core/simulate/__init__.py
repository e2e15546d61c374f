"""Scenes of known radiance, and a camera that photographs them: data for samples, tests and benchmarks."""

from .camera import expose
from .cells import fluorescence
from .night import night_scene
from .samples import SAMPLES
from .stars import star_field

__all__ = ["SAMPLES", "expose", "fluorescence", "night_scene", "star_field"]
