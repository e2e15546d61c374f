"""The widgets that make a bracket of a bracket."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...core.types.bracket import Bracket
from ...pipeline.align import align
from ...pipeline.cluster import cluster_average
from ...pipeline.options import ALIGN_MODES, MERGE_OPTIONS
from ..controls.choosers import BracketChooser
from ..controls.forms import Form, controls_for, form_for
from ..controls.panel import Panel
from ..layers.bracket import bracket_spec
from ..layers.results import Result, Work
from ..layers.spec import record_in


class AlignWidget(Panel):
    """Takes a bracket and gives its frames in register, to look at or for another program.
    Merge aligns by itself."""

    def build(self) -> None:
        self.source = BracketChooser(self.viewer)
        self.keywords = Form(*controls_for(align, mode=ALIGN_MODES).values(), self.source.reference_chooser())
        self.extend([self.source, self.keywords])
        self.add_buttons("Align", "Add the frames in register.", before=True, save=True)

    def prepare(self) -> Work:
        return _new_frames(self.source, align, self.keywords.values(), "aligned", "aligned")


class ClusterAverageWidget(Panel):
    """Takes a bracket in register and gives less noisy frames, for another HDR program
    (Akyüz and Reinhard, 2007)."""

    def build(self) -> None:
        self.source, self.keywords = BracketChooser(self.viewer), form_for(cluster_average, **MERGE_OPTIONS)
        self.extend([self.source, self.keywords])
        self.add_buttons("Average", "Average each frame with the next longer ones.", before=True, save=True)

    def prepare(self) -> Work:
        return _new_frames(self.source, cluster_average, self.keywords.values(), "averaged", "bracket")


def _new_frames(
    source: BracketChooser, function: Callable[..., Bracket], options: dict[str, Any], title: str, role: str
) -> Work:
    stack, origin, brackets = source.stack(), source.origin(), source.brackets()

    def work() -> Result:
        if brackets:
            spec, warnings = brackets.each(partial(function, **options), title, role)
            sentences = [f"Each bracket is {title} when it is shown or saved.", *warnings]
        else:
            made = function(stack.load(), **options)
            spec = bracket_spec(made)
            spec.attributes["name"] = f"{origin.stem} {title}"
            sentences = [f"{title.capitalize()} {len(made)} frames.", *made.source.warnings]
        record_in(spec.attributes["metadata"]).update(role=role, parameters=options)
        if brackets:
            return Result(sentences, [spec], brackets.origin, lambda _: brackets.series.data)
        paired = len(made) == len(stack.outline)  # a frame that cannot be aligned is left out
        before = (lambda _: bracket_spec(stack.load()).data) if paired else None
        return Result(sentences, [spec], origin.stacked(), before)

    return work
