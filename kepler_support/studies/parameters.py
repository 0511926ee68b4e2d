"""Reads a notebook's parameters from inside it, after papermill has injected its own.

papermill sets every name that it is given, and only logs one that the notebook does not list. What
it set shows in IPython's history, as a cell that begins "# Parameters".
"""

import ast
from collections.abc import Collection, MutableMapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import kepler_ppp as kp
from kepler_support.core import checks, typed

OTHER_FIELDS = "other_fields"  # the parameter that takes scenario fields a notebook does not list
_MARK = "# Parameters\n"

Names = MutableMapping[str, Any]


def read_parameters(names: Names) -> None:
    """Make a notebook's parameters what papermill's user meant, in place.

    names: the notebook's `globals()`, right after its parameters.

    A list, "false" and YAML's 1e-3 come as text, and are read. If there are `other_fields`, they
    take any field of `Scenario`. Any other name that the notebook does not list is refused.
    """
    fields = list(vars(kp.Scenario()))
    if isinstance(names.get("In"), list):
        defaults, injected = _from_history(names["In"])
        # Any other variable may be the reader's own, and is left as it is.
        usual = [*fields, *typed.PATHS, OTHER_FIELDS, "seed", "full_size", "cases"]
        to_read = [*injected, *(name for name in defaults if name in usual)]
    else:
        defaults, injected = dict.fromkeys(name for name in names if name[0] != "_"), []
        to_read = list(defaults)

    if _is_headless(names):
        known = [*defaults, *fields] if OTHER_FIELDS in defaults else list(defaults)
        for name in injected:
            _check(name, names[name], known)
    for name in names.keys() & to_read:
        if not (isinstance(names[name], str) and typed.stays_text(defaults.get(name), names[name])):
            names[name] = typed.read(name, names[name])
    if OTHER_FIELDS in defaults:
        _sort_fields(names, fields, defaults, injected)


def _from_history(cells: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The names with a default, and the injected ones, since the parameters were last read."""
    defaults: dict[str, Any] = {}
    listed: dict[str, Any] = {}  # what is set along with `other_fields`
    injected: list[str] = []
    for before, source in pairwise(cells[:-1]):  # the last is running now
        with suppress(SyntaxError):
            found = typed.assigned(source)
            if "read_parameters(" in source:
                defaults, injected = {}, []
            elif source.startswith(_MARK) and _sets_parameters(before):
                injected += found
            elif OTHER_FIELDS in found:  # the parameters cell, whatever ran before it
                listed |= found
                defaults, injected = dict(listed), []
            elif source.startswith(_MARK):  # a user may begin a cell so too: read, but accept it
                defaults, injected = dict.fromkeys(found) | defaults, injected + list(found)
            elif OTHER_FIELDS not in defaults:
                defaults |= found
    return defaults, injected


def _sets_parameters(source: str) -> bool:
    """papermill injects right after the parameters cell, which mostly does nothing but assign."""
    with suppress(SyntaxError):
        kinds = {type(statement) for statement in ast.parse(source).body}
        only_assigns = bool(kinds) and kinds <= {ast.Assign, ast.AnnAssign}
        return only_assigns or OTHER_FIELDS in typed.assigned(source)
    return False


def _is_headless(names: Names) -> bool:
    """JupyterLab lets a cell ask for input, and papermill does not."""
    shell: Any = names["get_ipython"]() if "get_ipython" in names else None
    return hasattr(shell, "get_parent") and not shell.get_parent()["content"].get("allow_stdin")


def _check(name: str, value: object, known: Collection[str]) -> None:
    checks.choice("parameter", name, known)
    if name in typed.FOLDERS and isinstance(value, int | float):
        raise ValueError(f"{name}: papermill has read its name as {value}; give it with -r, not -p")


def _sort_fields(
    names: Names, fields: Collection[str], defaults: Collection[str], injected: Collection[str]
) -> None:
    """A field that the notebook lists goes to its own name, and any other into `other_fields`."""
    if not isinstance(given := names[OTHER_FIELDS], dict):
        raise ValueError(
            f"{OTHER_FIELDS} must be a dict, such as {{'phase_noise_m': 0.01}}, not {given!r}"
        )
    # Beside observations, `orbits` is a receiver's file, and no field of the scenario.
    own = set(defaults) - ({"orbits"} if "observations" in defaults else set())
    others = {name: names[name] for name in injected if name in fields and name not in defaults}
    for name, value in given.items():
        checks.choice(OTHER_FIELDS, name, fields)
        if name in injected and (name in own or name in others) and names[name] != value:
            raise ValueError(f"{name} is given twice: by itself, and in {OTHER_FIELDS}")
        if name in own:
            names[name] = value
        else:
            others[name] = value
    names[OTHER_FIELDS] = others
