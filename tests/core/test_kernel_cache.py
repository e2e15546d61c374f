"""A cached kernel is used again only while all that it was compiled from is unchanged."""

import os
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest

from napari_hdrdenoise.core.compute.jit import kernel, subroutine

KERNEL = """
from napari_hdrdenoise.core.compute.jit import kernel
from .steps import (
    helper,
)

@kernel
def answer(value):
    return helper.add(value)
"""
HELPER = """
from napari_hdrdenoise.core.compute.jit import inline
from ..constants import STEP

@inline
def add(value):
    return value + STEP
"""


def test_a_kernel_compiles_again_after_an_upgrade_or_damage_and_only_then(tmp_path):
    package = toy_package(tmp_path)

    def result_and_compilations():
        code = "from toy.main import answer; print(answer(1), len(answer.stats.cache_misses))"
        output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True)
        return tuple(map(int, output.split()))

    assert result_and_compilations() == (2, 1)
    assert result_and_compilations() == (2, 0)

    (package / "constants.py").write_text("STEP = 5")
    assert result_and_compilations() == (6, 1)
    (cached,) = package.rglob("*.nbc")  # the stale one is gone

    for damaged in (b"", cached.read_bytes()[:100]):
        cached.write_bytes(damaged)
        assert result_and_compilations() == (6, 1)
    assert result_and_compilations() == (6, 0)


def test_a_fresh_kernel_calls_its_own_copy_of_a_subroutine():
    """Or a first run's alignment would round differently from a later one's."""

    @subroutine
    def long(value):  # too long for any version of LLVM to inline
        for power in range(2, 40):
            value = np.sin(value) ** power + np.cos(value) ** power + np.tan(value) ** power
            value = np.sinh(value) ** power + np.cosh(value) ** power + np.tanh(value) ** power
        return value

    with patch("napari_hdrdenoise.core.compute.jit.KernelCache", side_effect=OSError):
        twice = kernel(lambda value: long(value) + long(2 * value))
    twice(1.0)
    (code,) = twice.inspect_llvm().values()
    assert "define internal" in code
    assert "define linkonce_odr" not in code


def toy_package(folder):
    (folder / "toy" / "steps").mkdir(parents=True)
    (folder / "toy" / "main.py").write_text(KERNEL)
    (folder / "toy" / "steps" / "helper.py").write_text(HELPER)
    (folder / "toy" / "constants.py").write_text("STEP = 1")
    return folder / "toy"


def start_counting(folder, before="", **environment):
    """A process that prints how many times it compiled the toy's kernel."""
    code = (
        f"{before}\nfrom toy.main import answer; assert answer(1) == 2; print(len(answer.stats.cache_misses))"
    )
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", code], cwd=folder, env=inherited | environment, stdout=subprocess.PIPE
    )


def test_of_processes_that_miss_one_kernel_together_only_one_compiles_it(tmp_path):
    package = toy_package(tmp_path)
    meet = """
import os, pathlib, time
from napari_hdrdenoise.core.compute.jit import on_missing_kernel

def meet():
    pathlib.Path(f"{os.getpid()}.missed").touch()
    for _ in range(6000):
        if len(list(pathlib.Path().glob("*.missed"))) == 2:
            return
        time.sleep(0.01)
    raise TimeoutError

on_missing_kernel.append(meet)
"""
    processes = [start_counting(tmp_path, meet) for _ in range(2)]
    assert sorted(int(process.communicate()[0]) for process in processes) == [0, 1]
    assert [path.suffix for path in (package / "__pycache__").iterdir()] == [".nbc"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is moved as Linux does it")
def test_a_read_only_cache_is_used_and_another_processor_compiles_into_the_users(tmp_path):
    package, users = toy_package(tmp_path), tmp_path / "user"
    # File modes do not hold back root, as which CI runs.
    read_only = """
from napari_hdrdenoise.core.compute import kernel_cache
is_writable = kernel_cache._is_writable
kernel_cache._is_writable = lambda folder: folder.name != "__pycache__" and is_writable(folder)
"""

    def compilations(before, **environment):
        return int(
            start_counting(tmp_path, before, XDG_CACHE_HOME=str(users), **environment).communicate()[0]
        )

    assert [compilations(""), compilations(read_only)] == [1, 0]
    assert [compilations(read_only, NUMBA_CPU_NAME="generic") for _ in range(2)] == [1, 0]
    assert [len(list(folder.rglob("*.nbc"))) for folder in (package, users)] == [1, 1]
