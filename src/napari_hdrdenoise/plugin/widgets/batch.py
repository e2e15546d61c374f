"""Merge every bracket in a folder tree."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from qtpy.QtWidgets import QCheckBox, QHeaderView, QLineEdit, QSpinBox, QTreeWidget, QTreeWidgetItem

from ...core.errors import InputError
from ...pipeline.batch import batch
from ...pipeline.batch.outcome import SUMMARY, Outcome, tally
from ...pipeline.options import BATCH_FORMATS, BATCH_HELP
from ..controls.dialogs import ask_files, ask_folder
from ..controls.fields import Choice, Form, NumberField, button, side_by_side, tooltip
from ..controls.panel import Panel


class BatchWidget(Panel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self._form = Form()
        tip = "The folder to search for brackets, with all its subfolders."
        self.folder = self._path_row("Frames", tip, "", lambda: ask_folder(self, "The folder of frames"))
        self.output = self._path_row(
            "Results", BATCH_HELP["output"], "", lambda: ask_folder(self, "The folder for the results")
        )
        self.settings = self._path_row("Settings", BATCH_HELP["settings"], "defaults", self._ask_settings)
        self.count = QSpinBox()
        self.count.setRange(0, 9999)
        self.count.setSpecialValueText("auto")
        self.count.setToolTip(tooltip(BATCH_HELP["count"]))
        self.gap = NumberField("Gap", BATCH_HELP["gap"])
        self.format = Choice(BATCH_HELP["format"], BATCH_FORMATS)
        self.scheduler = _text_field(BATCH_HELP["scheduler"], "this computer")
        self.overwrite = QCheckBox("Overwrite")
        self.overwrite.setToolTip(tooltip(BATCH_HELP["overwrite"]))
        self._form.add("Count", self.count)
        self._form.add("Gap (s)", self.gap)
        self._form.add("Format", self.format)
        self._form.add("Scheduler", self.scheduler)
        self._form.add(None, self.overwrite)

        self.outcomes = QTreeWidget()
        self.outcomes.setHeaderLabels(["Name", "Files", "Status"])
        self.outcomes.setToolTip(tooltip("Each bracket and stray shot. Unfold one to see its files."))
        if header := self.outcomes.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)

        self.preview_button = self.action_button("Preview", BATCH_HELP["dry_run"], lambda: self._start(True))
        self.add(self._form)
        tip = "Merge each bracket that has no result yet."
        self.add_run_button("Merge all", tip, lambda: self._start(False), self.preview_button)
        self.add(self.outcomes, stretch=1)

    def _path_row(self, label: str, tip: str, placeholder: str, ask: Callable[[], str]) -> QLineEdit:
        field = _text_field(tip, placeholder)
        row = side_by_side(field, button("…", "Browse.", lambda: field.setText(ask() or field.text())))
        row.setToolTip(field.toolTip())
        self._form.add(label, row)
        return field

    def _ask_settings(self) -> str:
        return next(iter(ask_files(self, "Settings saved from Merge", "Merge settings", [".json"])), "")

    def _start(self, dry_run: bool) -> None:
        if not (folder := self.folder.text()):
            raise InputError("Choose the folder of frames first.")
        output = self.output.text() or None
        options: dict[str, Any] = {
            "settings": self.settings.text() or None,
            "count": self.count.value() or None,
            "gap": self.gap.value(),
            "format": self.format.currentText(),
            "scheduler": self.scheduler.text().strip() or None,
            "overwrite": self.overwrite.isChecked(),
        }
        self.outcomes.clear()
        self.run(
            lambda: batch(folder, output, dry_run=dry_run, **options),
            lambda outcomes: self._show(outcomes, dry_run),
        )

    def _show(self, outcomes: list[Outcome], dry_run: bool) -> None:
        for outcome in outcomes:
            row = QTreeWidgetItem(self.outcomes, [outcome.name, str(len(outcome.files)), outcome.status])
            for column in range(row.columnCount()):
                row.setToolTip(column, tooltip(outcome.message or outcome.name))
            for path in outcome.files:
                QTreeWidgetItem(row, [path.name])
        failures = [f"{each.name}: {each.message}" for each in outcomes if each.status == "failed"]
        summary = "" if dry_run else f" {SUMMARY} lists them."
        self.message.say(f"{tally(outcomes)}.{summary}", *failures[:3])


def _text_field(tip: str, placeholder: str) -> QLineEdit:
    field = QLineEdit()
    field.setToolTip(tooltip(tip))
    field.setPlaceholderText(placeholder)
    return field
