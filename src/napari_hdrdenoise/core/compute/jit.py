"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core import compiler, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from .kernel_cache import KernelCache
from .parallel import note_compilation

# All of fastmath but its promise that there is no NaN or infinity: NaN marks missing data here.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE = 20.0  # seconds to wait for another process's compiling: it may have been suspended

on_missing_kernel: list[Callable[[], None]] = []  # each is called, on any thread, before a kernel compiles


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__name__.partition(".")[0]):
            note_compilation()

    def on_end(self, ended: Any) -> None:
        """Required by numba."""


event.register("numba:compile", _Announcer())


class _SelfContained(compiler.Compiler):
    """Makes a kernel call its own copy of a subroutine, as it will when it comes from the cache.

    Otherwise it calls the copy that was compiled first, which rounds differently: a first run would not
    give the same result as a second.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        make_machine_code = library._finalize_final_module

        def finalize() -> None:
            for each in library.get_defined_functions():
                if each.linkage.name == "linkonce_odr":
                    each.linkage = "internal"
            make_machine_code()

        library._finalize_final_module = finalize
        return super().compile_extra(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that releases the GIL, to be run over strips by `parallel`."""
    compiled: Any = numba.njit(nogil=True, pipeline_class=_SelfContained, **_OPTIONS)(function)
    with suppress(OSError):  # there is no source file
        compiled._cache = KernelCache(function)
        compiled.compile = partial(_compile_once, compiled._cache, compiled.compile)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper into its callers, so that their loops still vectorise.

    It stays plain Python for other callers. Unlike a kernel, it is not compiled anew for each constant.
    """
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `inline`, for a helper that is too large to copy into each place that calls it."""
    return register_jitable(forceinline=False, **_OPTIONS)(function)


def _compile_once(cache: KernelCache, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Of the processes that miss the same kernel, one compiles it, and the others wait and load it."""
    with global_compiler_lock:  # first, or two threads could each hold the lock that the other waits for
        if (entry := cache.entry(signature)).exists():
            return load_or_compile(signature)
        note_compilation()
        for call in list(on_missing_kernel):
            call()
        with entry.claimed(_PATIENCE):
            return load_or_compile(signature)
