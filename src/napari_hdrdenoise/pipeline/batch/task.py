"""One bracket of a batch, from its files to its result. Safe to end at any moment, and to run again."""

import json
import logging
import os
import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ... import io
from ...core.errors import Cancelled, InputError
from ...core.types.bracket import Bracket, with_warnings
from ...core.types.radiance import Radiance
from ...io.brackets.calibration_frames import sort_out
from ...io.formats import probe
from ...io.guard import shown
from ...io.metadata.embedded import plain_json
from ...io.output import inherit_access
from ..merge import merge
from ..options import MergeOptions
from ..outputs import Outputs
from ..settings import CALIBRATION_KEYS, settings_json
from ..stages.describe import report
from .digest import digest_of
from .outcome import Outcome

_LIBRARY = "library_fingerprint"
_LATER_STORAGE = ("keep_type", "pyramid")

_log = logging.getLogger("napari_hdrdenoise")


@dataclass(frozen=True)
class Task:
    name: str
    files: tuple[Path, ...]
    calibration: tuple[Path, ...]
    settings: dict[str, Any]
    outputs: Outputs
    match: Path | None = None
    # As in `Find`. A result stays when a further filter arrives, with its flats and perhaps a new grid.
    library: tuple[Path, ...] = ()
    grid: Path | None = None

    @property
    def image(self) -> Path:
        return self.outputs.image

    @property
    def report(self) -> Path:
        return self.image.with_name(f"{self.image.name}.json")

    def failed(self, message: str) -> Outcome:
        return Outcome(self.name, "failed", self.files, None, message)

    def foresee(self, *, overwrite: bool) -> Outcome:
        """Whether there is work to do. An earlier result counts if the same files and settings made it."""
        planned = Outcome(self.name, "planned", self.files, self.image)
        if overwrite:
            return planned
        try:
            earlier = json.loads(self.report.read_bytes())
            fingerprint, warnings = earlier["fingerprint"], " ".join(earlier["warnings"])
            whole = int(earlier.get("bytes", 0))
        except (OSError, ValueError, LookupError, TypeError):
            if foreign := next(filter(_holds_anything, (self.image, self.report)), None):
                return self.failed(f"{shown(foreign.name)} exists already; replace it with --overwrite.")
            return planned
        if not (self.image.exists() and _holds_anything(self.image)):  # a crash can leave it empty
            return planned
        if self.image.stat().st_size < whole:
            return self.failed(
                f"{shown(self.image.name)} is cut short or edited; replace it with --overwrite."
            )
        try:
            # The first release used no library, and its reports have no such key.
            same_library = _LIBRARY not in earlier or earlier[_LIBRARY] == self._library_fingerprint()
            if same_library and fingerprint == self._fingerprint():
                return Outcome(self.name, "kept", self.files, self.image, warnings)
        except InputError as error:
            return self.failed(str(error))
        return self.failed(
            f"{shown(self.image.name)} was made from other files or settings; replace it with --overwrite."
        )

    def run(self) -> Outcome:
        try:
            return Outcome(self.name, "merged", self.files, self.image, " ".join(self._merge()))
        except Cancelled:
            raise
        except (InputError, OSError) as error:
            return self.failed(str(error))
        except MemoryError:
            return self.failed("There is not enough memory for these frames.")
        except Exception as error:  # our fault, but no reason to lose the other brackets
            _log.debug("%s failed", self.name, exc_info=True)
            return self.failed(f"Unexpected error: {error!r}")

    def _merge(self) -> list[str]:
        options = dict(self.settings)
        fingerprints = {"fingerprint": self._fingerprint(), _LIBRARY: self._library_fingerprint()}
        masters = {name: options.pop(name) for name in CALIBRATION_KEYS if name in options}
        files = [*self.files, *self.calibration, *self.library]
        radiance = self._on_grid(
            io.read_bracket(files, lazy=True, **masters), options | {"match": self.match}
        )

        # A killed worker cannot tidy up, so its debris goes where the next attempt will look.
        staging = self.image.with_name(f".{self.image.name}.partial")
        staging.mkdir(parents=True, exist_ok=True)
        try:
            replace(self.outputs, image=staging / self.image.name, overwrite=True).save(radiance)
            record = report(radiance) | fingerprints
            record["bytes"] = (staging / self.image.name).stat().st_size
            io.write_json(staging / self.report.name, record, overwrite=True)
            for path in (self.report, self.image):
                io.check_output(path, overwrite=True, inputs=(*self.files, *self.calibration))
                inherit_access(staging / path.name, path)
            # In this order, an image never lies beside a report that is not its own.
            self.image.unlink(missing_ok=True)
            for path in (self.report, self.image):
                (staging / path.name).replace(path)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        return radiance.metadata["warnings"]

    def _on_grid(self, bracket: Bracket, options: dict[str, Any]) -> Radiance:
        if self.grid is None:
            return merge(bracket, **options)
        try:
            return merge(bracket, reference=self.grid, **options)
        except InputError as error:
            note = f"It is not on the grid of the target's other filters. {error}"
            return merge(with_warnings(bracket, note), **options)

    def _fingerprint(self) -> str:
        """Of the settings, and of each input's name, size and ends: copying a folder does not change it."""
        values, look = settings_json(self.settings), self.outputs.look
        roles = {name: values.pop(name, []) for name in CALIBRATION_KEYS}
        # Options that the first release lacked count only when they are used, so that its batches resume.
        if values["scale"] == MergeOptions.scale:
            del values["scale"]
        if self.outputs != Outputs(self.image):
            stored = {k: v for k, v in asdict(self.outputs.storage).items() if v or k not in _LATER_STORAGE}
            values["output"] = [stored, self.outputs.no_sigma, look.operator, look.wrap]
            values["look"] = sorted(
                (name, float(value)) for name, value in look.options.items() if value is not None
            )
        roles["match"] = [self.match] if self.match else []
        text = json.dumps(plain_json(values | {"strength": float(values["strength"])}))
        return digest_of({"frames": (*self.files, *self.calibration), **roles}, text)

    def _library_fingerprint(self) -> str:
        """Of those frames in the folders beside the lights that calibrate them."""
        paths = (self.files[0], *self.calibration, *self.library) if self.library else ()
        used = sort_out([probe(path) for path in paths], {}, [])[1]
        return digest_of(
            {
                kind: [record.path for record in records if record.path in self.library]
                for kind, records in used.items()
                if kind not in self.settings
            }
        )


def _holds_anything(path: Path) -> bool:
    return os.path.lexists(path) and not (path.is_file() and path.stat().st_size == 0)
