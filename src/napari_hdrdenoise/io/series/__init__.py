"""Files to one `Series`, and back."""

import re
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ...core.compute.parallel import stage
from ...core.errors import InputError
from ...core.types.recipe import note_call
from ...core.types.series import Series, describe_axes, squeezed, stacked
from ..brackets.folders import as_paths, natural_key
from ..formats import family
from ..guard import Unreadable, reading, shown
from ..output import check_output
from ..record import StrPath
from .filling import made_by_workers

_MODULES = {".tif": "ome_tiff", ".tiff": "ome_tiff", ".zarr": "ome_zarr", ".nd2": "nd2", ".czi": "czi"}
_FORMAT_SUFFIX = re.compile(r"(\.ome)?\.\w+$", re.IGNORECASE)
SERIES_SUFFIXES = (".ome.tif", ".ome.tiff", ".zarr")  # written


def read_series(paths: StrPath | Iterable[StrPath]) -> Series:
    """Open a microscope's data with its axes, exposures, channel names and pixel sizes. No pixel is read yet.

    Parameters
    ----------
    paths
        An OME, Micro-Manager, ImageJ or MetaSeries TIFF, an OME-Zarr store or, with the extra
        ``microscopy``, an ND2 or CZI file. Several of one shape, or a folder of them, are one exposure
        each, along a new first axis ``"exposure"``. Axes of length 1 are dropped.

    Examples
    --------
    >>> hdr.read_series("cells.ome.tif").axes
    ('t', 'c', 'z', 'y', 'x')
    """
    stage("Reading")
    given = as_paths(paths)
    files = _files(given)
    if not files:
        raise InputError(f"{shown(given[0])}: the folder holds no TIFF, OME-Zarr, ND2 or CZI file.")
    parts: list[Series] = []
    covered: set[Path] = set()
    for file in files:
        if file.resolve() not in covered:  # each file of a set opens the whole set
            parts.append(_read(file))
            covered.update(Path(name).resolve() for name in (file, *parts[-1].metadata.get("files", ())))
            if (parts[-1].sizes, parts[-1].data.dtype) != (parts[0].sizes, parts[0].data.dtype):
                raise InputError(
                    f"{shown(file.name)} ({_kind(parts[-1])}) differs from {shown(files[0].name)} "
                    f"({_kind(parts[0])}), so they are not exposures of one series."
                )
    notes = [note for part in parts for note in part.metadata.get("warnings", ())]
    if len(parts) > 1 and "exposure" in parts[0].axes:
        raise InputError(f"{shown(files[0].name)}: it has its own exposure axis; open the files one by one.")
    if len({part.channels for part in parts}) > 1:
        notes.append("The files name different channels: different dyes are not a bracket.")
    series = stacked(parts, "exposure")
    name = (
        _FORMAT_SUFFIX.sub("", given[0].resolve().name) if len(given) == 1 else files[0].resolve().parent.name
    )
    metadata = {"name": shown(name), **series.metadata, "files": sorted(map(str, covered)), "warnings": notes}
    if len(parts) == len(files) > 1:
        metadata["frame_files"] = list(map(str, files))
    return note_call(replace(series, metadata=metadata), read_series, [path.absolute() for path in given])


def is_series(paths: StrPath | Iterable[StrPath], *, repeats: bool = False) -> bool:
    """Whether these files hold more than one bracket, or are in a format that only `read_series` reads.

    With `repeats`, several TIFFs that have only a time axis are one bracket, with repeats at each exposure.
    """
    try:
        files = _files(given := as_paths(paths))
        folders = [path for path in given if path.is_dir() and not _module(path)]
        if any(
            family(file) in ("raw", "dng", "fits", "xisf") for folder in folders for file in folder.iterdir()
        ):
            return False
        if not files or any(_module(file) != "ome_tiff" for file in files):
            return bool(files) and all(map(_module, files))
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


def write_series(path: Path, series: Series, *, overwrite: bool, scheduler: str | None = None) -> None:
    check_series_output(path, overwrite=overwrite, inputs=series.metadata.get("files", ()))
    stage("Writing")
    module = import_module(f".{_MODULES[path.suffix.lower()]}", __package__)
    if path.suffix.lower() == ".zarr":
        module.write(path, series, overwrite=overwrite, scheduler=scheduler)
        return
    with nullcontext(series) if scheduler is None else made_by_workers(series, path, scheduler) as made:
        module.write(path, made, overwrite=overwrite)


def _module(path: Path) -> str | None:
    for file in (path / ".zattrs", path / "zarr.json"):  # one image of a plate has no suffix
        if file.is_file() and b'"multiscales"' in file.read_bytes():
            return "ome_zarr"
    return _MODULES.get(path.suffix.lower())


def _files(given: list[Path]) -> list[Path]:
    files = []
    for path in given:
        with reading(path):
            if _module(path) or not path.is_dir():
                files.append(path)
                continue
            inside = [file for file in path.iterdir() if _module(file) and not file.name.startswith(".")]
            files += sorted([file for file in inside if not _is_result(file)], key=natural_key)
    return files


def _is_result(path: Path) -> bool:
    """Whether it is our earlier output, which a folder of exposures may hold too."""
    if not path.name.lower().endswith(SERIES_SUFFIXES):
        return False
    if path.is_dir():
        return (path / "sigma").is_dir() or (path / "0" / "sigma").is_dir()
    from .ome_tiff import is_merged

    with reading(path):
        return is_merged(path)


def _read(path: Path) -> Series:
    with reading(path):
        path.stat()
        if (name := _module(path)) is None:
            raise Unreadable("a series is read from TIFF, OME-Zarr, ND2 or CZI")
        try:
            module = import_module(f".{name}", __package__)
        except ImportError:
            raise Unreadable("it needs an extra: pip install 'napari-hdrdenoise[microscopy]'") from None
        return squeezed(module.read(path))


def _kind(series: Series) -> str:
    return f"{describe_axes(series)}, {series.data.dtype}"
