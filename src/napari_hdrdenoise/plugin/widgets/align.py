"""Bring a stack's frames into register."""

from functools import partial

from napari.components import ViewerModel

from ...pipeline.align import align
from ...pipeline.options import ALIGN_MODES, MERGE_OPTIONS
from ..controls.choosers import BracketChooser, ReferenceChooser
from ..controls.fields import Choice
from ..controls.panel import Panel
from ..layers.bracket import bracket_spec
from ..layers.results import show
from ..layers.spec import LayerSpec, record_in


class AlignWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.bracket = BracketChooser(napari_viewer)
        self.mode = Choice(MERGE_OPTIONS["align"].help, ALIGN_MODES)
        self.reference = ReferenceChooser(self.bracket)
        self.bracket.add("Mode", self.mode)
        self.bracket.add("Reference", self.reference)
        self.add(self.bracket)
        self.add_run_button("Align", "Add the frames in register. Merge does this by itself.", self._align)

    def _align(self) -> None:
        stack, origin, source = self.bracket.stack(), self.bracket.origin(), self.bracket.layers.currentData()
        mode, reference = self.mode.currentText(), self.reference.currentData()
        brackets, aligner = self.bracket.brackets(), partial(align, mode=mode, reference=reference)

        def work() -> tuple[LayerSpec, list[str]]:
            if brackets:
                spec, warnings = brackets.each(aligner, "aligned", "aligned")
                sentences = ["Each bracket is aligned when it is shown or saved.", *warnings]
            else:
                aligned = aligner(stack.load())
                spec = bracket_spec(aligned)
                spec.attributes["name"] = f"{origin.stem} aligned"
                sentences = [f"Aligned {len(aligned)} frames.", *aligned.source.warnings]
            record_in(spec.attributes["metadata"]).update(
                role="aligned", parameters={"mode": mode, "reference": reference}
            )
            return spec, sentences

        def done(result: tuple[LayerSpec, list[str]]) -> None:
            show(self.viewer, result[0], brackets.origin if brackets else origin.stacked())
            self.bracket.layers.setCurrentIndex(max(self.bracket.layers.findData(source), 0))
            self.message.say(*result[1])

        self.run(work, done)
