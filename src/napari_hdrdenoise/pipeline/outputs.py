"""The files that one result is written to."""

import logging
from collections.abc import Iterable
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from .. import io
from ..core.compute.parallel import stage
from ..core.errors import InputError
from ..core.types.bands import BandedRadiance, whole
from ..core.types.radiance import Radiance
from ..io.storage import Storage
from .look import Look
from .stages.describe import report

_PREVIEWS = (".png", ".jpg", ".jpeg")
_PICTURES = (*_PREVIEWS, ".avif")
_TIFFS = (".tif", ".tiff")
_SIGMAS = (*_TIFFS, ".fits", ".fit", ".exr")

_log = logging.getLogger("napari_hdrdenoise")


@dataclass(frozen=True)
class Outputs:
    image: Path
    _: KW_ONLY
    sigma: Path | None = None
    report: Path | None = None
    sensor: Path | None = None
    look: Look = field(default_factory=Look)
    storage: Storage = field(default_factory=Storage)
    no_sigma: bool = False  # within the image's file
    bits: int = 8
    overwrite: bool = False

    def check_options(self) -> None:
        """Refuse what the image's format would ignore."""
        self.storage.check(self.image)
        if self.look != Look() and self.image.suffix.lower() not in _PICTURES:
            raise InputError(
                f"{self.image}: only a picture is tone mapped, so name it {', '.join(_PICTURES)}."
            )

    def check(self, inputs: Iterable[str | Path]) -> None:
        """Refuse now what could not be written after the work."""
        self.check_options()
        inputs, seen = list(inputs), set()
        images = (*io.RADIANCE_SUFFIXES, *_PICTURES)
        wanted = (
            (self.image, images),
            (self.sigma, _SIGMAS),
            (self.report, (".json",)),
            (self.sensor, (".json",)),
        )
        for path, suffixes in wanted:
            if path is None:
                continue
            if path.suffix.lower() not in suffixes:
                raise InputError(f"{path}: this output's name must end in {', '.join(suffixes)}.")
            if path.resolve() in seen:
                raise InputError(f"{path}: two outputs cannot share one file.")
            seen.add(path.resolve())
            io.check_output(path, overwrite=self.overwrite, inputs=inputs)

    def check_preview(self) -> None:
        """A preview must not pass for a measurement."""
        if self.image.suffix.lower() not in _PREVIEWS:
            raise InputError(f"{self.image}: a preview is only a picture, so name it {', '.join(_PREVIEWS)}.")
        if self.storage.gain_map:
            raise InputError(f"{self.image}: a preview has no gain map; merge in full for that.")
        if other := self.sigma or self.report or self.sensor:
            raise InputError(f"{other}: a preview has no sigma, report or sensor; merge in full for those.")

    def write_preview(self, picture: np.ndarray) -> None:
        stage("Writing")
        io.write(self.image, picture, overwrite=self.overwrite, bits=self.bits)
        _log.info("Wrote %s, a preview: merge without --preview for the full result.", self.image)

    def write(self, radiance: Radiance | BandedRadiance, picture: np.ndarray | None = None) -> None:
        """`save`, and say so."""
        self.save(radiance, picture)
        _log.info("Wrote %s", self.image)

    def save(self, radiance: Radiance | BandedRadiance, picture: np.ndarray | None = None) -> None:
        """Write the image and what else was asked for. A format that holds only pictures gets `picture`,
        or else the image tone-mapped."""
        suffix, how = self.image.suffix.lower(), {"overwrite": self.overwrite, **asdict(self.storage)}
        if self.sigma or self.no_sigma or self.storage != Storage() or suffix not in _TIFFS:
            radiance = whole(radiance)
        stage("Writing")
        if isinstance(radiance, BandedRadiance):
            io.write_bands(self.image, radiance, overwrite=self.overwrite)
        elif suffix in _PICTURES:
            picture = self.look.picture(radiance) if picture is None else picture
            io.write(self.image, picture, bits=self.bits, source=radiance, **how)
        else:
            io.write(self.image, replace(radiance, sigma=None) if self.no_sigma else radiance, **how)
        if self.sigma and (sigma := whole(radiance).sigma) is not None:
            io.write_plain(self.sigma, sigma, overwrite=self.overwrite)
        if self.report:
            io.write_json(self.report, report(radiance), overwrite=self.overwrite)
        if self.sensor and radiance.sensor:
            io.write(self.sensor, radiance.sensor, overwrite=self.overwrite)
