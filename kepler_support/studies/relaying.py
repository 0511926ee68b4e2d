"""Brings the warnings of a study's jobs to its caller: each once, under the caller's filters."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from kepler_support.core.notes import DataWarning, warn_of

_LISTENING = threading.Lock()  # Python has one set of filters for all threads


class Heard(NamedTuple):
    words: str
    category: type[Warning]
    file: str
    line: int


@contextmanager
def listening() -> Iterator[list[Heard]]:
    """Warnings go into the list when the block ends, unless another thread is listening."""
    heard: list[Heard] = []
    if not _LISTENING.acquire(blocking=False):
        yield heard
        return
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield heard
    finally:
        _LISTENING.release()
    assert caught is not None
    heard += [Heard(str(one.message), one.category, one.filename, one.lineno) for one in caught]


@contextmanager
def each_once() -> Iterator[list[Heard]]:
    """Issues those of this block, and those added to its list. Other numbers make no other one."""
    with listening() as heard:
        yield heard
    distinct: dict[tuple[str, type], Heard] = {}
    for one in heard:
        distinct.setdefault((re.sub(r"[\d.,]+|above|below", "", one.words), one.category), one)
    for one in distinct.values():
        if one.category is DataWarning:
            warn_of([one.words])
        else:
            warnings.warn_explicit(*one, module=_module_of(one.file))


def _module_of(file: str) -> str:
    for name, module in list(sys.modules.items()):
        if getattr(module, "__dict__", {}).get("__file__") == file:
            return name
    return "__main__"
