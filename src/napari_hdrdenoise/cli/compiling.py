"""``hdrdenoise compile``."""

import click

from .console import show


@click.command("compile")
def compile_ahead() -> None:
    """Compile all kernels now, for a read-only install or a cluster.

    They suit this Python and this kind of processor. They are saved in NUMBA_CACHE_DIR if that is set, and
    otherwise in the install; or in the user's own cache, if that folder cannot be written.
    """
    from ..pipeline.compiling.programmes import compile_everything

    show(f"The kernels are compiled, under {compile_everything()}")
