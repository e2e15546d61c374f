import os

import pytest

from napari_hdrdenoise.core.compute import limits


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            "4:memory:/job/step\n1:cpu,cpuacct:/job/step\n0::/",
            {
                "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/memory.limit_in_bytes": 5000,
                **{"cpu,cpuacct/cpu.cfs_quota_us": 250, "cpu,cpuacct/cpu.cfs_period_us": 100},
                **{"cpu,cpuacct/job/cpu.cfs_quota_us": -1, "cpu,cpuacct/job/cpu.cfs_period_us": 100},
            },
        ),
        (
            "0::/job",
            {"job/memory.max": "max", "memory.max": 5000, "job/cpu.max": "250 100", "cpu.max": "max 100"},
        ),
    ],
)
def test_the_tightest_cgroup_is_obeyed(tmp_path, monkeypatch, memberships, files):
    for name, value in {**files, "memberships": memberships}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(limits, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_cgroup_numbers", limits._cgroup_numbers.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(32), raising=False)
    assert (limits.memory_limit(), limits.core_limit()) == (5000, 3)


def test_a_cap_on_the_data_is_a_memory_limit(monkeypatch):
    resource = pytest.importorskip("resource")
    capped = {resource.RLIMIT_DATA: (10**6, 10**6)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: capped.get(kind, (-1, -1)))
    assert limits.memory_limit() == 10**6
