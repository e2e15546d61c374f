"""Whatever goes wrong in a file or its decoder becomes one sentence that names the file."""

import logging
import math
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..core.compute.limits import memory_limit
from ..core.errors import Cancelled, InputError

log = logging.getLogger("napari_hdrdenoise")

MAX_PIXELS = 1_000_000_000  # in one frame
MAX_FRAMES = 10_000
MAX_PLANES = 5_000_000  # in a series

# With no handler at all, logging prints these libraries' remarks on odd files to stderr.
for _library in ("tifffile", "imagecodecs", "PIL", "liffile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Unreadable(Exception):
    """Why a file cannot be used, as a clause. `reading` puts the file's name before it."""


def shown(text: object) -> str:
    """A name or a header's text on one line, with nothing that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


class _Quiet:
    """Hides the decoders' warnings. Filters are global, so overlapping threads share one change."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", module=r"(astropy|PIL|tifffile|rawpy|mrcfile)\b")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


quiet = _Quiet()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any failure to read `path` into an `InputError`."""
    name = shown(path.name or path)
    try:
        with quiet:
            yield
    except Cancelled:
        raise
    except Unreadable as error:
        raise InputError(f"{name}: {error}.") from None
    except InputError as error:  # from a type's own checks, which know no file
        raise InputError(f"{name}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{shown(path)}: there is no such file or folder.") from None
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"{name}: it cannot be read ({error.strerror}).") from None
    except MemoryError:
        raise InputError(f"{name}: it does not fit in memory; use fewer frames, or crop them.") from None
    except Exception as error:  # decoders raise every type there is on damaged files
        cause = error.args[0] if error.args and isinstance(error.args[0], bytes) else str(error).encode()
        detail = shown(re.sub(r"\s+", " ", cause.decode(errors="replace"))[:120].rstrip(". "))
        detail = detail or type(error).__name__
        raise InputError(
            f"{name}: it is damaged, cut short or not what its suffix says ({detail})."
        ) from error


def require_room(count: int, shape: tuple[int, ...], itemsize: int, *, held: bool = True) -> None:
    """Refuse, before allocating, frames that are beyond the limits or the machine."""
    height, width = shape[:2]
    if min(count, height, width) < 1:
        raise Unreadable("it holds no image")
    if height * width > MAX_PIXELS:
        raise Unreadable(f"{width} x {height} pixels are above the limit of {MAX_PIXELS:,} in a frame")
    if count > MAX_FRAMES:
        raise Unreadable(f"{count:,} frames are above the limit of {MAX_FRAMES:,}")
    # One more frame than the stack: the decoder's own copy.
    needed = (count * held + 1) * height * width * (3 if len(shape) > 2 else 1) * itemsize
    if needed > (limit := memory_limit()):
        raise Unreadable(
            f"{count} x {width} x {height} pixels need {needed / 1e9:.1f} GB of memory and there are "
            f"{limit / 1e9:.1f} GB; use fewer frames, or crop them"
        )


def require_planes(shape: Iterable[int]) -> None:
    """Refuse a series by its axes before y, before anything is made for each plane."""
    if (count := math.prod(shape)) > MAX_PLANES:
        raise Unreadable(f"it claims {count:,} planes, above the limit of {MAX_PLANES:,}")
