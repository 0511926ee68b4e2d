"""How work is run: on one BLAS thread, within the memory, and with a progress bar."""

import html
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Block = TypeVar("Block", bound=Sized)
QUIET_S = 3.0  # shorter work shows no progress bar
_WATCHER: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)
_LOCK = Lock()
_SHARED_LIMIT: list[AbstractContextManager[Any]] = []  # the same one, once for each of its holders
_controller = cache(ThreadpoolController)  # it is slow to make


def _limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


def _lift(limit: AbstractContextManager[Any]) -> None:
    # Only the end of a `with` block makes threadpoolctl let another thread set the count.
    with limit:
        pass


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: matrices as small as the filter's get slower with more.

    OpenBLAS has one thread count for the whole process. Were each holder to restore it, the
    first to finish would change it under the others, and with it their results' last digits.
    So the first to hold the limit sets it, and the last to let go lifts it.
    """
    with _LOCK:
        _SHARED_LIMIT.append(_SHARED_LIMIT[0] if _SHARED_LIMIT else _limit())
        own = _limit()  # other libraries have a count for each thread
    try:
        yield
    finally:
        with _LOCK:
            shared = _SHARED_LIMIT.pop()
            _lift(own)
            if not _SHARED_LIMIT:
                _lift(shared)


class OutOfMemory(ValueError, MemoryError):
    """The job is within the limits, but too large for this computer."""


@contextmanager
def enough_memory(job: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        if isinstance(error, ValueError):  # it has been explained
            raise
        raise OutOfMemory(f"the memory ran out while {job}; {remedy}") from None


def check_memory(size_bytes: float) -> None:
    """Raise `MemoryError` if this exceeds the memory. Linux would kill the process unannounced."""
    if hasattr(os, "sysconf") and size_bytes > _memory_bytes():
        raise MemoryError


def _memory_bytes() -> int:
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # a container's own limit
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


@contextmanager
def watched(watcher: Callable[[float], None]) -> Iterator[None]:
    """Within this, progress bars draw nothing, and tell the watcher what share is done."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


class _WatchedBar:
    def __init__(self, total: int, watcher: Callable[[float], None]) -> None:
        self._total, self._watcher, self._done = total, watcher, 0
        watcher(0)

    def update(self, count: int = 1) -> None:
        self._done += count
        self._watcher(self._done / self._total)


class _NotebookLine:
    """A file for tqdm that is one output of a cell, and is emptied when tqdm blanks its line.

    On stderr a bar leaves a red stripe in JupyterLab, and in Voila a line for each of its steps.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        self._output: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        line = html.escape(text.strip())
        data = {"text/html": f'<pre style="white-space:pre">{line}</pre>'} if line else {}
        if self._output:
            self._output.update(data, raw=True)
        elif line:
            self._output = display(data, raw=True, display_id=True)

    def flush(self) -> None:
        pass


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return type(ipython and ipython.get_ipython()).__name__ == "ZMQInteractiveShell"


def progress_bar(total: int, unit: str, shown: bool = True) -> Any:
    if watcher := _WATCHER.get():
        return nullcontext(_WatchedBar(total, watcher))
    from tqdm import tqdm  # slow to import

    place = {"file": _NotebookLine(), "position": 0} if _is_in_a_notebook() else {}
    return tqdm(
        total=total, unit=f" {unit}", delay=QUIET_S, leave=False, disable=not shown, **place
    )


@contextmanager
def filtering(
    epochs: int, progress: bool
) -> Iterator[Callable[[Iterable[Block]], Iterable[Block]]]:
    """One thread, and a function that passes blocks of epochs on and counts them on a bar."""

    def counting(blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            yield block
            bar.update(len(block))

    bar: Any
    with (
        enough_memory(f"filtering {epochs:,} epochs", "take fewer epochs, bands or runs at a time"),
        one_thread(),
        progress_bar(epochs, "epochs") if progress else nullcontext(None) as bar,
    ):
        yield counting if progress else iter
