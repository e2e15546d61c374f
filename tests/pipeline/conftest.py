import subprocess
import sys

import dask
import pytest


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and two worker processes by name, with no nanny to restart them. All on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    options["scheduler_kwargs"]["dashboard_address"] = "127.0.0.1:0"  # its health pages are always served
    with distributed.LocalCluster(n_workers=0, **options) as local, distributed.Client(local) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(tmp_path / "dask")]
        workers = {name: subprocess.Popen([*command, "--name", name]) for name in ("first", "second")}
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


@pytest.fixture
def small_worker():
    """The address of a scheduler on loopback, whose worker is a thread of this process and has 4 MB."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    unwatched = {f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")}
    with (
        dask.config.set(unwatched),
        distributed.LocalCluster(n_workers=1, memory_limit="4MB", **options) as local,
    ):
        yield local.scheduler_address
