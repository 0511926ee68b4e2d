"""Tells whether this package is still as it was imported, and so as another process finds it."""

import os
import sys
from typing import Any

_MODIFIED_NS: dict[str, int | None] = {}  # by a module's file
_ATTRIBUTES: list[tuple[Any, dict[str, Any]]] = []  # each module and class, with what it held


def remember_imports() -> None:
    """Note the files and attributes of those of our modules that were imported since."""
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] not in ("kepler_ppp", "kepler_support"):
            continue
        if module.__file__ and module.__file__ not in _MODIFIED_NS:
            _MODIFIED_NS[module.__file__] = _modified_ns(module.__file__)
            classes = [one for one in vars(module).values() if isinstance(one, type)]
            for owner in module, *(one for one in classes if one.__module__ == name):
                _ATTRIBUTES.append((owner, dict(vars(owner))))


def is_as_imported() -> bool:
    """Whether no file has been saved since, and no attribute is rebound."""
    remember_imports()
    if any(_modified_ns(file) != then_ns for file, then_ns in _MODIFIED_NS.copy().items()):
        return False
    return all(
        vars(owner).get(name) is value
        for owner, attributes in _ATTRIBUTES
        for name, value in attributes.items()
    )


def _modified_ns(file: str) -> int | None:
    try:
        return os.stat(file).st_mtime_ns
    except OSError:  # it was removed, or lies in a zip file
        return None
