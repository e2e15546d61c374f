"""Every bracket and series in a folder tree, each to its own file."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ...core.compute.parallel import Monitor, monitored
from ...core.errors import InputError, require_choice
from ...io.brackets.folders import as_paths
from ...io.brackets.grouping import is_astronomical
from ...io.brackets.survey import Find, survey
from ...io.guard import reading, shown
from ...io.record import StrPath
from ...io.storage import Storage
from ..look import Look
from ..options import BATCH_FORMATS, SERIES_FORMATS, MergeOptions
from ..outputs import Outputs
from ..settings import CALIBRATION_KEYS, checked_settings, read_settings
from ..stages.rescale import frame_to_match
from .microscopes import SeriesFinder
from .outcome import Outcome, check_summary, write_summary
from .schedulers import run_locally, run_on_cluster
from .series_task import SeriesTask
from .task import Task

_LONGEST_STEM = 100  # bytes; file systems allow 255 for a name
_LONGEST_IMAGE_NAME = 28  # letters, of up to 4 bytes
_NOT_FOR_FILES = re.compile(r"[^\w .-]")
_OME = re.compile(r"(?<=.)\.ome$", re.IGNORECASE)

_log = logging.getLogger("napari_hdrdenoise")


def batch(
    folder: StrPath,
    output: StrPath | None = None,
    *,
    settings: StrPath | Mapping[str, Any] | None = None,
    count: int | None = None,
    gap: float | None = None,
    format: str = BATCH_FORMATS[0],
    axis: str | None = None,
    along: str | Sequence[str] | None = None,
    match: StrPath | None = None,
    operator: str = "auto",
    options: Mapping[str, float] | None = None,
    wrap: bool = False,
    gain_map: bool = False,
    half: bool = False,
    compress: bool = False,
    no_sigma: bool = False,
    keep_type: bool = False,
    pyramid: bool = False,
    scheduler: str | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> list[Outcome]:
    """Find the brackets in a folder tree, and merge each into its own file.

    A microscope's series is merged too, or denoised if it holds no bracket.
    A bracket that fails does not stop the rest, and a second run does only what is missing.

    Parameters
    ----------
    folder
        Searched with all its subfolders.
    output
        The folder for the results, their reports and ``summary.csv``. Only a dry run needs none.
    settings
        A file that the Merge widget saved, or a mapping of the same keys: the options of `merge`
        but its reference, and ``bias``, ``dark`` and ``flat`` as lists of paths.
    count
        Files in each bracket. By default, times and the pattern of exposures decide.
    gap
        Seconds of pause that end a bracket. By default 60, or 3600 for FITS.
    format
        ``"exr"``, ``"tif"``, ``"fits"``, ``"hdr"``, ``"pfm"``, ``"dng"``, or tone-mapped ``"png"``,
        ``"jpg"`` or ``"avif"``. ``"ome.tif"`` and ``"ome.zarr"`` are for series. ``"auto"`` is OME-TIFF
        for a series, FITS for FITS frames, and else EXR.
    axis
        The axis of every series that holds its exposures, such as z. By default the files tell.
    along
        The axes of a series whose neighbouring planes help to denoise, such as z,t, or none.
        By default those of z and t that it has.
    match
        A frame whose white is 1 in each result, and whose white balance RAW takes.
    operator
        How pictures are tone mapped.
    options
        The operator's own, as in `tonemap`.
    wrap
        The pictures are 360° panoramas, and must have no seam.
    gain_map
        Add to each JPEG what HDR screens need to show its highlights.
    half
        Store EXR and TIFF in 16-bit floats.
    compress
        Compress EXR, TIFF and OME-Zarr, without loss.
    no_sigma
        Leave the sigma out of the files.
    keep_type
        Round each denoised stack to its input's integer type. Merged results stay floats.
    pyramid
        Add smaller copies of each plane to each OME-Zarr, for viewers.
    scheduler
        The address of a dask scheduler whose workers see both folders under the same paths.
    overwrite
        Merge everything again, and replace what exists.
    dry_run
        Only tell what would be done.

    Returns
    -------
    list
        An object for each bracket, series, set of stray shots and unreadable file, with ``name``, ``files``,
        ``output``, ``message`` and ``status``: ``"merged"``, ``"denoised"``, ``"kept"`` from an
        earlier run, ``"failed"``, ``"stray"``, or ``"planned"`` in a dry run.

    Examples
    --------
    >>> outcomes = hdr.batch("card/", "merged/", settings={"denoise": "none"})
    >>> [outcome.status for outcome in outcomes]
    ['merged']
    """
    require_choice("format", format, BATCH_FORMATS)
    _check_grouping(count, gap)
    if output is None and not dry_run:
        raise InputError("Name a folder for the results.")
    root = as_paths(folder)[0].absolute()
    target = None if output is None else as_paths(output)[0].absolute()
    if target and target.resolve() == root.resolve():
        raise InputError(f"{shown(target)}: it is the folder of the frames; choose another for the results.")
    values = _settings(settings)
    along = along if along is None or isinstance(along, str) else ",".join(along) or "none"
    look, storage = (
        Look(operator, dict(options or {}), wrap),
        Storage(half=half, compress=compress, gain_map=gain_map, pyramid=pyramid),
    )
    if match is not None:  # mistakes are said once, rather than for every bracket
        match = as_paths(match)[0].absolute()
        MergeOptions.among(values | {"match": match})
        frame_to_match(match)
    ignore = {path.resolve() for name in CALIBRATION_KEYS for path in values.get(name, ())}
    ignore |= {target.resolve()} if target else set()
    finder = _series_finder(format, axis, along, count, gap)
    finds = survey(root, count=count, gap=gap, ignore=ignore, series=finder)
    if not finds:
        raise InputError(f"{shown(root)}: there are no frames in it or its subfolders.")

    outcomes: dict[str, Outcome] = {}
    tasks = []
    for name, find in zip(_names(finds, root, format), finds, strict=True):
        if find.kind == "stack" and values.get("denoise") == "none":
            find = replace(find, kind="stray", reason="it holds no bracket, and denoising is off")
        if find.kind in ("stray", "unreadable"):
            outcomes[name] = Outcome(
                name, "stray" if find.kind == "stray" else "failed", find.files, None, find.reason
            )
        elif target is None:
            outcomes[name] = Outcome(name, "planned", find.files, None, find.reason, find.kind == "stack")
        else:
            suffix = _suffix(find, format)
            stored = replace(storage, keep_type=keep_type and find.kind == "stack")
            outputs = Outputs(target / f"{name}.{suffix}", look=look, storage=stored, no_sigma=no_sigma)
            task = Task(name, find.files, find.calibration, values, outputs, match, find.library, find.grid)
            if suffix in SERIES_FORMATS:
                task = SeriesTask(**vars(task), find=find, axis=axis, along=along)
            if format != "auto" or find.kind == "bracket":  # else the options may suit the brackets
                outputs.check_options()
            outcomes[name] = task.foresee(overwrite=overwrite)
            tasks += [task] * (outcomes[name].status == "planned")
    if target and not dry_run:
        _prepare(target, overwrite)
        _run(tasks, outcomes, target, scheduler)
    return list(outcomes.values())


def _check_grouping(count: object, gap: object) -> None:
    if count is not None and (not isinstance(count, Integral) or int(count) < 1):
        raise InputError(f"count must be a whole number above 0, not {count!r}.")
    if gap is not None and not (isinstance(gap, Real) and isfinite(gap) and float(gap) > 0):
        raise InputError(f"gap must be a number of seconds above 0, not {gap!r}.")


def _settings(settings: StrPath | Mapping[str, Any] | None) -> dict[str, Any]:
    if settings is None:
        return {}
    values = (
        checked_settings(settings) if isinstance(settings, Mapping) else read_settings(as_paths(settings)[0])
    )
    for name in CALIBRATION_KEYS:
        for path in values.get(name, ()):
            with reading(path):  # said once, rather than for every bracket
                path.stat()
    return values


def _series_finder(
    format: str, axis: str | None, along: object, count: int | None, gap: float | None
) -> SeriesFinder | None:
    if format in ("auto", *SERIES_FORMATS):
        return SeriesFinder(every=format != "auto" or axis is not None, axis=axis, count=count, gap=gap)
    if axis is not None or along is not None:
        raise InputError(
            f"--axis and --along are for series, whose format is ome.tif or ome.zarr, not {format}."
        )
    return None


def _suffix(find: Find, format: str) -> str:
    if format != "auto":
        return format
    if find.kind != "bracket":
        return SERIES_FORMATS[0]
    return "fits" if is_astronomical(find.files[0]) else "exr"


def _names(finds: list[Find], root: Path, format: str) -> list[str]:
    """After the first and last file, so that other brackets coming and going change no name."""
    names, taken = {}, set()
    # Of two with one name, the bracket keeps it, as it did before batches took series.
    for at, find in sorted(enumerate(finds), key=lambda pair: pair[1].kind != "bracket"):
        first, last = (_stem(path) for path in (find.files[0], find.files[-1]))
        if find.kind in ("series", "stack") or format in SERIES_FORMATS:
            first, last = (_OME.sub("", stem) for stem in (first, last))
        stem = first if len(find.files) == 1 else f"{first}-{last}"
        stem += f"_{_NOT_FOR_FILES.sub('_', find.image)[-_LONGEST_IMAGE_NAME:]}" if find.image else ""
        name = wanted = (
            (find.files[0].parent.relative_to(root) / stem).as_posix() if find.files[0] != root else stem
        )
        copies = 1
        while name.casefold() in taken:
            name = f"{wanted}_{(copies := copies + 1)}"
        taken.add(name.casefold())
        names[at] = name
    return [names[at] for at in range(len(finds))]


def _stem(path: Path) -> str:
    stem = Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2", ".fz") else path.stem
    return stem.encode(errors="replace")[-_LONGEST_STEM:].decode(errors="ignore").replace("?", "_")


def _prepare(target: Path, overwrite: bool) -> None:
    try:
        target.mkdir(parents=True, exist_ok=True)
        check_summary(target, overwrite=overwrite)
    except OSError as error:
        raise InputError(f"{shown(target)}: it cannot hold the results ({error.strerror}).") from None


def _run(tasks: list[Task], outcomes: dict[str, Outcome], target: Path, scheduler: str | None) -> None:
    def done(outcome: Outcome) -> None:
        outcomes[outcome.name] = outcome
        if outcome.status == "failed":
            _log.warning("%s failed: %s", outcome.name, outcome.message)

    try:
        if tasks and scheduler:
            run_on_cluster(tasks, done, scheduler)
        elif tasks:
            run_locally(tasks, done)
    finally:
        with monitored(Monitor()):  # a cancelled batch has a summary too
            write_summary(target, outcomes.values())
