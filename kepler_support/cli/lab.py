"""`kepler-ppp lab`: a working copy of the notebooks, opened in JupyterLab."""

import itertools
import os
import runpy
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kepler_support.cli import checksums, editions, runner, servers
from kepler_support.core import files

FIRST = "00_start_here.ipynb"


def working_copy(folder: Path, for_students: bool = False) -> None:
    """Bring the folder up to date. An edited notebook stays, and a newer version goes beside it."""
    import nbformat

    for_students = for_students or _is_for_students(folder)
    with files.replacing(folder) as draft:
        for source in runner.shipped():
            notebook = runner.read(source)
            if for_students:
                editions.remove_solutions(notebook)
            name = _place(source, checksums.checksum(notebook), draft.parent)
            if name and for_students:
                nbformat.write(notebook, draft / name)
            elif name:
                (draft / name).write_bytes(source.read_bytes())
    if for_students:
        print("This copy is for students, and gets no solutions")


def _is_for_students(folder: Path) -> bool:
    try:
        return editions.STUDENTS in runner.read(folder / FIRST).metadata
    except ValueError:
        return False


def _place(source: Path, current: str, folder: Path) -> str | None:
    """The name under which the folder is to get this notebook; None if it has this version."""
    name = source.name
    for attempt in itertools.count(1):
        target = folder / name
        if not os.path.lexists(target):
            break
        with suppress(ValueError):  # whatever is no notebook is the user's, too
            found = runner.read(target)
            if current in (checksums.checksum(found), found.metadata.get(checksums.COURSE)):
                return None
            if checksums.unedited(found, checksums.COURSE) and not target.is_symlink():
                print(f"Updated {name}")
                return name
        name = f"{source.stem}-new{attempt if attempt > 1 else ''}.ipynb"
    if name != source.name:
        print(f"Kept your {source.name}; the new version is beside it as {name}")
    return name


def start(
    folder: Path | None, copy_only: bool, for_students: bool, jupyter_options: Sequence[str]
) -> None:
    folder = (folder or _usual_folder(for_students)).expanduser().resolve()
    if folder != runner.SHIPPED:
        working_copy(folder, for_students)
    elif for_students:
        raise ValueError(f"{folder} holds the originals; give the students' copy another --dir")
    print(f"The notebooks are in {folder}", flush=True)
    if copy_only:
        return
    _check_home()
    options = list(jupyter_options)
    if not any("default_url" in option for option in options):
        options.append(f"--LabApp.default_url=/lab/tree/{FIRST}")
    os.chdir(folder)
    servers.prepare(options)
    runpy.run_module("jupyterlab", run_name="__main__")


def _check_home() -> None:
    """Refuse an unwritable runtime folder, where JupyterLab would print many tracebacks."""
    from jupyter_core.paths import jupyter_runtime_dir

    folder = Path(jupyter_runtime_dir())
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        variables = [f"JUPYTER_{name}_DIR" for name in ("RUNTIME", "DATA")] + ["XDG_DATA_HOME"]
        variable = next(filter(os.environ.get, variables), "HOME")
        raise ValueError(
            f"JupyterLab cannot keep its files in {folder}: {error.strerror}; "
            f"set {variable} to a folder that you can write to"
        ) from None


def _usual_folder(for_students: bool) -> Path:
    here = Path.cwd().resolve()
    if here.name == "kepler-notebooks":
        return here
    in_checkout = not runner.INSTALLED and runner.SHIPPED.parent in (here, *here.parents)
    return runner.SHIPPED if in_checkout and not for_students else Path("kepler-notebooks")
