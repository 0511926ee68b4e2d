"""A notebook for other readers: students, and those who see its pages but run no cells."""

import re
from pathlib import Path
from typing import Any

from kepler_support.cli import checksums
from kepler_support.core.exercises import NO_ANSWER

STUDENTS = "kepler_ppp_students"  # a key in the metadata
_SOLUTION = re.compile(r"<details><summary>Solution</summary>.*?</details>", re.DOTALL)
_LINK = re.compile(r"\[([^]\n]*)\]\(([\w./-]+\.(?:ipynb|md))(?:#[^)]*)?\)")


def tags(cell: Any) -> set[str]:
    return set(cell.metadata.get("tags", []))


def remove_solutions(notebook: Any) -> None:
    for cell in notebook.cells:
        cell.metadata.pop("wrong", None)  # an answer for the tests, and nearly the right one
        if cell.cell_type == "markdown":
            cell.source = _SOLUTION.sub("", cell.source).strip()
    notebook.cells = [cell for cell in notebook.cells if cell.source]
    notebook.metadata[STUDENTS] = True
    checksums.store(notebook, checksums.COURSE)


def remove_what_needs_a_keyboard(notebook: Any) -> None:
    """Remove the checks of exercises, and the prose on how to run cells."""
    notebook.cells = [c for c in notebook.cells if not tags(c) & {"check", "notebook-only"}]


def remove_what_a_still_page_lacks(notebook: Any) -> None:
    """Remove the prose on running cells and playing animations, and checks without an answer."""

    def is_idle(cell: Any) -> bool:
        shown = (output.get("data", {}).get("text/plain") for output in cell.get("outputs", []))
        return bool(tags(cell) & {"notebook-only", "live-only"}) or NO_ANSWER in shown

    notebook.cells = [cell for cell in notebook.cells if not is_idle(cell)]


def unlink(notebook: Any, folder: Path) -> None:
    """Turn each link to a notebook that is not in the folder into plain text."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _LINK.sub(
                lambda m: m[0] if (folder / m[2]).exists() else m[1], cell.source
            )
