"""Which of a folder's files are a microscope's series, and whether each holds brackets."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np

from ... import io
from ...core.compute.lazy import window
from ...core.compute.parallel import checkpoint, quietly
from ...core.errors import InputError
from ...core.imaging.reduce import reduce_image
from ...core.types.series import Series, changes_along, describe_axes, leading_shape, plane_shape
from ...io.brackets.folders import listed, natural_key
from ...io.brackets.grouping import LEAST_STOPS
from ...io.brackets.survey import Find
from ...io.formats import family, probe
from ...io.guard import reading
from ...io.series import has_series_format
from ...io.series.plane_names import named_files

_WINDOW, _THUMBNAIL = 1024, 48  # sides, in pixels, of what is compared between files
_SAME_FIELD = 0.4  # a correlation of edges; unrelated fields have about 0

_log = logging.getLogger("napari_hdrdenoise")


@dataclass(frozen=True)
class _Opened:
    files: tuple[Path, ...]
    series: Series
    image: str = ""  # as in `Find`

    def as_find(self, kind: Literal["series", "stack"]) -> Find:
        return Find(kind, self.files, f"a {kind} of {describe_axes(self.series)}", image=self.image)


@dataclass(frozen=True, kw_only=True)
class SeriesFinder:
    every: bool  # also the TIFFs and PNGs that could be one bracket
    axis: str | None
    count: int | None
    gap: float | None

    def __call__(self, entries: list[Path], taken: set[Path]) -> Iterator[Find]:
        """The series among a folder's `entries`. Their files, and our earlier results, join `taken`."""
        run: list[_Opened] = []  # files that are exposures of one thing
        for each in chain(self._named_set(entries, taken), self._each_file(entries, taken)):
            if isinstance(each, _Opened) and (self.axis is not None or _holds_brackets(each.series)):
                each = each.as_find("series")
            elif isinstance(each, _Opened) and each.image:
                each = each.as_find("stack")
            if run and (isinstance(each, Find) or not self._continues(run, each)):
                yield self._closed(run)
                run = []
            if isinstance(each, Find):
                yield each
            else:
                run.append(each)
        if run:
            yield self._closed(run)

    def _named_set(self, entries: list[Path], taken: set[Path]) -> Iterator[_Opened | Find]:
        """The files whose names spell out axes, as img_t003_z012.tif does."""
        pictures = [path for path in entries if family(path) in ("tiff", "png")]
        named = None if self.count or self.gap else named_files(pictures)
        if named is None:
            return
        files = tuple(sorted(named.files.values(), key=natural_key))
        planes = not _has_axes(files[0])
        if not self.every and not (planes and len(named.steps) > 1 and not _is_photograph(files[0])):
            return
        if named.labelled and not io.is_series(files):
            return
        try:
            series = _read(files)
        except InputError as error:  # such as a missing plane; whole stacks can still go one by one
            if planes and named.labelled:
                taken.update(files)
                yield Find("unreadable", files, str(error))
            return
        if set(named.steps) <= set(series.axes):  # else they are exposures, or separate things
            taken.update(files)
            yield _Opened(files, series)

    def _each_file(self, entries: list[Path], taken: set[Path]) -> Iterator[_Opened | Find]:
        seen, bursts = set(taken), []
        for done, path in enumerate(entries):
            checkpoint(done / len(entries))
            if path in seen or not _may_be_series(path):
                continue
            for image in _images_in(path):
                try:
                    series = _read(paths_of((path,), image))
                except InputError as error:
                    if self.every or not _is_tiff(path) or io.is_series(path):
                        taken.add(path)
                        yield Find("unreadable", (path,), str(error), image=image)
                    continue
                linked = set(map(Path, series.metadata["files"]))  # one file of a set opens them all
                is_set = len({each.resolve() for each in linked}) > 1
                files = tuple(each for each in entries if each.resolve() in linked) if is_set else (path,)
                seen.update(files)
                if "parameters" in series.metadata:  # our earlier result
                    taken.update(files)
                elif self.every or not (_is_tiff(path) and _could_be_one_bracket(series)):
                    taken.update(files)
                    yield _Opened(files, series, image)
                elif "t" in series.scale and io.is_series(path) == _holds_brackets(series):
                    bursts.append(path)
        if bursts:
            _log.warning(
                "%s: a TIFF with only a time axis is one bracket; --format ome.tif keeps its time points.",
                listed(bursts),
            )

    def _continues(self, run: list[_Opened], new: _Opened) -> bool:
        """Whether the file is a further exposure of the same thing."""
        kinds = [(each.sizes, each.data.dtype, each.channels) for each in (run[0].series, new.series)]
        if kinds[0] != kinds[1]:
            return False
        if self.count:
            return len(run) < self.count
        apart = all(abs(_stops(each.series) - _stops(new.series)) >= LEAST_STOPS for each in run)
        # Microscopists expose each sample as it needs, so the headers alone would merge strangers.
        return apart and _same_field(run[-1].series, new.series)

    def _closed(self, run: list[_Opened]) -> Find:
        files, axes = tuple(file for each in run for file in each.files), describe_axes(run[0].series)
        if self.count and len(run) < self.count:
            return Find("stray", files, f"left over from brackets of {self.count}")
        if len(run) > 1:
            return Find("series", files, f"a series of exposure {len(run)}, {axes}")
        return run[0].as_find("stack")


def paths_of(files: tuple[Path, ...], image: str) -> tuple[Path, ...]:
    """What `read_series` is given for a `Find`."""
    return (Path(f"{files[0]}/{image}"),) if image else files


def _read(paths: tuple[Path, ...]) -> Series:
    with quietly():
        return io.read_series(paths)


def _is_tiff(path: Path) -> bool:
    return family(path) == "tiff"


def _may_be_series(path: Path) -> bool:
    """From the header alone, since a camera's folder may hold thousands of TIFFs."""
    with suppress(InputError), reading(path):  # the search for brackets reports it
        return _has_axes(path) if family(path) else has_series_format(path)
    return False


def _has_axes(path: Path) -> bool:
    from ...io.series.ome_tiff import axes_of

    with suppress(InputError), reading(path):
        return _is_tiff(path) and bool(axes_of(path)[0])
    return False


def _is_photograph(path: Path) -> bool:
    """Its EXIF tells which bracket it belongs to, better than a name can."""
    with suppress(InputError):
        return probe(path).capture.seconds is not None
    return False


def _images_in(path: Path) -> list[str]:
    """A LIF project's images were each taken with their own settings. Any other file is one, with no name."""
    if path.suffix.lower() == ".lif":
        with suppress(InputError), reading(path):  # opening it whole will say why
            from ...io.series.lif import image_names

            if len(names := image_names(path)) > 1:
                return names
    return [""]


def _holds_brackets(series: Series) -> bool:
    """Channels with different exposures are different dyes."""
    leading = series.axes[: len(leading_shape(series))]
    return any(
        name == "exposure" or (name not in ("c", "position") and changes_along(series.exposures, at))
        for at, name in enumerate(leading)
    )


def _could_be_one_bracket(series: Series) -> bool:
    """Programs keep a bracket or a burst along any one axis, but depths a stated step apart are neither."""
    leading = series.axes[: len(leading_shape(series))]
    if len(leading) > 1 or "c" in leading or "position" in leading:
        return False
    return "z" not in series.scale or _holds_brackets(series)


def _stops(series: Series) -> float:
    return math.nan if series.exposures is None else math.log2(np.nanmax(series.exposures))


def _same_field(first: Series, second: Series) -> bool:
    """Whether the middles of the two have their edges in the same places."""
    index, plane = tuple(size // 2 for size in leading_shape(first)), plane_shape(first)[:2]
    box = [slice(max(size - _WINDOW, 0) // 2, (size + _WINDOW) // 2) for size in plane]
    size, thumbnails = tuple(min(side, _THUMBNAIL) for side in plane), []
    for series in (first, second):
        try:
            values = window(series.data, index, *box).astype(np.float32)
        except InputError:  # it fails alone, later
            return False
        values[~(values < np.fmax.reduce(values, axis=None))] = np.nan  # the top may be clipped
        thumbnails.append(reduce_image(values, size).astype(float))
    # Second differences, since all fields share the lamp's smooth fall-off.
    edges = np.hstack([np.diff(thumbnails, 2, axis).reshape(2, -1) for axis in (1, 2)])
    one, other = edges[:, np.isfinite(edges).all(0)]
    return bool(one @ other > _SAME_FIELD * np.linalg.norm(one) * np.linalg.norm(other))
