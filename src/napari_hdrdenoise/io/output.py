"""Where output may go, and getting it there whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..core.compute.parallel import checkpoint
from ..core.errors import InputError
from .guard import quiet, shown
from .record import StrPath


def check_output(path: StrPath, *, overwrite: bool, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse, before any work, an output that could not or must not be written."""
    path = Path(path)
    name = shown(path)
    try:
        if path.is_dir():
            raise InputError(f"{name}: it is a folder; give a file name.")
        if not path.parent.is_dir():
            raise InputError(f"{name}: the folder {shown(path.parent)} does not exist.")
        if path.exists():
            if any(Path(source).exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{name}: it is one of the inputs, and those are never overwritten.")
            if not overwrite:
                raise InputError(f"{name}: it exists already; replace it with --overwrite (overwrite=True).")
            if not path.is_file():
                raise InputError(f"{name}: it is not an ordinary file.")
        if not os.access(path.resolve().parent, os.W_OK):
            raise InputError(f"{name}: its folder is read-only.")
    except OSError as error:
        raise InputError(f"{name}: it cannot be written ({error.strerror}).") from None


@contextmanager
def atomic(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    check_output(path, overwrite=overwrite)
    target = path.resolve()  # write through a link, not over it
    partial = target.with_name(f".hdrdenoise-{os.urandom(8).hex()}.partial")
    try:
        with quiet, _nameless(partial) as file:
            inherit_access(Path(file.name), target)
            yield file
            checkpoint(1.0)
        check_output(path, overwrite=overwrite)  # it may have appeared meanwhile
        partial.replace(target)
    except OSError as error:
        cause = error.strerror or f"{error}; is the disk full?"
        raise InputError(f"{shown(path)}: it cannot be written ({shown(cause)}).") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def inherit_access(new: Path, former: Path) -> None:
    """What replaces a file stays as private, or as shared, as that was."""
    with suppress(OSError):  # there is none, or the file system has no such thing
        shutil.copymode(former, new)
    with suppress(OSError, AttributeError):
        os.chown(new, -1, former.stat().st_gid)


def start_flushing(file: BinaryIO) -> None:
    """Send what is written to the disk now, and reuse its memory, which is quicker than fresh memory."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):  # it is only advice
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush(path: Path) -> None:
    """Get a file onto the disk before it is renamed, or a power cut can leave the name with no bytes."""
    with path.open("rb+" if os.name == "nt" else "rb") as file:
        os.fsync(file.fileno())


@contextmanager
def _nameless(path: Path) -> Iterator[BinaryIO]:
    """On Linux, a file that gets its name only once it is written, so that a kill leaves nothing behind."""
    try:
        descriptor = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    except (AttributeError, OSError):  # another system, or a file system without it
        descriptor = None
    try:
        handle = Path(f"/proc/self/fd/{descriptor}")
        nameless = descriptor is not None and handle.exists()
        with (handle if nameless else path).open("wb") as file:
            yield file
        flush(handle if nameless else path)
        if nameless:
            # The descriptor's only job is to make Python call linkat, which can follow the handle.
            os.link(handle, path, src_dir_fd=descriptor, follow_symlinks=True)
    finally:
        if descriptor is not None:
            os.close(descriptor)
