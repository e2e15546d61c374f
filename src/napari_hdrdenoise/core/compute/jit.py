"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from .kernel_cache import KernelCache
from .parallel import note_compilation

# All of fastmath but its promise that there is no NaN or infinity: NaN marks missing data here.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__name__.partition(".")[0]):
            note_compilation()

    def on_end(self, ended: Any) -> None:
        """Required by numba."""


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a loop that releases the GIL, to be run over strips by `parallel`."""
    options |= _OPTIONS | {"nogil": True}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # no cache folder is writable, or there is no source file
        compiled._cache = KernelCache(function)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that allocates nothing, and so need not count references, which stalls on pending stores.

    The option is private to numba, but saves the merges about a tenth of their time.
    """
    return kernel(function, _nrt=False)


def step(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """A part of a `bare_kernel`. Python must not call it: the entry for that is slow to compile."""
    options |= _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def inline_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `step` that is compiled into its callers."""
    return step(function, forceinline=True)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper into its callers, so that their loops still vectorise."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
