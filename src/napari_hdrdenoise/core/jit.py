"""How kernels are compiled.

A kernel's cache goes stale when a jitted helper in another file changes, so a kernel and its
helpers share a file.
"""

from collections.abc import Callable
from typing import Any

import numba

# All of fastmath but its promise that there is no NaN or infinity: NaN marks missing data here.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a loop that releases the GIL, to be run over strips by `parallel`."""
    options |= {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that allocates nothing, and so need not count references, which stalls on pending stores."""
    return kernel(function, _nrt=False)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper into its callers, so that their loops still vectorise."""
    return numba.njit(forceinline=True, fastmath=_FASTMATH, error_model="numpy")(function)
