"""Spreads jobs over processes, with a progress bar."""

import os
import pickle
import signal
import site
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

from kepler_support.core import execution

Result = TypeVar("Result")
_IDLE_S = 600  # workers wait so long for a notebook's next call
_MOST_WORKERS = 60  # Windows allows no more


def run_all(
    jobs: Sequence[tuple[str, Callable[[], Result]]], executor: Executor | None, progress: bool
) -> list[Result]:
    """The results of named jobs, in their order. The first failure ends the rest, and is raised."""
    if not (executor is None or hasattr(executor, "submit")):
        raise ValueError(f"executor must be one of concurrent.futures, or None, not {executor!r}")
    futures: dict[Future[Result], str] = {}
    pool = _own_workers(len(jobs)) if executor is None else _borrowed(executor, futures)
    bar = execution.progress_bar(len(jobs), "batches", progress)
    # A caller's own threadpoolctl limit can be changed only from the caller's thread.
    with execution.one_thread(), bar as counter, pool as running:
        for name, job in jobs:
            futures[running.submit(_on_one_thread, _Portable(job))] = name
        for future in as_completed(futures):
            if error := future.exception():
                raise _named(error, futures[future])
            counter.update()
        return [future.result() for future in futures]


@contextmanager
def _borrowed(executor: Executor, futures: dict[Future[Result], str]) -> Iterator[Executor]:
    """The caller's executor lives on, so only our jobs that have not begun can be ended."""
    try:
        yield executor
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


@contextmanager
def _own_workers(jobs: int) -> Iterator[Executor]:
    """loky keeps its processes between calls, and does not run the caller's script in them."""
    import loky  # slow to import

    count = max(1, min(jobs, loky.cpu_count(), _MOST_WORKERS))
    pool = loky.get_reusable_executor(
        count, timeout=_IDLE_S, initializer=_start_worker, initargs=_surroundings()
    )
    try:
        yield pool
    except BaseException:  # Ctrl-C too
        pool.shutdown(kill_workers=True)
        raise


def _surroundings() -> tuple[Any, ...]:
    """What a worker takes over as it starts. If any of it changes, loky starts new workers.

    Otherwise they would look for a file in the old folder, or run a module as it was before the
    user edited and reloaded it.
    """
    installed = sys.prefix, sys.base_prefix, site.getusersitepackages()
    last_edit = 0.0
    for module in list(sys.modules.values()):
        path = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(path, str) and not path.startswith(installed):
            with suppress(OSError):
                last_edit = max(last_edit, os.path.getmtime(path))
    return os.getcwd(), tuple(sys.path), last_edit


def _start_worker(*_: Any) -> None:
    """Ctrl-C reaches every process. The caller's ends the workers, without a traceback of each."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _named(error: BaseException, name: str) -> BaseException:
    """The error with its job's name in front. A worker's death fails all jobs, and names none."""
    from concurrent.futures.process import BrokenProcessPool

    from loky.process_executor import TerminatedWorkerError

    if isinstance(error, TerminatedWorkerError):
        return BrokenProcessPool(
            "a worker process died before its work was done. If the system ended it for lack of"
            " memory, take fewer runs or epochs"
        )
    if isinstance(error, BrokenProcessPool):
        return error
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{name}: {error.args[0]}",)
    else:
        error.add_note(f"This happened in {name}.")
    return error


class _Portable(Generic[Result]):
    """A job that reaches another process even if it holds functions from a notebook's cell."""

    def __init__(self, job: Callable[[], Result]) -> None:
        self._job = job

    def __call__(self) -> Result:
        return self._job()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return pickle.loads, (cloudpickle.dumps(self._job),)


def _on_one_thread(job: Callable[[], Result]) -> Result:
    with execution.one_thread():
        return job()
