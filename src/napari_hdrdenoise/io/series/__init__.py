"""Files to one `Series`, and back."""

import re
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.types.recipe import note_call
from ...core.types.series import Series, arrays_of, changes_along, squeezed, stacked
from ..brackets.folders import as_paths, natural_key
from ..formats import family
from ..guard import Unreadable, reading, shown
from ..output import check_output
from ..record import StrPath
from ..rounding import kept_type
from ..storage import Storage
from .plane_files import assembled, is_one_series, kind_of
from .plane_names import NamedFiles, named_files

_MODULES = {".tif": "ome_tiff", ".tiff": "ome_tiff", ".zarr": "ome_zarr", ".nd2": "nd2", ".czi": "czi"}
# In a folder these count only where there is nothing else, as a project may lie beside its exported frames.
_SPARE = {".lif": "lif", ".png": "png"} | dict.fromkeys((".mrc", ".mrcs", ".rec", ".st"), "mrc")
_FORMATS = "TIFF, OME-Zarr, ND2, CZI, LIF, MRC or PNG"
_FORMAT_SUFFIX = re.compile(r"(\.ome)?\.\w+$", re.IGNORECASE)
SERIES_SUFFIXES = (".ome.tif", ".ome.tiff", ".zarr")  # written


def read_series(paths: StrPath | Iterable[StrPath]) -> Series:
    """Open a microscope's data with its axes, exposures, channel names and pixel sizes, but not its pixels.

    Parameters
    ----------
    paths
        An OME, Micro-Manager, ImageJ or MetaSeries TIFF, an OME-Zarr store or, with the extra
        ``microscopy``, an ND2, CZI, LIF or MRC file; ``"project.lif/Series002"`` is one image of a LIF.
        Several files, or a folder of them, are put together along the axes that their names spell out,
        as in ``img_t003_z012_c1.tif``. Else they are one exposure each, along a new first axis
        ``"exposure"``. Axes of length 1 are dropped.

    Examples
    --------
    >>> hdr.read_series("cells.ome.tif").axes
    ('t', 'c', 'z', 'y', 'x')
    """
    stage("Reading")
    given = as_paths(paths)
    files = _files(given)
    if not files:
        raise InputError(f"{shown(given[0])}: the folder holds no {_FORMATS} file.")
    named = _named(files)
    if named and (named.labelled or not named.gap()):
        series = assembled(named, _read)
        doubt = (
            "The numbered files are taken as time points; names with z001 and so on would make them depths."
        )
        notes = [doubt] * (not named.labelled)
    else:
        series = _as_exposures(files)
        notes = [f"The numbered files are not taken as time points: {named.gap()}."] if named else []
    name = given[0].resolve().name if len(given) == 1 else files[0].resolve().parent.name
    name = _FORMAT_SUFFIX.sub("", name) if len(given) == 1 and not _is_in_lif(given[0]) else name
    metadata = {"name": shown(name), **series.metadata, "warnings": [*series.metadata["warnings"], *notes]}
    return note_call(replace(series, metadata=metadata), read_series, [path.absolute() for path in given])


def _as_exposures(files: list[Path]) -> Series:
    parts: list[Series] = []
    covered: set[Path] = set()
    for file in files:
        if file.resolve() not in covered:  # each file of a set opens the whole set
            parts.append(_read(file))
            covered.update(Path(name).resolve() for name in (file, *parts[-1].metadata.get("files", ())))
            if (parts[-1].sizes, parts[-1].data.dtype) != (parts[0].sizes, parts[0].data.dtype):
                raise InputError(
                    f"{shown(file.name)} ({kind_of(parts[-1])}) differs from {shown(files[0].name)} "
                    f"({kind_of(parts[0])}), so they are not exposures of one series."
                )
    notes = [note for part in parts for note in part.metadata.get("warnings", ())]
    if len(parts) > 1 and "exposure" in parts[0].axes:
        raise InputError(f"{shown(files[0].name)}: it has its own exposure axis; open the files one by one.")
    if len({part.channels for part in parts}) > 1:
        notes.append("The files name different channels: different dyes are not a bracket.")
    series = stacked(parts, "exposure")
    metadata = {**series.metadata, "files": sorted(map(str, covered)), "warnings": notes}
    if len(parts) == len(files) > 1:
        metadata["frame_files"] = list(map(str, files))
    return replace(series, metadata=metadata)


def _named(files: list[Path]) -> NamedFiles | None:
    """The files by their places, if they are parts of one series and not its exposures."""
    named = named_files(files)
    return named if named and is_one_series(named, files, _read) else None


def is_series(paths: StrPath | Iterable[StrPath], *, repeats: bool = False) -> bool:
    """Whether these files hold more than one bracket, or are in a format that only `read_series` reads.

    With `repeats`, several TIFFs that have only a time axis are one bracket, with repeats at each exposure,
    and so are planes whose names spell out only one axis.
    """
    try:
        files = _files(given := as_paths(paths))
        folders = [path for path in given if path.is_dir() and not _module(path)]
        if any(
            family(file) in ("raw", "dng", "fits", "xisf") for folder in folders for file in folder.iterdir()
        ):
            return False
        modules = set(map(_module, files))
        if not modules or None in modules:
            return False
        if not modules <= {"ome_tiff", "png"}:
            return "png" not in modules
        spelled = named_files(files)
        if (
            spelled
            and spelled.labelled
            and len(spelled.steps) > repeats
            and is_one_series(spelled, files, _read)
        ):
            return True
        if "png" in modules:
            return False
        from .ome_tiff import axes_of

        with reading(files[0]):
            sizes, certain = axes_of(files[0])
            if len(files) == 1:
                return certain or len(sizes) > 1
            named = len(sizes) > 1 or bool({"z", "c", "position", *["t"] * (not repeats)} & set(sizes))
            return named and axes_of(files[-1])[0] == sizes
    except (InputError, OSError):  # for the bracket's reader to explain
        return False


def has_series_format(path: Path) -> bool:
    """Whether `read_series` reads this file, or this folder as one store."""
    return _module(path) is not None


def is_stack(path: Path) -> bool:
    """Whether a TIFF calls its one axis depth or time, and states no exposures that change along it."""
    if _module(path) != "ome_tiff" or not path.is_file():
        return False
    from .ome_tiff import axes_of

    try:
        with reading(path):
            return list(axes_of(path)[0]) in (["z"], ["t"]) and not changes_along(_read(path).exposures, 0)
    except InputError:  # for the bracket's reader to explain
        return False


def check_series_output(path: Path, *, overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse, before any work, what could not or must not be written."""
    if not path.name.lower().endswith(SERIES_SUFFIXES):
        raise InputError(f"{shown(path.name)}: a series is saved as .ome.tif or .ome.zarr.")
    target = path.resolve()
    for source in (Path(source).resolve() for source in inputs):
        if source.is_relative_to(target) or target.is_relative_to(source):
            raise InputError(f"{shown(path)}: it is one of the inputs, and those are never overwritten.")
    if path.suffix.lower() == ".zarr":
        from .ome_zarr import check_store

        check_store(path, overwrite=overwrite)
    else:
        check_output(path, overwrite=overwrite, inputs=inputs)


def write_series(
    path: Path, series: Series, storage: Storage, *, overwrite: bool, scheduler: str | None = None
) -> None:
    check_series_output(path, overwrite=overwrite, inputs=series.metadata.get("files", ()))
    storage.check_for_series(path)
    types = {name: np.dtype(array.dtype).newbyteorder("=") for name, array in arrays_of(series).items()}
    if storage.keep_type:
        types["data"] = kept_type(path, types["data"], series.metadata)
    stage("Writing")
    module = import_module(f".{_MODULES[path.suffix.lower()]}", __package__)
    loss = module.write(path, series, types, storage, overwrite=overwrite, scheduler=scheduler)
    loss.report(path, types["data"])


def _module(path: Path) -> str | None:
    for file in (path / ".zattrs", path / "zarr.json"):  # one image of a plate has no suffix
        if file.is_file() and b'"multiscales"' in file.read_bytes():
            return "ome_zarr"
    return "lif" if _is_in_lif(path) else (_MODULES | _SPARE).get(path.suffix.lower())


def _is_in_lif(path: Path) -> bool:
    return any(parent.suffix.lower() == ".lif" and parent.is_file() for parent in path.parents)


def _files(given: list[Path]) -> list[Path]:
    files = []
    for path in given:
        with reading(path):
            if _module(path) or not path.is_dir():
                files.append(path)
                continue
            inside = [file for file in path.iterdir() if not file.name.startswith(".")]
            inside = [file for file in inside if (_module(file) or family(file)) and not _is_result(file)]
            inside = [file for file in inside if file.suffix.lower() not in _SPARE] or inside
            files += sorted(filter(_module, inside), key=natural_key)
    return files


def _is_result(path: Path) -> bool:
    """Whether it is our earlier output, which a folder of exposures may hold too."""
    if not path.name.lower().endswith(SERIES_SUFFIXES):
        return False
    with reading(path):
        embedded = import_module(f".{_MODULES[path.suffix.lower()]}", __package__).embedded_in(path) or {}
        return bool(embedded.get("unit") or {"sigma", "flags"} & set(embedded.get("arrays", ())))


def _read(path: Path) -> Series:
    with reading(path):
        if not _is_in_lif(path):
            path.stat()
        if (name := _module(path)) is None:
            raise Unreadable(f"a series is read from {_FORMATS}")
        try:
            module = import_module(f".{name}", __package__)
        except ImportError:
            raise Unreadable("it needs an extra: pip install 'napari-hdrdenoise[microscopy]'") from None
        return squeezed(module.read(path))
