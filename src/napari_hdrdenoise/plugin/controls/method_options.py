"""Controls for the options that only some merge methods take."""

from typing import Any

from qtpy.QtWidgets import QSpinBox

from ...pipeline.options import MERGE_OPTIONS, MergeOptions, applies
from .fields import Choice, Form, tooltip


class ClusterSize(QSpinBox):
    def __init__(self) -> None:
        super().__init__()
        self.setRange(1, 999)
        self.setValue(MergeOptions.cluster_size)
        self.setToolTip(tooltip(MERGE_OPTIONS["cluster_size"].help))


class MethodOptions:
    """Adds the cluster size to a form, and shows it and the weighting only with a method that takes them."""

    def __init__(self, form: Form, method: Choice, weighting: Choice) -> None:
        self._form, self._method, self._weighting = form, method, weighting
        self.cluster_size = ClusterSize()
        form.add("Cluster size", self.cluster_size)
        method.currentTextChanged.connect(self._on_method)
        self._on_method()

    def values(self) -> dict[str, Any]:
        return {"cluster_size": self.cluster_size.value()}

    def _on_method(self) -> None:
        taken = [name for name in MERGE_OPTIONS if applies(name, self._method.currentText())]
        self._form.show_row(self._weighting, "weighting" in taken)
        self._form.show_row(self.cluster_size, "cluster_size" in taken)
        if "weighting" not in taken:
            self._weighting.setCurrentText("auto")
