"""`read_parameters`: a notebook's parameters, however they were given.

A name counts once a parameters cell has set it in this kernel, with its present value. Such a cell
sets `other_fields`, or begins with the line "# Parameters", as papermill's does. A script has no
cells, and there all variables count.
"""

import difflib
from collections.abc import MutableMapping
from contextlib import suppress
from typing import Any

import kepler_ppp as kp
from kepler_support.core import checks, text_values

OTHER_FIELDS = "other_fields"  # the parameter that takes scenario fields a notebook does not list
_GATHERED = "_gathered_fields"  # what the last reading copied there from variables
Names = MutableMapping[str, Any]


def read_parameters(names: Names) -> dict[str, Any] | None:
    """Make a notebook's parameters what papermill's user meant, in place.

    names: the notebook's `globals()`, right after its parameters.

    A list, "false" and YAML's 1e-3 come as text, and are read. A name that papermill adds is
    refused, unless it is a field of `Scenario` and there are `other_fields`. Returns, if there are,
    all fields that the parameters give, ready for `Scenario(**fields)`.
    """
    fields = list(vars(kp.Scenario())) if OTHER_FIELDS in names else []
    defaults, listed, injected = _parameters(names, fields)
    gathered, given = names.pop(_GATHERED, {}), names.get(OTHER_FIELDS)
    if gathered and isinstance(given, dict):  # the variables may have changed since
        copies = [name for name in gathered if given.get(name) is gathered[name]]
        names[OTHER_FIELDS] = {name: given[name] for name in given if name not in copies}
    for name in names.keys() & (listed | injected):
        is_text = isinstance(names[name], str) and text_values.stays_text(
            defaults[name], names[name]
        )
        is_own = "In" in names and name not in {*injected, OTHER_FIELDS}  # and as Python meant it
        if name in fields or not (is_text or is_own):
            names[name] = text_values.read(name, names[name])
    return _fields(names, fields, listed, injected) if fields else None


def _parameters(names: Names, fields: list[str]) -> tuple[dict[str, Any], set[str], set[str]]:
    """Each variable's first value; the names that the notebook lists; those injected."""
    defaults: dict[str, Any] = {}
    listed, injected, follows_one = set[str](), set[str](), False
    for source in names.get("In", [])[:-1]:  # the last is running now
        found: dict[str, Any] = {}
        with suppress(SyntaxError):
            found = text_values.assigned(source)
        if is_marked := source.startswith("# Parameters\n"):
            known = [*defaults, *fields] if follows_one else list(defaults)
            _check_injected(names, found, known, follows_one)
        follows_one = is_marked or OTHER_FIELDS in found
        if is_marked and (OTHER_FIELDS in listed or not fields):
            injected |= found.keys()
        elif follows_one:
            listed |= found.keys()
        defaults = found | defaults
    if "In" not in names or (fields and OTHER_FIELDS not in listed):  # no history, as in a script
        return dict.fromkeys(names), {name for name in names if name[0] != "_"}, set()
    return defaults, listed, injected


def _check_injected(names: Names, found: Names, known: list[str], is_sure: bool) -> None:
    """After any other cell, this may be the notebook's own: then only a near miss is refused."""
    shell: Any = names["get_ipython"]() if "get_ipython" in names else None
    if not hasattr(shell, "get_parent") or shell.get_parent()["content"].get("allow_stdin"):
        return  # JupyterLab lets a cell ask for input, and papermill does not
    for name, value in found.items():
        is_near = difflib.get_close_matches(name, known, cutoff=0.75)
        if (is_sure or is_near) and not name.startswith("PAPERMILL_"):
            checks.choice("parameter", name, known)
        if name in text_values.FOLDERS and isinstance(value, int | float):
            raise ValueError(f"{name}: papermill has read its name as {value}; give it with -r")


def _fields(
    names: Names, fields: list[str], listed: set[str], injected: set[str]
) -> dict[str, Any]:
    """Also leaves in `other_fields` just those that the notebook does not list."""
    given = {} if names[OTHER_FIELDS] is None else names[OTHER_FIELDS]
    if not isinstance(given, dict):
        raise ValueError(f"{OTHER_FIELDS} must be a dict, such as {{'start_s': 60}}, not {given!r}")
    if "observations" in listed:  # beside them, `orbits` is a receiver's file
        listed, injected = listed - {"orbits"}, injected - {"orbits"}
    found = {name: names[name] for name in fields if name in (listed | injected) & names.keys()}
    for name in given:
        checks.choice(OTHER_FIELDS, name, fields)
        if name in injected and found[name] != given[name]:
            raise ValueError(f"{name} is given twice: by itself, and in {OTHER_FIELDS}")
        found[name] = given[name]
    names.update({name: found[name] for name in listed & found.keys()})
    names[OTHER_FIELDS] = {name: found[name] for name in found if name not in listed}
    if gathered := {name: found[name] for name in injected & found.keys() - listed}:
        names[_GATHERED] = gathered
    return found
