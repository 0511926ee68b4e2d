"""Runs notebooks and stores them as they are committed: with numbers and PNGs, nothing live.

python tools/refresh_notebooks.py [NOTEBOOK ...] [--data DIR]

With the real data, it first renews what the notebooks record of it.
"""

import argparse
import base64
import os
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import nbformat
import recordings

from kepler_support.cli import checksums, report, runner, widget_snapshots
from kepler_support.core import files
from kepler_support.plot import recording

# The set of real data whose results a notebook records
REAL = {
    "07_real_receiver": "ESBC",
    "11_moving_receiver": "SEPT moving",
    "12_two_minutes_today": "ESBC",
    "C_twin": "ESBC",
}
README_FIGURE = Path(__file__).parents[1] / "docs" / "ladder.png"


def real_parameters(data: Path, stem: str) -> dict[str, Any]:
    found = recordings.files_of(data, REAL[stem])
    return {"drive_files": found} if stem.startswith("11") else found


def executed(path: Path, values: dict[str, Any]) -> Any:
    done = runner.execute(runner.read(path), path.stem, values, timeout_s=1800)
    done.cells = [cell for cell in done.cells if "injected-parameters" not in cell.metadata.tags]
    report.drop_outputs(done, widget_snapshots.WIDGET, widget_snapshots.PLOTLY)
    return done


def renew_recording(path: Path, data: Path) -> None:
    with (
        files.replacing(recording.SHIPPED) as draft,
        mock.patch.dict(os.environ, {recording.RENEW: str(draft)}),
    ):
        executed(path, real_parameters(data, path.stem))


def refresh(path: Path) -> None:
    """Only the outputs and the checksum change. They are those of a reader without the sample."""
    with (
        tempfile.TemporaryDirectory() as empty,
        mock.patch.dict(os.environ, KEPLER_PPP_SAMPLE=empty),
    ):
        done, notebook = executed(path, {}), runner.read(path)
    if [cell.source for cell in notebook.cells] != [cell.source for cell in done.cells]:
        raise SystemExit(f"{path} was edited while it ran, and is left as it is")
    for cell, fresh in zip(notebook.cells, done.cells, strict=True):
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = fresh.outputs, fresh.execution_count
    checksums.store(notebook, checksums.COURSE)
    with files.replacing(path.parent) as draft:
        nbformat.write(notebook, draft / path.name)
    if picture := readme_picture(notebook):
        with files.replacing(README_FIGURE.parent) as draft:
            (draft / README_FIGURE.name).write_bytes(picture)


def readme_picture(notebook: Any) -> bytes | None:
    for cell in notebook.cells:
        if "readme-figure" in cell.metadata.get("tags", []):
            return base64.b64decode(cell.outputs[-1].data["image/png"])
    return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=runner.shipped())
    parser.add_argument("--data", type=Path, default=os.environ.get("KEPLER_PPP_TEST_DATA"))
    given = parser.parse_args()
    for path in given.notebooks:
        began = time.perf_counter()
        if path.stem in REAL and given.data:
            renew_recording(path, given.data)
        if path.stem in recordings.MAKERS and given.data:
            recordings.renew(path.stem, given.data)
        refresh(path)
        print(f"{path.name}: {time.perf_counter() - began:.0f} s")
