"""Spreads batches over worker processes, with a progress bar.

A batch goes to a worker only if it will do there what it would do here: this package must be as it
was imported, and the batch must refer to no module of the user's. Otherwise it runs here.
"""

import dis
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

import kepler_ppp as kp
import kepler_support
from kepler_support.core import edits, execution
from kepler_support.core.notes import warn_of

_IDLE_S = 600  # workers wait so long for a notebook's next call
_MOST_WORKERS = 60  # Windows allows no more
_FIRST_PROCESS = os.getpid()
_RECORDING = threading.Lock()  # a worker has one set of warning filters for all its threads
# A worker imports a module afresh, without what the caller has changed in it.
_SAME_EVERYWHERE = {"kepler_ppp", "kepler_support", "numpy", "scipy", "cloudpickle"}
_SAME_EVERYWHERE |= sys.stdlib_module_names - {"sys", "importlib"}
_REACHING_OUT = {"__import__", "eval", "exec", "globals"}

Outcome = tuple[Any, dict[str, str]]  # a batch's result, and its notes by their topics


class Job(NamedTuple):
    case: str  # what a warning calls it
    name: str  # what an error calls it
    run: Callable[[], Outcome]


def run_all(jobs: Sequence[Job], executor: Executor | None, progress: bool) -> list[Any]:
    """The jobs' results, in their order. The first failure ends the rest, and is raised."""
    if not (executor is None or hasattr(executor, "submit")):
        raise ValueError(f"executor must be one of concurrent.futures, or None, not {executor!r}")
    done: dict[int, Outcome] = {}
    bar = execution.progress_bar(len(jobs), "batches", progress)
    try:
        # A caller's own threadpoolctl limit can be changed only from the caller's thread.
        with execution.one_thread(), bar as counter:
            for i, outcome in _done_by_workers(jobs, executor):
                done[i] = outcome
                counter.update()
            left = [i for i in range(len(jobs)) if i not in done]
            if left and executor is not None:
                words = (
                    f"{len(left)} of the {len(jobs)} batches ran in this process: the"
                    " executor's processes would not have had the same functions or modules"
                )
                warn_of([words])
            for i in left:
                try:
                    done[i] = jobs[i].run()
                except Exception as error:
                    raise _named(error, jobs[i].name) from error.__cause__
                counter.update()
    finally:
        warn_of(_notes_by_case(jobs, done))
    return [done[i][0] for i in range(len(jobs))]


def _notes_by_case(jobs: Sequence[Job], done: dict[int, Outcome]) -> Iterator[str]:
    """Each case's notes once: on each topic, that of the first batch that has one."""
    notes: dict[str, dict[str, str]] = {job.case: {} for job in jobs}
    for i in sorted(done):
        notes[jobs[i].case] = done[i][1] | notes[jobs[i].case]
    for case, of_case in notes.items():
        for note in of_case.values():
            yield f"{note} ({case})" if len(notes) > 1 else note


def _done_by_workers(
    jobs: Sequence[Job], executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    """Each job's number and outcome as they come, and nothing of those that cannot travel."""
    # A child's parent spreads the work, and the workers that it inherits are not its own.
    is_child = multiprocessing.parent_process() is not None or os.getpid() != _FIRST_PROCESS
    may_travel = edits.is_as_imported()
    if not jobs or (executor is None and (is_child or not may_travel)):
        return
    futures: dict[Future[Any], int] = {}
    with _own_workers(len(jobs)) if executor is None else nullcontext(executor) as pool:
        try:
            for i, job in enumerate(jobs):
                futures[pool.submit(_run, _Portable(job.run, may_travel))] = i
            for future in as_completed(futures):
                if error := future.exception():
                    _reissue(vars(error).pop("_warnings", None))
                    raise _named(error, jobs[futures[future]].name)
                outcome, recorded = future.result()
                _reissue(recorded)
                if outcome:
                    yield futures[future], outcome
        except BrokenProcessPool as broken:  # from a future, or already from `submit`
            _raise_if_a_worker_died(broken)
            raise
        finally:
            for future in futures if executor else ():  # it lives on, so spare it the rest
                if not future.done():
                    future.cancel()


class _Portable(NamedTuple):
    """A job as a thread gets it. Another process gets it `_Pickled`, made only as it is sent."""

    run: Callable[[], Outcome]
    may_travel: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pickled, (_pickled(self.run) if self.may_travel else None, _version(), os.getpid())


class _Pickled(NamedTuple):
    job: bytes | None
    version: tuple[str, int]
    caller: int


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Refuses what refers to a module that may not be the same in a worker."""

    def reducer_override(self, thing: Any) -> Any:
        reduced, module = super().reducer_override(thing), None
        if isinstance(thing, ModuleType):
            module = thing.__name__
        elif isinstance(thing, CodeType):
            imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(thing))
            if imports or _REACHING_OUT.intersection(thing.co_names):
                raise pickle.PicklingError
        elif reduced is NotImplemented and callable(thing):  # it goes by its name
            module = getattr(thing, "__module__", None)
        if module and module.partition(".")[0] not in _SAME_EVERYWHERE:
            raise pickle.PicklingError
        return reduced


def _pickled(run: Callable[[], Outcome]) -> bytes | None:
    file = io.BytesIO()
    try:
        _Pickler(file).dump(run)
    except Exception:  # an object's own way of pickling may raise anything
        return None
    return file.getvalue()


@cache
def _version() -> tuple[str, int]:
    """This package's number, and a checksum of its files, for a clone may have been edited."""
    files = [Path(kp.__file__), *sorted(Path(kepler_support.__file__).parent.rglob("[a-z]*.py"))]
    source = [file.read_bytes() for file in files if file.is_file()]
    return kp.__version__, zlib.crc32(b"".join(source).replace(b"\r", b""))


def _run(given: _Portable | _Pickled) -> tuple[Outcome | None, bytes | None]:
    """In a worker: the job's outcome, or None if it cannot be done here, and its warnings."""
    with execution.one_thread():
        if isinstance(given, _Portable):
            return given.run(), None
        if not (given.job and given.version == _version() and edits.is_as_imported()):
            return None, None
        try:
            run = pickle.loads(given.job)
        except Exception:  # what it names may be missing here
            return None, None
        if given.caller == os.getpid() or not _RECORDING.acquire(blocking=False):
            return run(), None
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                return run(), _packed(caught)
        except Exception as error:
            vars(error)["_warnings"] = _packed(caught)
            raise
        finally:
            _RECORDING.release()


def _packed(caught: Any) -> bytes:
    places = [(str(one.message), one.category, one.filename, one.lineno) for one in caught]
    return bytes(cloudpickle.dumps(places))


def _reissue(packed: bytes | None) -> None:
    """Issue a worker's warnings as if their own lines had done so here."""
    for words, category, file, line in pickle.loads(packed) if packed else ():
        modules = (getattr(module, "__dict__", {}) for module in sys.modules.copy().values())
        main = vars(sys.modules["__main__"])
        module = next((one for one in modules if one.get("__file__") == file), main)
        shown = module.setdefault("__warningregistry__", {})
        try:
            category(words)
        except TypeError:  # a user's class that takes other arguments
            category = next(base for base in category.__mro__ if base.__module__ == "builtins")
        warnings.warn_explicit(words, category, file, line, module["__name__"], shown)


@contextmanager
def _own_workers(jobs: int) -> Iterator[Executor]:
    """Yield loky's pool, which keeps its processes and does not run the caller's script in them.

    It starts new ones when what they are started with has changed.
    """
    import loky  # slow to import

    count = max(1, min(jobs, loky.cpu_count(), _MOST_WORKERS))
    surroundings = os.getpid(), os.getcwd(), tuple(sys.path)
    pool = loky.get_reusable_executor(
        count, timeout=_IDLE_S, initializer=_start_worker, initargs=surroundings
    )
    try:
        yield pool
    except BaseException:  # Ctrl-C too
        # Keep the queue's semaphores from loky's daemon thread: an exit can cut its clean-up short.
        pool.kept_queue = getattr(pool, "_call_queue", None)
        pool.shutdown(kill_workers=True)
        raise


def _start_worker(parent: int, *_: Any) -> None:
    """Make the worker ignore Ctrl-C, which the caller handles, and end when the caller does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # Windows does not tell an orphan so
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _raise_if_a_worker_died(error: BrokenProcessPool) -> None:
    """Replace loky's report of a dead worker by one that says what to do."""
    from loky.process_executor import TerminatedWorkerError

    if isinstance(error, TerminatedWorkerError):
        raise BrokenProcessPool(
            "a worker process died before its work was done. If the system ended it for lack of"
            " memory, take fewer runs or epochs"
        ) from None


def _named(error: BaseException, name: str) -> BaseException:
    """The error with its job's name in front. A worker's death fails all jobs, and names none."""
    if isinstance(error, BrokenProcessPool):
        return error
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{name}: {error.args[0]}",)
    else:
        error.add_note(f"This happened in {name}.")
    return error
