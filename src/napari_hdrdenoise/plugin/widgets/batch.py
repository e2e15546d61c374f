"""Merge every bracket in a folder tree, and denoise its stacks."""

from functools import partial

from magicgui.widgets import FileEdit
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...core.errors import InputError
from ...core.tonemap import OPERATORS
from ...pipeline.batch import batch
from ...pipeline.batch.outcome import SUMMARY, Outcome, tally
from ...pipeline.options import BATCH_FORMATS, BATCH_HELP
from ..controls.fields import tooltip
from ..controls.forms import Form, Hint, controls_for
from ..controls.panel import Panel
from ..layers.results import Result, Work


class BatchWidget(Panel):
    """Takes a folder tree, such as a memory card, and writes one merged file for each bracket in it,
    and one denoised file for each of a microscope's stacks. Try the options in Merge first."""

    def build(self) -> None:
        path = partial(Hint, widget_type=FileEdit, nullable=True)
        controls = controls_for(
            batch,
            folder=path(mode="d"),
            output=path(mode="d"),
            settings=path(filter="*.json", tip=BATCH_HELP["settings"]),
            format=BATCH_FORMATS,
            along=Hint(),
            match=path(),
            operator=OPERATORS,
            dry_run=None,
        )
        for control in controls.values():
            if isinstance(control, FileEdit):
                control.choose_btn.text = "…"  # leaves the room to the path
                control.choose_btn.tooltip = control.line_edit.tooltip = control.tooltip
        self.count = controls["count"]  # type: ignore[method-assign, assignment]  # a container's own hides it
        self.keywords = Form(*controls.values())
        self.append(self.keywords)
        dry_run = partial(self.prepare, dry_run=True)
        self.preview_button = self.action_button("Preview", BATCH_HELP["dry_run"], dry_run)
        self.add_buttons(
            "Merge all", "Do each bracket and stack that has no result yet.", self.preview_button
        )

        self.outcomes = QTreeWidget()
        self.outcomes.setHeaderLabels(["Name", "Files", "Status"])
        self.outcomes.setToolTip(tooltip("Each bracket, series and stray shot. Unfold one to see its files."))
        if header := self.outcomes.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.add_below(self.outcomes)

    def prepare(self, dry_run: bool = False) -> Work:
        if "folder" not in (options := self.keywords.values()):
            raise InputError("Choose the folder of frames first.")
        self.outcomes.clear()

        def work() -> Result:
            outcomes = batch(**options, dry_run=dry_run)
            failures = [f"{each.name}: {each.message}" for each in outcomes if each.status == "failed"]
            summary = f"{tally(outcomes)}." + ("" if dry_run else f" {SUMMARY} lists them.")
            return Result([summary, *failures[:3]], then=partial(self._list_outcomes, outcomes))

        return work

    def _list_outcomes(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            row = QTreeWidgetItem(self.outcomes, [outcome.name, str(len(outcome.files)), outcome.status])
            for column in range(row.columnCount()):
                row.setToolTip(column, tooltip(outcome.message or outcome.name))
            for path in outcome.files:
                QTreeWidgetItem(row, [path.name])
