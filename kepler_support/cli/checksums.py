"""Tells a notebook that nobody has edited by a checksum of its cells, kept in its metadata."""

import hashlib
import json
from typing import Any

COURSE, REPORT = "kepler_ppp_course", "kepler_ppp_report"  # keys in the metadata
# The course of version 0.1 stores no checksums. These are the starts of those of its notebooks.
_FIRST_RELEASE = """
    f48c59182c200311 278cfe1558038ef7 8cf7d4b8c7058aa7 86d28694bc3c7923
    957463c8a887558d cce3d2dd762a6d51 24d08f43f4236eb7 3cf354bfc4385d1e
    e4c6e935f566b9d5 cfaca1ecf74ffc3e 79688129c6ad0f57
"""


def checksum(notebook: Any, kind: str = COURSE) -> str:
    """A hash of the cells' sources. A lesson's empty cells are left out, as running may add one."""
    cells = [[c.cell_type, c.source] for c in notebook.cells if kind == REPORT or c.source.strip()]
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()


def store(notebook: Any, kind: str) -> None:
    notebook.metadata[kind] = checksum(notebook, kind)


def unedited(notebook: Any, kind: str) -> bool:
    found = checksum(notebook, kind)
    return notebook.metadata.get(kind) == found or (kind == COURSE and found[:16] in _FIRST_RELEASE)
