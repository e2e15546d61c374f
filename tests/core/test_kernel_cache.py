"""A cached kernel is used again only while all that it was compiled from is unchanged."""

import subprocess
import sys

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
    package = tmp_path / "toy"
    (package / "steps").mkdir(parents=True)
    (package / "main.py").write_text(KERNEL)
    (package / "steps" / "helper.py").write_text(HELPER)

    def result_and_compilations():
        code = "from toy.main import answer; print(answer(1), len(answer.stats.cache_misses))"
        output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True)
        return tuple(map(int, output.split()))

    (package / "constants.py").write_text("STEP = 1")
    assert result_and_compilations() == (2, 1)
    assert result_and_compilations() == (2, 0)

    (package / "constants.py").write_text("STEP = 5")
    assert result_and_compilations() == (6, 1)
    (cached,) = package.rglob("*.nbc")  # the stale one is gone

    for damaged in (b"", cached.read_bytes()[:100]):
        cached.write_bytes(damaged)
        assert result_and_compilations() == (6, 1)
    assert result_and_compilations() == (6, 0)
