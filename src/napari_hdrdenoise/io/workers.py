"""Work on a dask cluster, for a batch's brackets and for a series' planes."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from ..core.compute.limits import memory_cap
from ..core.compute.parallel import checkpoint
from ..core.errors import InputError
from .guard import log, shown

Piece = TypeVar("Piece")

MORE_MEMORY = "A worker may use only what its --memory-limit allows."

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25


class WorkerFailed(Exception):
    """Why the cluster has no result for a piece of work, as a sentence."""


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`. Leaving the block drops all work that has not begun."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs an extra: pip install "napari-hdrdenoise[distributed]"') from None
    if not isinstance(address, str) or not address.strip():  # dask would start a cluster of its own
        raise InputError(f"scheduler must be an address, such as tcp://127.0.0.1:8786, not {address!r}.")
    with _without_tracebacks():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{shown(address)}: no dask scheduler answers there ({shown(error)}).") from None
        with client:
            if not client.nthreads():
                log.warning("The cluster has no workers yet; waiting for one.")
            yield client


def finished(
    client: Any, work: Callable[..., object], pieces: Sequence[Piece], *shared: object
) -> Iterator[tuple[Piece, Any]]:
    """Each piece with the future of ``work(piece, *shared)``, once that has ended.

    The scheduler gives a lost worker's pieces to the others. They are begun in order.
    """
    address = client.scheduler.address
    pending = {
        client.submit(_within_limit, work, piece, *shared, pure=False, priority=-index): piece
        for index, piece in enumerate(pieces)
    }
    while pending:
        checkpoint(1 - len(pending) / len(pieces))
        time.sleep(_POLL_SECONDS)  # not distributed.wait, which Cancel could not interrupt
        # A future that we let go of is not made again when its worker dies.
        for future in [future for future in pending if future.status in ("finished", "error")]:
            yield pending.pop(future), future
        if any(future.cancelled() for future in pending):
            raise InputError(f"{shown(address)}: the cluster stopped or restarted; run again.")


def result_of(future: Any) -> Any:
    """What the work returned. An `InputError` that it raised is raised here."""
    from distributed import KilledWorker

    try:
        return future.result()
    except InputError:
        raise
    except KilledWorker:
        cause = f"Every worker that tried it died, perhaps for lack of memory. {MORE_MEMORY}"
    except Exception as error:  # such as a worker that lacks this package
        cause = f"The cluster could not run it: {error!r}"
    raise WorkerFailed(cause)


def _within_limit(work: Callable[..., object], *arguments: object) -> object:
    """Within the worker's own memory limit, above which it would be killed without a word."""
    from distributed import get_worker

    context = copy_context()
    context.run(memory_cap.set, get_worker().memory_manager.memory_limit or math.inf)
    return context.run(work, *arguments)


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
