"""`run.json`: the record of the run that some figures show."""

import hashlib
import json
import math
import platform
from collections.abc import Collection, Mapping
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from kepler_support.core import text_values
from kepler_support.records.fields import plain

NAME = "run.json"
SIZES = ("width_in", "font_pt")
_LIBRARIES = ("kepler-ppp", "numpy", "scipy", "pyerfa", "plotly", "matplotlib", "papermill")

Record = dict[str, Any]


def of(scenarios: Mapping[str, Any], seed: int, sizes: Mapping[str, float | None]) -> Record:
    """The record of a run: in `parameters` the fields that all cases share, in `cases` the rest."""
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
    """These fields for JSON, which has no infinity. Infinite ones are defaults, and left out."""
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
    """The record of any release. The first ones list no figures, and so get the paper's."""
    try:
        record = json.loads(
            path.read_bytes(), object_pairs_hook=partial(text_values.unique, str(path))
        )
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"{path} is no record of figures, for it is not JSON: {error}") from None
    forms = {"parameters": dict, "cases": dict, "figures": list, "orbits_sha256_by_case": dict}
    if not (isinstance(record, dict) and {"seed", "parameters"} <= record.keys()):
        raise ValueError(f'{path} is no record of figures: it lacks "seed" or "parameters"')
    for key, form in forms.items():
        if not isinstance(record.get(key, form()), form):
            raise ValueError(f'{path}: "{key}" must be a {form.__name__}')
    record.setdefault("figures", sorted(one.stem for one in path.parent.glob("fig[1-9]_*.png")))
    return record


def update(draft: Path, written: Collection[str], record: Record | None) -> list[str]:
    """Write the record that will be true once the `draft` has moved into its folder.

    It lists the figures of its own run. `record` is that of the `written` ones, if they have one.
    Returns a note on those that are struck from it.
    """
    folder = draft.parent
    try:
        old = read(folder / NAME)
    except (OSError, ValueError):  # the folder has no record of ours
        old = {"figures": []}
    others = [name for name in old["figures"] if name not in written]
    if record is None:
        struck = [name for name in old["figures"] if name in written]
        if struck:
            write(old | {"figures": others}, draft)
    else:
        others = [name for name in others if (folder / f"{name}.png").exists()]
        kept, struck = (others, []) if _run(old) == _run(record) else ([], others)
        write(record | {"figures": sorted([*kept, *written])}, draft)
    return [f"the {NAME} in {folder} no longer describes {', '.join(struck)}"] if struck else []


def _run(record: Record) -> Record:
    return {key: value for key, value in record.items() if key not in ("versions", "figures")}
