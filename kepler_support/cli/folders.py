"""The folder that `run` executes a notebook in.

That is the present one, where the paths of a command line lead from. But a notebook that was
written in JupyterLab looks for its files beside itself.
"""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kepler_support.cli import runner
from kepler_support.core import typed
from kepler_support.core.notes import printable


def execute(source: Path, notebook: Any, values: Mapping[str, Any], timeout_s: int) -> Any:
    """Here, and if that fails for a file that lies beside the notebook, there."""
    here, beside = Path.cwd(), source.resolve().parent
    try:
        return runner.execute(notebook, source.stem, values, timeout_s, here, modules=beside)
    except runner.CellError as error:
        if not (missing := _only_beside(str(error).partition(": ")[2], beside)):
            raise
    print(printable(f"{missing} is not here but beside the notebook, so it runs anew in {beside}"))
    values = {name: _anchored(name, value) for name, value in values.items()}
    return runner.execute(notebook, source.stem, values, timeout_s, beside, modules=here)


def _only_beside(message: str, folder: Path) -> str | None:
    """A file that the message names, and that the folder has and the present one lacks."""
    quoted = [words for _, words in re.findall(r"""(['"])(.+?)\1""", message)]
    phrases = re.split(r": | not found", message)
    for name in *quoted, *phrases, *(word.strip(".,:;") for word in message.split()):
        name = name.removeprefix(f"{Path.cwd()}{os.sep}")
        if name and not os.path.exists(name) and os.path.exists(folder / name):
            return name
    return None


def _anchored(name: str, value: Any) -> Any:
    """With the paths in it that lead somewhere from the present folder made absolute."""
    if isinstance(value, list):
        return [_anchored(name, item) for item in value]
    if isinstance(value, dict):
        return {key: _anchored(str(key), item) for key, item in value.items()}
    if not isinstance(value, str) or not value or value.startswith("~"):
        return value
    is_there = os.path.exists(value) or (name in typed.PATHS and glob.glob(value))
    is_to_be_written = name in typed.FOLDERS or os.path.isdir(os.path.dirname(value))
    return os.path.abspath(value) if is_there or is_to_be_written else value
