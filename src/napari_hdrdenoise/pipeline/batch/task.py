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
from .digest import digest_of, files_below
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
        if _size(self.image) < whole:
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
            return Outcome(self.name, "merged", self.files, self.image, " ".join(self._publish()))
        except Cancelled:
            raise
        except (InputError, OSError) as error:
            return self.failed(str(error))
        except MemoryError:
            return self.failed("There is not enough memory for these frames.")
        except Exception as error:  # our fault, but no reason to lose the other brackets
            _log.debug("%s failed", self.name, exc_info=True)
            return self.failed(f"Unexpected error: {error!r}")

    def _publish(self) -> list[str]:
        """Make the result and its report aside, move them into place, and return the warnings."""
        fingerprints = {"fingerprint": self._fingerprint(), _LIBRARY: self._library_fingerprint()}
        # A killed worker cannot tidy up, so its debris goes where the next attempt will look.
        staging = self.image.with_name(f".{self.image.name}.partial")
        staging.mkdir(parents=True, exist_ok=True)
        try:
            self._check_places()
            record: dict[str, Any] = self._make(staging / self.image.name) | fingerprints
            record["bytes"] = _size(staging / self.image.name)
            io.write_json(staging / self.report.name, record, overwrite=True)
            self._check_places()
            for path in (self.report, self.image):
                if path.is_dir() == (staging / path.name).is_dir():
                    inherit_access(staging / path.name, path)
            # In this order, an image never lies beside a report that is not its own.
            if self.image.is_dir():
                self.image.rename(staging / f"former-{os.urandom(8).hex()}")
            self.image.unlink(missing_ok=True)
            for path in (self.report, self.image):
                (staging / path.name).replace(path)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        return record["warnings"]

    def _check_places(self) -> None:
        inputs = (*self.files, *self.calibration)
        check = io.check_series_output if self.image.suffix == ".zarr" else io.check_output
        check(self.image, overwrite=True, inputs=inputs)
        io.check_output(self.report, overwrite=True, inputs=inputs)

    def _make(self, image: Path) -> dict[str, Any]:
        """Write the result to `image`, and return its report."""
        options = dict(self.settings)
        masters = {name: options.pop(name) for name in CALIBRATION_KEYS if name in options}
        files = [*self.files, *self.calibration, *self.library]
        radiance = self._on_grid(
            io.read_bracket(files, lazy=True, **masters), options | {"match": self.match}
        )
        replace(self.outputs, image=image, overwrite=True).save(radiance)
        return report(radiance)

    def _on_grid(self, bracket: Bracket, options: dict[str, Any]) -> Radiance:
        if self.grid is None:
            return merge(bracket, **options)
        try:
            return merge(bracket, reference=self.grid, **options)
        except InputError as error:
            note = f"It is not on the grid of the target's other filters. {error}"
            return merge(with_warnings(bracket, note), **options)

    def _fingerprint(self) -> str:
        roles = {name: self.settings.get(name, []) for name in CALIBRATION_KEYS}
        roles["match"] = [self.match] if self.match else []
        text = json.dumps(plain_json(self._choices()))
        return digest_of({"frames": (*self.files, *self.calibration), **roles}, text)

    def _choices(self) -> dict[str, Any]:
        """All that shapes the result, but files."""
        values, look = settings_json(self.settings), self.outputs.look
        values = {name: value for name, value in values.items() if name not in CALIBRATION_KEYS}
        # Options that the first release lacked count only when they are used, so that its batches resume.
        if values["scale"] == MergeOptions.scale:
            del values["scale"]
        if self.outputs != Outputs(self.image):
            stored = {k: v for k, v in asdict(self.outputs.storage).items() if v or k not in _LATER_STORAGE}
            values["output"] = [stored, self.outputs.no_sigma, look.operator, look.wrap]
            values["look"] = sorted(
                (name, float(value)) for name, value in look.options.items() if value is not None
            )
        return values | {"strength": float(values["strength"])}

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


def _size(result: Path) -> int:
    """The bytes of a file, or of a store's files."""
    return sum(path.stat().st_size for path in (files_below(result) if result.is_dir() else [result]))


def _holds_anything(path: Path) -> bool:
    return os.path.lexists(path) and not (path.is_file() and path.stat().st_size == 0)
