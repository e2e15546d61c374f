"""Which rehearsals are run, in what order, and by which process."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...core.compute.parallel import checkpoint, quietly, stage
from ...core.errors import InputError
from . import Compilers, cache_folder, receipt
from .rehearsals import DEFAULTS, LATER_STAGES, OTHERS

_PROGRAMMES = {"later-stages": LATER_STAGES, "everything": DEFAULTS | OTHERS}


def take_part(programme: str) -> None:
    """Run each rehearsal that no other process has taken."""
    rehearsals = _PROGRAMMES[programme]
    for done, (name, rehearse) in enumerate(rehearsals.items()):
        checkpoint(done / len(rehearsals))
        with receipt(name).claimed(patience=0) as ours, _unheard():
            if ours and not receipt(name).exists():
                rehearse()
                receipt(name).write(b"")
    if all(receipt(name).exists() for name in rehearsals):
        receipt(programme).write(b"")


def compile_everything() -> Path:
    """On all cores. Gives the folder under which the kernels are."""
    if not (folder := cache_folder()):
        raise InputError(
            "No folder for compiled kernels can be written: set NUMBA_CACHE_DIR to one that can."
        )
    stage("Compiling")
    compilers = Compilers("everything")
    try:
        compilers.start(spare=1)
        take_part("everything")
        compilers.wait()
    finally:
        compilers.stop()
    stage("Checking")  # another process may have failed, or files may have been lost since
    rehearsals = _PROGRAMMES["everything"]
    for done, rehearse in enumerate(rehearsals.values()):
        checkpoint(done / len(rehearsals))
        with _unheard():
            rehearse()
    if not receipt("everything").exists():
        take_part("everything")
    return folder.parents[2] if folder.name == "__pycache__" else folder.parent


@contextmanager
def _unheard() -> Iterator[None]:
    """The stages and the warnings of made-up images are nothing to the user."""
    logger = logging.getLogger("napari_hdrdenoise")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with quietly():
            yield
    finally:
        logger.setLevel(level)
