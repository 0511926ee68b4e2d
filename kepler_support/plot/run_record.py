"""Figures together with the record of the run that they show."""

import hashlib
import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from kepler_support.core import files
from kepler_support.plot import export
from kepler_support.records.fields import plain

_LIBRARIES = ("kepler-ppp", "numpy", "scipy", "pyerfa", "plotly", "matplotlib", "papermill")


def save_run(
    folder: files.FilePath,
    scenario: Any,
    seed: int,
    figures: Mapping[str, Any],
    *,
    width_in: float | None = None,
    font_pt: float | None = None,
) -> None:
    """Write `figures`, a dict by name, into a `folder` as `save` does, and `run.json` beside them.

    scenario, seed: of the run. The file records them, and the versions of the libraries.
    width_in, font_pt: as in `save`.
    """
    sizes = {"width_in": width_in, "font_pt": font_pt}
    with files.replacing(Path(folder)) as draft:
        export.save(draft, width_in=width_in, font_pt=font_pt, **figures)
        record = _record(scenario, seed)
        record |= {name: float(size) for name, size in sizes.items() if size is not None}
        text = json.dumps(record, indent=2, ensure_ascii=False, default=int)
        (draft / "run.json").write_text(text + "\n", encoding="utf-8")


def _record(scenario: Any, seed: int) -> dict[str, Any]:
    # JSON has no infinity, which is the default of the fields that may be infinite.
    fields = {name: _stored(value) for name, value in vars(scenario).items() if value != math.inf}
    record: dict[str, Any] = {"seed": seed, "parameters": fields}
    if isinstance(scenario.orbits, str) and scenario.orbits != "gps":
        with Path(scenario.orbits).expanduser().open("rb") as orbits:
            record["orbits_sha256"] = hashlib.file_digest(orbits, "sha256").hexdigest()
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    return record | {"versions": {"python": platform.python_version()} | versions}


def _stored(value: Any) -> Any:
    """A twin's sky, or a term with a function in it, can only be described."""
    try:
        return plain(value)
    except ValueError:
        return repr(value)
