"""`run.json`: the record of the run that some figures show."""

import hashlib
import json
import math
import platform
from collections.abc import Collection, Mapping
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any

from kepler_support.records.fields import plain

NAME = "run.json"
SIZES = ("width_in", "font_pt")
_LIBRARIES = ("kepler-ppp", "numpy", "scipy", "pyerfa", "plotly", "matplotlib", "papermill")

Record = dict[str, Any]


def of(scenarios: Mapping[str, Any], seed: int, sizes: Mapping[str, float | None]) -> Record:
    """`parameters` holds the fields in which all cases agree, and `cases` each one's others."""
    first = next(iter(scenarios.values()))
    shared = [
        name
        for name, value in vars(first).items()
        if all(getattr(one, name) == value for one in scenarios.values())
    ]
    record: Record = {"seed": seed, "parameters": _stored(first, shared)}
    hashes = {name: sha256(one.orbits) for name, one in scenarios.items() if is_file(one.orbits)}
    if list(scenarios) != [""]:
        own = [name for name in vars(first) if name not in shared]
        record["cases"] = {name: _stored(one, own) for name, one in scenarios.items()}
    if hashes and "orbits" in shared:
        record["orbits_sha256"] = next(iter(hashes.values()))
    elif hashes:
        record["orbits_sha256_by_case"] = hashes
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    record["versions"] = {"python": platform.python_version()} | versions
    record |= {name: float(size) for name, size in sizes.items() if size is not None}
    return dict(json.loads(json.dumps(record, default=int)))


def is_file(orbits: object) -> bool:
    return isinstance(orbits, str) and orbits != "gps"


def sha256(path: str) -> str:
    with Path(path).expanduser().open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stored(scenario: Any, names: Collection[str]) -> Record:
    """JSON has no infinity, which is the default of the fields that may be infinite."""
    found = {}
    for name in names:
        if (value := getattr(scenario, name)) != math.inf:
            try:
                found[name] = plain(value)
            except ValueError:  # a twin's sky, or a term with a function, can only be described
                found[name] = repr(value)
    return found


def write(record: Record, folder: Path) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False)
    (folder / NAME).write_text(text + "\n", encoding="utf-8")


def read(path: Path) -> Record:
    """Of any release. The first ones do not list their figures, which were the paper's."""
    try:
        record = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is no record of figures, for it is not JSON: {error}") from None
    forms = {"parameters": dict, "cases": dict, "figures": list, "orbits_sha256_by_case": dict}
    if not (isinstance(record, dict) and {"seed", "parameters"} <= record.keys()):
        raise ValueError(f'{path} is no record of figures: it lacks "seed" or "parameters"')
    for key, form in forms.items():
        if not isinstance(record.get(key, form()), form):
            raise ValueError(f'{path}: "{key}" must be a {form.__name__}')
    record.setdefault("figures", sorted(one.stem for one in path.parent.glob("fig[1-9]_*.png")))
    return record


def beside(folder: Path) -> Record | None:
    """The folder's record, if it has one of ours."""
    try:
        return read(folder / NAME)
    except (OSError, ValueError):
        return None


def difference(old: Record, new: Record, scenario_type: type) -> str:
    """The first thing in which two runs differ, in words; empty if they are the same run."""
    usual = {field.name: plain(field.default) for field in fields(scenario_type)}
    then, now = (
        usual | record["parameters"] | {k: v for k, v in record.items() if k != "parameters"}
        for record in (old, new)
    )
    if then.get("cases") != now.get("cases"):
        return "the cases differ"
    for name in *then, *now:
        if name not in ("versions", "figures") and then.get(name) != now.get(name):
            return f"{name} is {then.get(name)} there, and {now.get(name)} here"
    return ""
