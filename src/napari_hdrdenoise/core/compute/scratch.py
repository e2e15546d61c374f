"""Room for a few frames: in memory if they are small, and else in a temporary file."""

import math
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError

_MOST_IN_MEMORY = 300_000_000  # bytes


class Scratch:
    """(N, rows, ...) values, written a frame at a time and read by frames or by rows."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, file: IO[bytes] | None) -> None:
        self.shape, self._dtype, self._file, self._lock = shape, dtype, file, threading.Lock()
        self._held = np.empty(0 if file else shape, dtype)
        self._row_bytes = math.prod(shape[2:]) * dtype.itemsize

    def write(self, index: int, frame: np.ndarray) -> None:
        if self._file is None:
            self._held[index] = frame
            return
        with self._lock:
            self._file.seek(index * self.shape[1] * self._row_bytes)
            try:
                self._file.write(np.ascontiguousarray(frame, self._dtype).data)
                self._file.flush()
            except OSError as error:
                raise _no_room(f"could not be written ({error.strerror})") from None

    def frame(self, index: int) -> np.ndarray:
        if self._file is None:
            return self._held[index]
        return self._read(index, 0, np.empty(self.shape[1:], self._dtype))

    def rows(self, top: int, bottom: int) -> np.ndarray:
        """Of all frames."""
        if self._file is None:
            return np.ascontiguousarray(self._held[:, top:bottom])
        parts = np.empty((self.shape[0], bottom - top, *self.shape[2:]), self._dtype)
        for index, part in enumerate(parts):
            self._read(index, top, part)
        return parts

    def _read(self, index: int, top: int, out: np.ndarray) -> np.ndarray:
        assert self._file is not None
        with self._lock:
            self._file.seek((index * self.shape[1] + top) * self._row_bytes)
            self._file.readinto(out.data)  # type: ignore[attr-defined]
        return out


@contextmanager
def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> Iterator[Scratch]:
    """The file lies in TMPDIR. It has no name, so not even a killed process leaves it behind."""
    dtype = np.dtype(dtype)
    if (needed := math.prod(shape) * dtype.itemsize) <= _MOST_IN_MEMORY:
        yield Scratch(shape, dtype, None)
        return
    if needed > (free := shutil.disk_usage(tempfile.gettempdir()).free):
        raise _no_room(f"needs {needed / 1e9:.1f} GB and there are {free / 1e9:.1f} GB free")
    with tempfile.TemporaryFile() as file:
        yield Scratch(shape, dtype, file)


def _no_room(cause: str) -> InputError:
    return InputError(
        f"{tempfile.gettempdir()}: a scratch file {cause}; set TMPDIR to a folder with more room."
    )
