"""Progress and warnings on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.compute.parallel import Monitor, monitored


def printable(text: str) -> str:
    """One line in which no file name or header can move the cursor or change the colours."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class _Console(logging.Handler):
    """A line that updates itself on a terminal; elsewhere, each stage's name once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._shown = ""

    def progress(self, stage: str, fraction: float) -> None:
        if sys.stderr.isatty():
            line = f"{printable(stage)} {fraction:4.0%}"
            if line != self._shown:
                print(f"\r{line:{len(self._shown)}}", end="", file=sys.stderr, flush=True)
            self._shown = line
        elif stage != self._shown:
            print(printable(stage), file=sys.stderr)
            self._shown = stage

    def clear(self) -> None:
        if sys.stderr.isatty() and self._shown:
            print(f"\r{'':{len(self._shown)}}\r", end="", file=sys.stderr, flush=True)
            self._shown = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.clear()
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr)


_console = _Console()


def show(line: str = "") -> None:
    """Print a line of results on stdout."""
    _console.clear()
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def attached() -> Iterator[None]:
    """Show the progress and the warnings of the work inside the block."""
    logger = logging.getLogger("napari_hdrdenoise")
    level = logger.level
    logger.addHandler(_console)
    logger.setLevel(logging.INFO)
    try:
        with monitored(Monitor(_console.progress)):
            yield
    finally:
        _console.clear()
        logger.removeHandler(_console)
        logger.setLevel(level)
