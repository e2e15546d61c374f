"""Fill an empty store with a series' planes: in this process, or from a cluster's workers."""

import os
import pickle
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.compute.lazy import Index, block_side, lazy_array, slabs
from ...core.errors import InputError
from ...core.types.recipe import pickled
from ...core.types.series import Series, arrays_of, leading_shape, name_of
from ..guard import shown
from ..rounding import Loss
from ..workers import WorkerFailed, connected, finished, result_of
from .ome_layout import Layout, blocks

# Stores one of `blocks`. It is pickled for the workers, and may be given the same block twice.
Put = Callable[[str, int, Index, slice, slice, np.ndarray], Loss]

_LEAST_RUNS, _RUNS_FOR_A_WORKER = 256, 8  # enough for workers to end together, and for more to join
_ROOT = ".zgroup"  # a worker that sees this file shares the store, and the store is still wanted

_one_run = threading.Lock()  # a run uses all of a worker's cores, and a second would evict its slabs


def fill(series: Series, put: Put, store: Path, scheduler: str | None) -> Loss:
    """`store` is the new Zarr group, in a folder of a random name, that `put` writes in."""
    if scheduler is None:
        return sum((put(*block) for block in blocks(series)), Loss())
    loss = Loss()
    job = _Job(name_of(series), pickled(series), put, store.absolute())
    try:
        with connected(scheduler) as client:
            runs = _runs(series, max(_LEAST_RUNS, _RUNS_FOR_A_WORKER * len(client.nthreads())))
            # As a task's result, the job goes to each worker once, and outlives any of them.
            for _, future in finished(client, _fill_run, runs, client.submit(_itself, job, pure=False)):
                loss += result_of(future)
    except BaseException as error:
        (store / _ROOT).unlink(missing_ok=True)  # stops the runs that have begun
        if isinstance(error, WorkerFailed):
            raise InputError(f"{job.name}: {error}") from None
        raise
    for debris in list(store.rglob("*.partial")):  # the chunk that a worker was writing when it died
        debris.unlink(missing_ok=True)
    return loss


@contextmanager
def made_ahead(series: Series, path: Path, scheduler: str | None) -> Iterator[Series]:
    """The same series from a temporary store beside `path`, for a file that one process writes in order."""
    import zarr

    store = path.resolve().with_name(f".hdrdenoise-{os.urandom(8).hex()}.partial")
    leading, side = leading_shape(series), block_side(series.data)
    layout, arrays = Layout(series.axes, leading), arrays_of(series)
    places, outer = layout.places(), (layout.images, *layout.shape)

    def read(name: str, index: Index, rows: slice, columns: slice) -> np.ndarray:
        return stored[name][(*map(int, np.unravel_index(places[index], outer)), rows, columns)]

    try:
        root, stored = zarr.open_group(store, mode="w-", zarr_format=2), dict[str, Any]()
        for name, array in arrays.items():
            plane = array.shape[len(leading) :]
            chunks = (*(1 for _ in outer), *(min(side, size) for size in plane))
            stored[name] = root.create_array(
                name, shape=outer + plane, dtype=array.dtype, chunks=chunks, compressors=None
            )
        fill(series, partial(_put_plainly, stored), store, scheduler)
        yield replace(
            series,
            **{
                name: lazy_array(array.shape, array.dtype, len(leading), partial(read, name), side)
                for name, array in arrays.items()
            },
        )
    except OSError as error:
        raise InputError(f"{shown(path)}: it cannot be written ({shown(error.strerror or error)}).") from None
    finally:
        shutil.rmtree(store, ignore_errors=True)


def _put_plainly(
    arrays: dict[str, Any],
    name: str,
    image: int,
    inner: Index,
    rows: slice,
    columns: slice,
    values: np.ndarray,
) -> Loss:
    arrays[name][(image, *inner, rows, columns)] = values
    return Loss()


class _Job:
    """What all runs share. A worker makes the series again at its first run, and keeps it."""

    def __init__(self, name: str, recipe: bytes, put: Put, store: Path) -> None:
        self.name, self.recipe, self.put, self.store = name, recipe, put, store
        self.series: Series | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.name, self.recipe, self.put, self.store)


def _itself(job: _Job) -> _Job:
    return job


def _runs(series: Series, most: int) -> list[list[list[Index]]]:
    """Neighbouring slabs, whole, since a slab's planes are made together."""
    every = list(slabs(series.data, len(leading_shape(series))))
    length = -(-len(every) // most)
    return [every[at : at + length] for at in range(0, len(every), length)]


def _fill_run(run: Sequence[list[Index]], job: _Job) -> Loss:
    loss = Loss()
    with _one_run:
        if not (job.store / _ROOT).exists():
            raise InputError(
                f"{shown(job.store.parent)}: a worker does not see this folder; "
                "all machines must share it, under the same path."
            )
        if job.series is None:
            try:
                job.series = pickle.loads(job.recipe)
            except InputError as error:
                raise InputError(
                    f"On a worker, which must see the input under the same path: {error}"
                ) from None
        assert job.series is not None
        for block in blocks(job.series, run):
            try:
                loss += job.put(*block)
            except OSError as error:
                cause = shown(error.strerror or error)
                raise InputError(
                    f"{shown(job.store.parent)}: a worker cannot write there ({cause})."
                ) from None
            finally:
                if abandoned := not (job.store / _ROOT).exists():  # writing has made the folder anew
                    shutil.rmtree(job.store, ignore_errors=True)
            if abandoned:
                break
    return loss
