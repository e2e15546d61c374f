"""The cores and memory that this process may use, in a container or a cluster's job too.

By hand, because dask's own take longer to import than a small merge takes, and miss a job's nested cgroup.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

memory_cap: ContextVar[float] = ContextVar("memory_cap", default=math.inf)  # a dask worker's own, in bytes


def memory_limit() -> float:
    """Bytes that this process can have at most."""
    limits = [memory_cap.get()]  # Windows does not overcommit: there, allocation itself fails
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for names in ("memory.max", "memory.limit_in_bytes"):
        limits += [numbers[0] for numbers in _cgroup_numbers("memory", names)]
    return min(limit for limit in limits if limit > 0)


def core_limit() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for names in ("cpu.max", "cpu.cfs_quota_us cpu.cfs_period_us"):
        limits += [math.ceil(quota / period) for quota, period in _cgroup_numbers("cpu", names) if quota > 0]
    return min(limits)


@cache
def _cgroup_numbers(controller: str, names: str) -> list[list[int]]:
    """What the named files hold together, in each cgroup that has them. No limit reads "max" or -1."""
    found = []
    for folder in _cgroups(controller):
        with suppress(OSError, ValueError):
            found.append(
                [int(word) for name in names.split() for word in (folder / name).read_text().split()]
            )
    return found


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's, of version 1 or 2, and those above them, whose limits hold too."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / folder for folder in (own, *own.parents))
