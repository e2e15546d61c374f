"""What the Merge widget does with a layer of many brackets."""

from inspect import signature
from typing import TYPE_CHECKING, Any

from ...core.compute.lazy import without
from ...core.errors import InputError
from ...core.types.series import Series, channel_at, describe_axes, leading_shape
from ...pipeline.series import merge_series
from ...pipeline.series.files import NO_CALIBRATION_FRAMES
from ..layers.results import Origin, show_family
from ..layers.series import Brackets
from ..layers.spec import LayerSpec

if TYPE_CHECKING:
    from .merge import MergeWidget


def merge_brackets(panel: "MergeWidget", brackets: Brackets, options: dict[str, Any]) -> None:
    """Calibrate off the GUI thread, and add layers that merge each plane when it is shown."""
    if any(chooser.currentData() for chooser in panel.calibration.layers.values()):
        raise InputError(NO_CALIBRATION_FRAMES)
    exposures, seen = panel.table.typed_exposures(), panel._inputs_seen
    taken = {name: value for name, value in options.items() if name in signature(merge_series).parameters}

    def work() -> tuple[Series, list[LayerSpec], Origin]:
        merged = merge_series(brackets.series, axis=brackets.axis, exposures=exposures, **taken)
        return merged, *brackets.merged(merged)

    def done(result: tuple[Series, list[LayerSpec], Origin]) -> None:
        merged, specs, origin = result
        layers = show_family(panel.viewer, specs, origin)
        panel._last_result = str(layers[0].unique_id), origin.stem
        if seen == panel._inputs_seen and len(leading_shape(merged)) < len(brackets.shown):
            channel = channel_at(merged, without(brackets.shown, brackets.axis))
            panel.table.show_results(merged.metadata["calibrations"][channel]["frames"])
            panel.sensor.show_measured(merged.sensors[channel])
        summary = f"Merged to {describe_axes(merged)}; values are in {merged.unit}."
        lazily = "Each plane is computed when it is shown or saved."
        panel.message.say(f"{summary} {lazily}", *merged.metadata["warnings"])

    panel.run(work, done)
