"""Run a batch's tasks on dask: in this process, or on a cluster."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any

from ...core.compute.limits import memory_cap
from ...core.compute.parallel import Monitor, checkpoint, monitored, stage
from ...core.errors import InputError
from ...io.guard import shown
from .outcome import Outcome
from .task import Task

Done = Callable[[Outcome], None]

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25
_MORE_MEMORY = "A worker may use only what its --memory-limit allows."

_log = logging.getLogger("napari_hdrdenoise")


def run_locally(tasks: list[Task], done: Done) -> None:
    """One after another: a merge uses every core already, and two would need twice the memory."""
    from dask.local import get_sync

    def step(index: int, _previous: None = None) -> None:
        stage(f"{shown(tasks[index].name)} ({index + 1} of {len(tasks)})")
        # The caller's progress counts brackets, while its Cancel still reaches into the merge.
        caller = copy_context()
        with monitored(Monitor(lambda *_: caller.run(checkpoint, index / len(tasks)))):
            outcome = tasks[index].run()
        done(outcome)

    keys = [f"bracket-{index}" for index in range(len(tasks))]
    get_sync({key: (step, index, *keys[max(index - 1, 0) : index]) for index, key in enumerate(keys)}, keys)


def run_on_cluster(tasks: list[Task], done: Done, address: str) -> None:
    """Only paths and settings travel. The scheduler gives a lost worker's brackets to the others."""
    with _without_tracebacks(), _connect(address) as client:
        pending = {
            client.submit(_run_on_worker, task, pure=False, priority=-index): task
            for index, task in enumerate(tasks)
        }
        if not client.nthreads():
            _log.warning("The cluster has no workers yet; the batch waits for one.")
        stage("Merging on the cluster")
        while pending:
            checkpoint(1 - len(pending) / len(tasks))
            time.sleep(_POLL_SECONDS)  # not distributed.wait, which Cancel could not interrupt
            for future in [future for future in pending if future.done() and not future.cancelled()]:
                done(_outcome(future, pending.pop(future)))
            if any(future.cancelled() for future in pending):
                raise InputError(f"{shown(address)}: the cluster stopped or restarted; run again to resume.")


def _run_on_worker(task: Task) -> Outcome:
    """Within the worker's own memory limit, above which it would be killed without a word."""
    from distributed import get_worker

    context = copy_context()
    context.run(memory_cap.set, get_worker().memory_manager.memory_limit or math.inf)
    outcome = context.run(task.run)
    if outcome.status == "failed" and "GB of memory" in outcome.message:
        return task.failed(f"{outcome.message} {_MORE_MEMORY}")
    return outcome


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """The client logs pages of them when it loses its scheduler, which we report in a sentence."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs an extra: pip install "napari-hdrdenoise[distributed]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{shown(address)}: no dask scheduler answers there ({shown(error)}).") from None


def _outcome(future: Any, task: Task) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return task.failed(f"Every worker that tried it died, perhaps for lack of memory. {_MORE_MEMORY}")
    except Exception as error:  # such as a worker that lacks this package
        return task.failed(f"The cluster could not run it: {error!r}")
    if outcome.status == "merged" and not _arrived(task):
        return task.failed(
            f"The worker wrote {shown(task.image)}, but it is not here: all machines must share that folder."
        )
    if outcome.status == "merged" and outcome.message:  # the merge logged it on the worker
        _log.warning("%s: %s", outcome.name, outcome.message)
    return outcome


def _arrived(task: Task) -> bool:
    """Listing each folder makes a network file system forget that a name in it was absent."""
    for folder in reversed(task.image.parents[: task.name.count("/") + 1]):
        with suppress(OSError):
            next(folder.iterdir(), None)
    return task.foresee(overwrite=False).status == "kept"
