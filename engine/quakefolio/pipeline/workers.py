"""Running one function over many partitions: on threads, or on a dask cluster."""

import concurrent.futures
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from quakefolio.base import notes
from quakefolio.base.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
progress: ContextVar[Progress] = ContextVar("progress", default=lambda step, done, total: None)
"""Told the step's name, the tasks done and their total. The command line sets it."""


@dataclass(frozen=True)
class Workers:
    """Threads on this machine or, with a `client`, the workers of a cluster."""

    threads: int | None = None
    client: Any = None

    def map(
        self, step: str, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> list[Result]:
        """`task(shared, item)` for each item, in order. `shared` reaches each worker once, and notes come back."""
        report = progress.get()
        done = 0

        def advance() -> None:
            nonlocal done
            done += 1
            report(step, done, len(items))

        report(step, 0, len(items))
        run = self._on_threads if self.client is None else self._on_cluster
        outcomes = run(partial(_noted, task), shared, items, advance)
        for _, noted in outcomes:
            noted.replay()
        return [result for result, _ in outcomes]

    def _on_threads(self, task: Callable, shared: object, items: Sequence, advance: Callable) -> list:
        if len(items) == 1:
            outcome = task(shared, items[0])
            advance()
            return [outcome]
        pool = ThreadPoolExecutor(self.threads or _cores())
        try:
            futures = [pool.submit(task, shared, item) for item in items]
            for future in concurrent.futures.as_completed(futures):
                future.result()
                advance()
            return [future.result() for future in futures]
        finally:  # after a failure, no task may still be writing when the caller cleans up
            pool.shutdown(cancel_futures=True)

    def _on_cluster(self, task: Callable, shared: object, items: Sequence, advance: Callable) -> list:
        from distributed import KilledWorker, as_completed

        from quakefolio.pipeline.cluster import SharedInputs, with_shared

        name = f"quakefolio-{uuid.uuid4().hex}"
        self.client.register_plugin(SharedInputs(shared), name=name)
        futures = self.client.map(partial(with_shared, name, task), [(item,) for item in items], key=name, pure=False)
        try:
            outcomes = {}
            for future, outcome in as_completed(futures, loop=self.client.loop, with_results=True):
                outcomes[future.key] = outcome
                advance()
            return [outcomes[future.key] for future in futures]
        except KilledWorker:
            raise OSError(
                "One partition killed every worker that took it. Give them more memory, or lower --partition-rows."
            ) from None
        finally:
            self.client.cancel(futures)
            self.client.unregister_worker_plugin(name)


def _noted(task: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> tuple[Result, notes.Notes]:
    with notes.collect(quiet=True) as noted:
        return task(shared, item), noted


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_workers(scheduler: str | None = None, threads: int | None = None, client: Any = None) -> Iterator[Workers]:
    """Threads, unless a dask Client or the address of a scheduler is given."""
    with ExitStack() as stack:
        if client is None and scheduler is not None:
            try:
                from distributed import Client
            except ImportError:
                raise InputError("--scheduler needs dask.distributed: install quakefolio's `cluster` extra.") from None
            try:
                client = stack.enter_context(Client(scheduler, timeout=15, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"--scheduler {scheduler}: {error}. Check the address, and that it is running."
                ) from None
        yield Workers(threads, client)
