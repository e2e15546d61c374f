"""Compiled kernels on disk, each stamped with all the source that it was compiled from.

numba's own cache looks only at the kernel's file, so it would outlive an upgrade of a helper or a constant
in another. It also fails on a damaged file, its shared index can be garbled by two processes, and it never
reads a folder that it cannot write.
"""

import hashlib
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

# Parsing each file properly would add a tenth of a second to every start.
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class Entry:
    """One file of the cache, for this Python and this processor. A cache that fails only costs time."""

    def __init__(self, source: Path, name: str, stamp: str, variant: str = "") -> None:
        self._home, self._stamp = source.parent, stamp
        self._title = f"{source.stem}.{name}.py{sys.version_info[0]}{sys.version_info[1]}"
        processor = cpu_target.target_context.codegen().magic_tuple()
        self._name = f"{self._title}-{stamp}-{_digest(variant, str(processor))}.nbc"

    def files(self) -> Iterator[Path]:
        """The copies that exist, in the folders up to the first that can be written."""
        for folder in _folders(self._home):
            with suppress(OSError):
                if (folder / self._name).is_file():
                    yield folder / self._name
            if _is_writable(folder):
                return

    def exists(self) -> bool:
        return any(self.files())

    def write(self, content: bytes) -> None:
        """Whole or not at all. What an older source left is removed."""
        if not (folder := writable_folder(self._home)):
            return
        with suppress(OSError):
            partial = (folder / self._name).with_suffix(f".{uuid4().hex[:8]}")
            partial.write_bytes(content)
            partial.replace(folder / self._name)
            for other in folder.glob(f"{self._title}-*"):
                if other.name.split("-")[1] != self._stamp:
                    other.unlink()

    @contextmanager
    def claimed(self, patience: float) -> Iterator[bool]:
        """Keep other processes from making it too. False if one is still at it after so many seconds.

        The system lifts the claim of a process that dies.
        """
        import locket

        with ExitStack() as stack:
            ours = True
            try:
                if folder := writable_folder(self._home):
                    lock = (folder / self._name).with_suffix(".lock")
                    stack.enter_context(locket.lock_file(lock, timeout=patience, retry_period=0.01))
                    stack.callback(self._drop_when_made, lock)
            except locket.LockError:
                ours = False
            except OSError:  # some network file systems have no locks
                pass
            yield ours

    def _drop_when_made(self, lock: Path) -> None:
        with suppress(OSError):
            if self.exists():
                lock.unlink()


class KernelCache(NullCache):
    """An entry for each of a kernel's signatures."""

    def __init__(self, function: Any) -> None:
        self._source, self._name = Path(function.__code__.co_filename), function.__name__
        # Taken now, as the module is imported: the files may be upgraded while this process runs.
        self._stamp = _stamp(self._source)

    def entry(self, sig: Any) -> Entry:
        return Entry(self._source, self._name, self._stamp, str(sig))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # numba would load its whole compiler here, at every start
        for file in self.entry(sig).files():
            with suppress(Exception):  # unpickling a damaged file can raise anything
                return CompileResult._rebuild(target_context, *pickle.loads(file.read_bytes()))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # addresses, which hold in this process alone
            self.entry(sig).write(dumps(cres._reduce()))


def writable_folder(home: Path) -> Path | None:
    """Where the kernels of the modules in `home` are saved."""
    return next(filter(_is_writable, _folders(home)), None)


def _folders(home: Path) -> tuple[Path, Path]:
    """NUMBA_CACHE_DIR or else the install's own, and then the user's."""
    named, own = config.CACHE_DIR, f"{home.name}_{_digest(str(home))}"  # type: ignore[attr-defined]
    users = Path(AppDirs("numba", appauthor=False).user_cache_dir, own)
    return Path(named, own) if named else home / "__pycache__", users


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def package_stamp() -> str:
    """Of all our source."""
    return _digest(numba.__version__, *map(_text, sorted(Path(__file__).parents[2].rglob("*.py"))))


@cache
def _stamp(source: Path) -> str:
    """Of a module, and of all that it imports from its package, directly or not."""
    files = [source]
    for file in files:
        files += [other for other in _imported_by(file) if other not in files]
    return _digest(numba.__version__, *map(_text, files))


@cache
def _imported_by(source: Path) -> list[Path]:
    def candidates() -> Iterator[Path]:
        for dots, module, names in _RELATIVE_IMPORT.findall(_text(source)):
            home = source.parents[len(dots) - 1].joinpath(*module.split("."))
            for path in (home, *(home / name for name in re.findall(r"\w+", names))):
                yield from (Path(f"{path}.py"), path / "__init__.py")

    return [path for path in dict.fromkeys(candidates()) if path.is_file()]


@cache
def _text(source: Path) -> str:
    return source.read_text("utf-8")


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]
