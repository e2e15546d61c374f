"""How kernels are compiled.

A kernel's cache goes stale when a jitted helper in another file changes, so a kernel and its
helpers share a file.
"""

from collections.abc import Callable
from typing import Any

import numba

# All of fastmath but its promise that there is no NaN or infinity: NaN marks missing data here.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a loop that releases the GIL, to be run over strips by `parallel`."""
    options |= _OPTIONS | {"nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)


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
