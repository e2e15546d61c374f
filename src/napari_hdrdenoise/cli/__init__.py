"""The ``hdrdenoise`` command. Each subcommand imports what it needs when it runs, so that help is instant."""

import gc
import glob
import os
import sys
from contextlib import suppress
from pathlib import Path

import click

from ..core.errors import InputError
from . import console
from .batch import batch
from .cluster import cluster_average
from .compiling import compile_ahead
from .denoise import denoise
from .info import info
from .merge import merge
from .options import spread_file_lists
from .tonemap import tonemap
from .view import view

_WINDOWS = sys.platform == "win32"
_M_ARENA_MAX = -8  # from malloc.h


@click.group(
    commands=[merge, batch, denoise, tonemap, cluster_average, info, view, compile_ahead],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="napari-hdrdenoise")
def hdrdenoise() -> None:
    """Clean, measurable high dynamic range images from noisy exposure brackets."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command. Returns 0 on success, and 2 for input that the user can mend."""
    try:
        with console.attached():
            words = spread_file_lists(_command_line() if arguments is None else arguments)
            hdrdenoise.main(words, prog_name="hdrdenoise", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(error.format_message())
    except InputError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("There is not enough memory for these frames.")
    except click.Abort:
        return 130
    return 0


def run() -> None:
    """The program itself. Collecting garbage while importing and exiting would cost a tenth of a run."""
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the cores that ours need
    _share_one_heap()
    code = main()
    gc.freeze()
    sys.exit(code)


def _share_one_heap() -> None:
    """glibc gives each thread heaps of 64 MB. A tile's arrays overflow one, so each tile got fresh memory."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):  # another C library
            import ctypes

            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _command_line() -> list[str]:
    """Windows leaves wildcards to each program. No name there can hold one, but it can hold brackets."""
    words = []
    for word in sys.argv[1:]:
        if _WINDOWS and {"*", "?"} & set(word):
            from ..io.brackets.folders import natural_key

            found = glob.glob(word.replace("[", "[[]"))  # noqa: PTH207, as Path.glob takes no drive
            words += sorted(found, key=lambda name: natural_key(Path(name))) or [word]
        else:
            words.append(word)
    return words


def _fail(message: str) -> int:
    print(f"error: {console.printable(message)}", file=sys.stderr)
    return 2
