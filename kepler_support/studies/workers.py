"""Spreads jobs over processes, with a progress bar. What cannot travel is run at home."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import cloudpickle

from kepler_support.core import execution
from kepler_support.core.notes import warn_of
from kepler_support.studies import parcels, relaying

Result = TypeVar("Result")
_IDLE_S = 600  # workers wait so long for a notebook's next call
_MOST_WORKERS = 60  # Windows allows no more
_FIRST_PROCESS = os.getpid()


def run_all(
    jobs: Sequence[tuple[str, Callable[[], Result]]], executor: Executor | None, progress: bool
) -> list[Result]:
    """The results of named jobs, in their order. The first failure ends the rest, and is raised."""
    if not (executor is None or hasattr(executor, "submit")):
        raise ValueError(f"executor must be one of concurrent.futures, or None, not {executor!r}")
    bar = execution.progress_bar(len(jobs), "batches", progress)
    # A caller's own threadpoolctl limit can be changed only from the caller's thread.
    with relaying.each_once() as heard, execution.one_thread(), bar as counter:
        results = {}
        for i, (result, warnings) in _done_elsewhere(jobs, executor):
            results[i] = result
            heard += warnings
            counter.update()
        if executor is not None and len(results) < len(jobs):
            words = (
                f"{len(jobs) - len(results)} of the {len(jobs)} batches ran in this process: the"
                " executor's processes would not have had the same functions or modules"
            )
            warn_of([words])
        for i, (name, job) in enumerate(jobs):
            if i not in results:
                try:
                    results[i] = job()
                except Exception as error:
                    raise _named(error, name) from error.__cause__
                counter.update()
    return [results[i] for i in range(len(jobs))]


def _done_elsewhere(
    jobs: Sequence[tuple[str, Callable[[], Any]]], executor: Executor | None
) -> Iterator[tuple[int, tuple[Any, list[relaying.Heard]]]]:
    """Each job's number, result and warnings, as they come, and none of those left undone."""
    is_child = multiprocessing.parent_process() is not None or os.getpid() != _FIRST_PROCESS
    if executor is None and is_child:  # its parent spreads the work, and its workers are not ours
        return
    model = parcels.held_model()
    errands = {i: _Errand(job, parcels.pack(job), model) for i, (_, job) in enumerate(jobs)}
    if executor is None:
        errands = {i: errand for i, errand in errands.items() if errand.parcel}
    if not errands:
        return
    futures: dict[Future[Any], int] = {}
    with _own_workers(len(errands), model) if executor is None else nullcontext(executor) as pool:
        try:
            for i, errand in errands.items():
                futures[pool.submit(_Errand.run, errand)] = i
            for future in as_completed(futures):
                if error := future.exception():
                    raise _named(error, jobs[futures[future]][0])
                if outcome := future.result():
                    yield futures[future], _unpacked(outcome)
        finally:
            for future in futures if executor else ():  # it lives on, so spare it the rest
                if not future.done():
                    future.cancel()


class _Errand:
    """A job for a thread. In another process only its parcel arrives, and may come back undone."""

    def __init__(
        self, job: Callable[[], Any] | None, parcel: bytes | None, model: parcels.Model
    ) -> None:
        self._job, self.parcel, self._model = job, parcel, model

    def __reduce__(self) -> tuple[Any, ...]:
        return _Errand, (None, self.parcel, self._model)

    def run(self) -> tuple[Any, bytes | None] | None:
        with execution.one_thread():
            if self._job:
                return self._job(), None
            if not (job := parcels.unpack(self.parcel, self._model)):
                return None
            with relaying.listening() as heard:
                result = job()
            return result, cloudpickle.dumps(heard)


def _unpacked(outcome: tuple[Any, bytes | None]) -> tuple[Any, list[relaying.Heard]]:
    result, warnings = outcome
    return result, pickle.loads(warnings) if warnings else []


@contextmanager
def _own_workers(jobs: int, model: parcels.Model) -> Iterator[Executor]:
    """loky keeps its processes between calls, and does not run the caller's script in them.

    It starts new ones when what they are started with has changed.
    """
    import loky  # slow to import

    count = max(1, min(jobs, loky.cpu_count(), _MOST_WORKERS))
    surroundings = os.getpid(), os.getcwd(), tuple(sys.path), model
    pool = loky.get_reusable_executor(
        count, timeout=_IDLE_S, initializer=_start_worker, initargs=surroundings
    )
    try:
        yield pool
    except BaseException:  # Ctrl-C too
        pool.shutdown(kill_workers=True)
        raise


def _start_worker(parent: int, *_: Any) -> None:
    """Ctrl-C reaches every process. The caller's ends the workers, without a traceback of each."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Windows does not tell an orphan so
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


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
