"""Cluster averaging: a bracket in, a less noisy bracket out."""

from functools import partial
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image

from ... import io
from ...core.errors import InputError
from ...pipeline.cluster import cluster_average
from ..controls.choosers import BracketChooser
from ..controls.dialogs import ask_folder
from ..controls.method_options import ClusterSize
from ..controls.panel import Panel
from ..controls.saving import ask_and_save_series
from ..layers.bracket import bracket_spec, stack_of
from ..layers.results import find_layer, show
from ..layers.spec import LayerSpec, record_in


class ClusterAverageWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        self.cluster_size = ClusterSize()
        self.bracket.add("Cluster size", self.cluster_size)
        self._last_result = ""  # its layer's identity
        tip = "Save the averaged frames with their exposures, in a new folder inside the one that you choose."
        self.save_button = self.action_button("Save frames…", tip, self._save)
        self.add(self.bracket)
        tip = "Average each frame with the next longer ones. The frames must be in register."
        self.add_run_button("Average", tip, self._average, self.save_button)

    def _average(self) -> None:
        stack, origin, size = self.bracket.stack(), self.bracket.origin(), self.cluster_size.value()
        brackets = self.bracket.brackets()

        def work() -> tuple[LayerSpec, list[str]]:
            if brackets:
                spec, warnings = brackets.each(
                    partial(cluster_average, cluster_size=size), "averaged", "bracket"
                )
                return spec, ["Each bracket is averaged when it is shown or saved.", *warnings]
            averaged = cluster_average(stack.load(), cluster_size=size)
            spec = bracket_spec(averaged)
            spec.attributes["name"] = f"{origin.stem} averaged"
            record_in(spec.attributes["metadata"])["parameters"] = {"cluster_size": size}
            summary = f"Averaged {len(averaged)} frames in clusters of {min(size, len(averaged))}."
            return spec, [summary, *averaged.source.warnings]

        def done(result: tuple[LayerSpec, list[str]]) -> None:
            chooser, chosen = self.bracket.layers, self.bracket.layers.currentData()
            axis = self.bracket.axis.currentIndex()
            layer = show(self.viewer, result[0], brackets.origin if brackets else origin.stacked())
            self._last_result = str(layer.unique_id)
            # The chooser moves to each new bracket, and another press would average the average.
            chooser.setCurrentIndex(max(chooser.findData(chosen), 0))
            self.bracket.axis.setCurrentIndex(axis)
            self.message.say(*result[1])

        self.run(work, done)

    def _save(self) -> None:
        layer = find_layer(self.viewer, self._last_result)
        if not isinstance(layer, Image):
            raise InputError("There are no frames to save: press Average first.")
        if "series" in record_in(layer.metadata):
            ask_and_save_series(self, layer.name, layer)
        elif parent := ask_folder(self, "Save the frames in a new folder under"):
            stack, folder = stack_of(layer), Path(parent, layer.name.replace("/", "_"))
            if folder.exists():
                raise InputError(f"{folder} exists: choose another place, or rename the layer.")
            self.run(lambda: io.write(folder, stack.load()), lambda _: self.message.say(f"Saved {folder}."))
