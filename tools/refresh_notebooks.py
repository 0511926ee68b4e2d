"""Runs notebooks and stores them as they are committed: with numbers and PNGs, nothing live.

python tools/refresh_notebooks.py [NOTEBOOK ...]
"""

import argparse
import time
from pathlib import Path

import nbformat

from kepler_support import files
from kepler_support.command import report, runner


def refresh(path: Path) -> None:
    """Only the outputs change."""
    done = runner.execute(runner.read(path), path.stem, {}, timeout_s=1800)
    report.drop_outputs(done, report.WIDGET, report.PLOTLY)
    notebook = runner.read(path)
    if [cell.source for cell in notebook.cells] != [cell.source for cell in done.cells]:
        raise SystemExit(f"{path} was edited while it ran, and is left as it is")
    for cell, executed in zip(notebook.cells, done.cells, strict=True):
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = executed.outputs, executed.execution_count
    with files.replacing(path.parent) as draft:
        nbformat.write(notebook, draft / path.name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=runner.shipped())
    for path in parser.parse_args().notebooks:
        began = time.perf_counter()
        refresh(path)
        print(f"{path.name}: {time.perf_counter() - began:.0f} s")
