"""How work is run: on one BLAS thread, and spread over processes with a progress bar."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Result = TypeVar("Result")
Block = TypeVar("Block", bound=Sized)
QUIET_S = 3.0  # shorter work shows no progress bar


@cache
def _controller() -> Any:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Matrices as small as the filter's get slower with more threads, most of all under load."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit


def progress_bar(total: int, unit: str, shown: bool = True) -> Any:
    return tqdm(total=total, unit=f" {unit}", delay=QUIET_S, leave=False, disable=not shown)


def counted(blocks: Iterable[Block], bar: Any) -> Iterator[Block]:
    """Pass blocks of epochs on, and move the bar as each is done."""
    for block in blocks:
        yield block
        bar.update(len(block))


def run_all(
    jobs: Sequence[Callable[[], Result]], executor: Executor | None, progress: bool
) -> list[Result]:
    """The jobs' results in their order. The first failure cancels the rest and is raised."""
    workers = max(1, min(len(jobs), os.cpu_count() or 1, 61))  # Windows allows no more
    pool: AbstractContextManager[Executor] = (
        # Forking a process that has threads, as a notebook's kernel does, can deadlock.
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        if executor is None
        else nullcontext(executor)
    )
    with pool as running, progress_bar(len(jobs), "scenarios", progress) as bar:
        futures = [running.submit(job) for job in jobs]
        try:
            for future in as_completed(futures):
                future.result()
                bar.update()
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()
        return [future.result() for future in futures]
