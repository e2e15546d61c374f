"""Compiling ahead reaches every kernel, and its processes never outlive their use."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from unittest.mock import Mock

import psutil
import pytest

from napari_hdrdenoise.pipeline import compiling

START = compiling.Compilers.start  # before conftest.py switches it off

AFTER_COMPILING = """
import importlib, pkgutil
from numba.core.dispatcher import Dispatcher
import napari_hdrdenoise as hdr
from napari_hdrdenoise import cli, core
from napari_hdrdenoise.pipeline.compiling import receipt

def signatures():
    names = [each.name for each in pkgutil.walk_packages(core.__path__, core.__name__ + ".")]
    modules = map(importlib.import_module, names)
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    return {f"{each.__module__}.{each.__name__}": set(map(str, each.signatures)) for each in kernels}

assert cli.main(["compile"]) == 0 and receipt("everything").exists()
rehearsed = signatures()
assert len(rehearsed) > 50
print(*(f"No rehearsal calls {name}." for name, found in rehearsed.items() if not found))

for sample in importlib.import_module("napari_hdrdenoise.core.simulate").SAMPLES.values():
    hdr.tonemap(hdr.merge(sample()))
for name, found in signatures().items():
    print(*(f"No rehearsal calls {name} with {each}." for each in found - rehearsed[name]))
"""


def test_the_command_compiles_every_kernel_and_all_that_the_samples_need():
    """A kernel that only other kernels call is a `subroutine`. Any other needs a rehearsal."""
    done = subprocess.run([sys.executable, "-c", AFTER_COMPILING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    said, _, missed = done.stdout.partition("\n")
    assert said.startswith("The kernels are compiled, under ")
    assert not missed.strip()
    assert "warning" not in done.stderr


@pytest.mark.parametrize(
    ("threads", "writable", "done", "expected"),
    [
        (2, True, False, 1),
        (64, True, False, 4),
        (1, True, False, 0),
        (2, False, False, 0),
        (2, True, True, 0),
    ],
)
def test_processes_start_once_and_only_where_they_help(threads, writable, done, expected, monkeypatch):
    monkeypatch.setenv("HDRDENOISE_THREADS", str(threads))
    monkeypatch.setattr(compiling, "_spawn", spawn := Mock())
    monkeypatch.setattr(compiling, "memory_limit", lambda: 64e9)
    monkeypatch.setattr(compiling, "receipt", lambda name: Mock(exists=lambda: done))
    monkeypatch.setattr("napari_hdrdenoise.core.compute.kernel_cache._is_writable", lambda folder: writable)
    compilers = compiling.Compilers("everything")
    for _ in range(2):
        START(compilers, spare=1)
    assert spawn.call_count == expected


@pytest.mark.skipif(sys.platform == "win32", reason="no signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_first_merge_has_help_that_ends_with_it(ending, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "HDRDENOISE_THREADS": "2"}
    words = [sys.executable, "-m", "napari_hdrdenoise", "merge", "--sample", "fluorescence", "-o", "out.png"]

    def soon(condition):
        for _ in range(2400):
            if found := condition():
                return found
            time.sleep(0.025)
        raise TimeoutError

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it
    with psutil.Popen(words, cwd=tmp_path, env=environment, preexec_fn=heed_ctrl_c) as command:
        soon(lambda: any(tmp_path.glob("compiling_*/rehearsals.picture.*.lock")))
        (compiler,) = command.children(recursive=True)
        command.send_signal(getattr(signal, ending))
    soon(lambda: has_ended(compiler))
    assert not any(tmp_path.glob("compiling_*/rehearsals.denoiser.*")), "it went on to the end"
