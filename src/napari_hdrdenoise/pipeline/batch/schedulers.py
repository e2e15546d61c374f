"""Run a batch's tasks on dask: in this process, or on a cluster."""

import logging
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from typing import Any

from ...core.compute.parallel import Monitor, checkpoint, monitored, stage
from ...io.guard import shown
from ...io.workers import MORE_MEMORY, WorkerFailed, connected, finished, result_of
from .outcome import Outcome
from .task import Task

Done = Callable[[Outcome], None]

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
    """Only paths and settings travel, and a worker takes a whole bracket or series."""
    with connected(address) as client:
        stage("Merging on the cluster")
        for task, future in finished(client, _run_on_worker, tasks):
            done(_outcome(future, task))


def _run_on_worker(task: Task) -> Outcome:
    outcome = task.run()
    if outcome.status == "failed" and "GB of memory" in outcome.message:
        return task.failed(f"{outcome.message} {MORE_MEMORY}")
    return outcome


def _outcome(future: Any, task: Task) -> Outcome:
    try:
        outcome: Outcome = result_of(future)
    except WorkerFailed as error:
        return task.failed(str(error))
    if outcome.status == "failed":
        return outcome
    if not _arrived(task):
        return task.failed(
            f"The worker wrote {shown(task.image)}, but it is not here: all machines must share that folder."
        )
    if outcome.message:  # the merge logged it on the worker
        _log.warning("%s: %s", outcome.name, outcome.message)
    return outcome


def _arrived(task: Task) -> bool:
    """Listing each folder makes a network file system forget that a name in it was absent."""
    for folder in reversed(task.image.parents[: task.name.count("/") + 1]):
        with suppress(OSError):
            next(folder.iterdir(), None)
    return task.foresee(overwrite=False).status == "kept"
