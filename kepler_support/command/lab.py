"""`kepler-ppp lab`: a working copy of the notebooks, opened in JupyterLab."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from kepler_support import files
from kepler_support.command import runner


def working_copy(folder: Path) -> None:
    """Add the notebooks that the folder lacks. Those that it has are never touched."""
    with files.replacing(folder) as draft:
        for source in runner.shipped():
            target = draft.parent / source.name
            if not os.path.lexists(target):
                (draft / source.name).write_bytes(source.read_bytes())
            elif not target.is_file() or target.read_bytes() != source.read_bytes():
                print(f"Kept your {source.name}; move it away to get a fresh one")


def start(folder: Path | None, copy_only: bool, jupyter_options: Sequence[str]) -> int:
    if folder is None:
        here = Path.cwd().resolve()
        in_checkout = not runner.INSTALLED and runner.SHIPPED.parent in (here, *here.parents)
        in_copy = here.name == "kepler-notebooks"
        folder = runner.SHIPPED if in_checkout else here if in_copy else Path("kepler-notebooks")
    folder = folder.expanduser().resolve()
    if folder != runner.SHIPPED:
        working_copy(folder)
    print(f"The notebooks are in {folder}", flush=True)
    if copy_only:
        return 0
    command = [sys.executable, "-m", "jupyterlab", *jupyter_options]
    # This environment's own kernel is to come before a user's "python3".
    environment = os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"}
    if os.name == "nt":
        return subprocess.call(command, cwd=folder, env=environment)
    os.chdir(folder)
    os.execve(sys.executable, command, environment)
