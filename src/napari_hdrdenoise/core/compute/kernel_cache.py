"""Compiled kernels on disk, each stamped with all the source that it was compiled from.

numba's own cache looks only at the kernel's file, so it would outlive an upgrade of a helper or a constant
in another. It also fails on a damaged file, and its shared index can be garbled by two processes.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

# Parsing each file properly would add a tenth of a second to every start.
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(FunctionCache):
    """One file for each kernel and signature. A cache that cannot be read or written only costs time."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Taken now, as the module is imported: the files may be upgraded while this process runs.
        self.stamp = _stamp(Path(function.__code__.co_filename))

    def load_overload(self: Any, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # numba would load its whole compiler here, at every start
        with suppress(Exception):  # unpickling a damaged file can raise anything
            saved = pickle.loads(self._file(sig, target_context.codegen()).read_bytes())
            return self._impl.rebuild(target_context, saved)
        return None

    def save_overload(self: Any, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        file = self._file(sig, data.codegen)
        kernel, stamp = file.name.split("-")[:2]
        with suppress(OSError):
            self._impl.locator.ensure_cache_path()
            partial = file.with_suffix(f".{uuid4().hex[:8]}")
            partial.write_bytes(dumps(self._impl.reduce(data)))
            partial.replace(file)
            for other in file.parent.glob(f"{kernel}-*"):
                if other.name.split("-")[1] != stamp:
                    other.unlink()

    def _file(self: Any, sig: Any, codegen: Any) -> Path:
        source = Path(self._py_func.__code__.co_filename)
        kernel = f"{source.stem}.{self._py_func.__name__}.py{sys.version_info[0]}{sys.version_info[1]}"
        target = _digest(str(sig), str(codegen.magic_tuple()))
        return Path(self.cache_path, f"{kernel}-{self.stamp}-{target}.nbc")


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
