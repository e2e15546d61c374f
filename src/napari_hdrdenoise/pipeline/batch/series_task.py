"""One series of a batch, merged or denoised into an OME-TIFF or OME-Zarr."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ... import io
from ...core.errors import InputError
from ...core.types.series import Series
from ...io.brackets.survey import Find
from ..denoise import denoise
from ..options import MergeOptions
from ..series import merge_series
from ..series.files import as_series, read_calibration_frames, save_series, series_report
from ..settings import CALIBRATION_KEYS, merge_defaults
from .microscopes import paths_of
from .outcome import Outcome
from .task import Task


@dataclass(frozen=True, kw_only=True)
class SeriesTask(Task):
    find: Find
    axis: str | None
    along: str | None

    def foresee(self, *, overwrite: bool) -> Outcome:
        try:
            self._check_options()
        except InputError as error:  # they may suit the batch's other files
            return self.failed(str(error))
        outcome = super().foresee(overwrite=overwrite)
        if outcome.status != "planned":
            return outcome
        return replace(outcome, message=self.find.reason, stack=self.find.kind == "stack")

    def run(self) -> Outcome:
        outcome = super().run()
        if outcome.status == "merged" and self.find.kind == "stack":
            return replace(outcome, status="denoised", stack=True)
        return outcome

    def _check_options(self) -> None:
        if self.match or self.settings.get("scale", MergeOptions.scale) != MergeOptions.scale:
            raise InputError("--match and --scale do not apply to a series.")
        self.outputs.check_options()
        self.outputs.storage.check_for_series(self.image)

    def _make(self, image: Path) -> dict[str, Any]:
        result = self._result()
        save_series(replace(self.outputs, image=image, overwrite=True), result)
        return series_report(result)

    def _result(self) -> Series:
        options = merge_defaults() | self.settings
        frames = read_calibration_frames({kind: options.pop(kind, ()) for kind in CALIBRATION_KEYS})
        del options["demosaic"], options["scale"]  # one file of settings serves cameras too
        if self.find.kind == "bracket":
            bracket = io.read_bracket([*self.files, *self.calibration, *self.library], lazy=True)
            options |= {"exposures": bracket.exposures, "linear": bracket.linear}
            return merge_series(as_series(bracket), **options, **frames)
        series = io.read_series(paths_of(self.files, self.find.image))
        if self.find.kind == "series":
            return merge_series(series, axis=self.axis, along=self.along, **options, **frames)
        how = {"level": options["denoise"], "strength": options["strength"], "sensor": options["sensor"]}
        return denoise(series, along=self.along, **how, **frames)

    def _choices(self) -> dict[str, Any]:
        return super()._choices() | {"series": [self.find.kind, self.find.image, self.axis, self.along]}
