"""The folder that `run` executes a notebook in.

That is the present one, where the paths of a command line lead from. But a notebook that was
written in JupyterLab looks for its files beside itself.
"""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kepler_support.cli import runner
from kepler_support.core import text_values
from kepler_support.core.notes import printable


def execute(source: Path, notebook: Any, values: Mapping[str, Any], timeout_s: int) -> Any:
    """Execute the notebook here, and anew in its own folder if it misses a file that lies there."""
    here, beside = Path.cwd(), source.resolve().parent
    try:
        return runner.execute(notebook, source.stem, values, timeout_s, here, modules=beside)
    except runner.CellError as error:
        missing = error.missing_file.removeprefix(f"{here}{os.sep}")
        if not missing or os.path.exists(missing) or not os.path.exists(beside / missing):
            raise
    print(printable(f"{missing} is not here but beside the notebook, so it runs anew in {beside}"))
    values = {name: _anchored(name, value) for name, value in values.items()}
    return runner.execute(notebook, source.stem, values, timeout_s, beside, modules=here)


def _anchored(name: str, value: Any) -> Any:
    """The value, with those paths made absolute that lead somewhere from the present folder."""
    if isinstance(value, list):
        return [_anchored(name, item) for item in value]
    if isinstance(value, dict):
        return {key: _anchored(str(key), item) for key, item in value.items()}
    if not isinstance(value, str) or not value or value.startswith("~"):
        return value
    is_there = os.path.exists(value) or (name in text_values.PATHS and glob.glob(value))
    is_to_be_written = name in text_values.FOLDERS or os.path.isdir(os.path.dirname(value))
    return os.path.abspath(value) if is_there or is_to_be_written else value
