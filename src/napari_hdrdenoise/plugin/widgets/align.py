"""Bring a stack's frames into register."""

from napari.components import ViewerModel

from ...core.bracket import Bracket
from ...pipeline.align import align
from ...pipeline.options import ALIGN_MODES, HELP
from ..layers.bracket import bracket_spec
from ..layers.results import show
from ..layers.spec import LayerSpec, record_in
from .choosers import BracketChooser, ReferenceChooser
from .controls import Choice
from .panel import Panel


class AlignWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        self.mode = Choice(HELP["align"], ALIGN_MODES)
        self.reference = ReferenceChooser(self.bracket)
        self.bracket.add("Mode", self.mode)
        self.bracket.add("Reference", self.reference)
        self.add(self.bracket)
        self.add_run_button("Align", "Add the frames in register. Merge does this by itself.", self._align)

    def _align(self) -> None:
        stack, origin, source = self.bracket.stack(), self.bracket.origin(), self.bracket.layers.currentData()
        mode, reference = self.mode.currentText(), self.reference.currentData()

        def work() -> tuple[Bracket, LayerSpec]:
            aligned = align(stack.load(), mode=mode, reference=reference)
            spec = bracket_spec(aligned)
            spec.attributes["name"] = f"{origin.stem} aligned"
            record_in(spec.attributes["metadata"]).update(
                role="aligned", parameters={"mode": mode, "reference": reference}
            )
            return aligned, spec

        def done(result: tuple[Bracket, LayerSpec]) -> None:
            show(self.viewer, result[1], origin.stacked())
            self.bracket.layers.setCurrentIndex(max(self.bracket.layers.findData(source), 0))
            self.message.say(f"Aligned {len(result[0])} frames.", *result[0].source.warnings)

        self.run(work, done)
