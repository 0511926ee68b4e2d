"""`kepler-ppp run`: executes a notebook, and writes it as a report."""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import kepler_ppp as kp
from kepler_support.cli import (
    checksums,
    editions,
    embedded_images,
    parameters,
    report_page,
    runner,
    widget_snapshots,
    working_folder,
)
from kepler_support.cli.widget_snapshots import PLOTLY, WIDGET
from kepler_support.core import files
from kepler_support.core.constants import PLOTLY_CONFIG
from kepler_support.core.tables import Table

_HEADING = "report-heading"  # the tag of the cell that a report opens with


def drop_outputs(notebook: Any, *kinds: str) -> None:
    """Remove live forms of figures, so that their PNG shows, and what is left of progress bars."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if not _is_fleeting(out)]
            for output, kind in itertools.product(cell.outputs, (*kinds, "text/html")):
                if "image/png" in output.get("data", {}):
                    output.data.pop(kind, None)


def _is_fleeting(output: Any) -> bool:
    data = output.get("data", {})
    is_emptied = output.output_type == "display_data" and not data
    progress = output.get("name") == "stderr" and output.text.startswith("\r")
    return bool(is_emptied or progress or (WIDGET in data and not data.get("text/plain")))


def _replaceable(path: Path) -> bool:
    """Whether the path is free, or holds a report that nobody has edited since."""
    try:
        return not path.exists() or checksums.unedited(runner.read(path), checksums.REPORT)
    except ValueError:
        return False


def write(name: str, pairs: Iterable[Sequence[str]], out: Path, timeout_s: int) -> None:
    import nbformat

    source = runner.find(name)
    notebook = runner.read(source)
    values = parameters.parse(pairs, vars(kp.Scenario()), parameters.declared(notebook))
    given = parameters.for_notebook(notebook, values)
    with files.replacing(out) as draft:
        if "output_dir" in parameters.declared(notebook):
            given.setdefault("output_dir", str(draft))
        done = working_folder.execute(source, notebook, given, timeout_s)
        warning = _early_end(done)
        stems = (f"{source.stem}-{n}" if n > 1 else source.stem for n in itertools.count(1))
        stem = next(stem for stem in stems if _replaceable(draft.parent / f"{stem}.ipynb"))
        drop_outputs(done, WIDGET)
        widget_snapshots.freeze(done)
        _offer_no_upload(done)
        editions.unlink(done, draft.parent)
        embedded_images.embed(done, source.parent)
        _add_heading(done, values, warning)
        done.metadata.pop(checksums.COURSE, None)
        checksums.store(done, checksums.REPORT)
        nbformat.write(done, draft / f"{stem}.ipynb")
        drop_outputs(done, PLOTLY)
        editions.remove_what_a_still_page_lacks(done)
        (draft / f"{stem}.html").write_text(report_page.html(done, stem), encoding="utf-8")
        written = sorted(path.name for path in draft.iterdir())
    print("Wrote", ", ".join(str(out / name) for name in written))
    if warning:
        print(warning)


def _early_end(notebook: Any) -> str:
    """Words on the cells that did not run. Any cause but `sys.exit()` has raised an error."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    left = sum(cell.metadata.papermill["status"] == "pending" for cell in code)
    if not left:
        return ""
    cells = "code cell" if left == 1 else f"{left} code cells"
    return f"The notebook called sys.exit(), so its last {cells} did not run."


def _offer_no_upload(notebook: Any) -> None:
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if figure := output.get("data", {}).get(PLOTLY):
                figure["config"] = {**figure.get("config", {}), **PLOTLY_CONFIG}


def _add_heading(notebook: Any, values: Mapping[str, Any], warning: str) -> None:
    """Open the report with the warning and the given values, and fold the defaults' cells."""
    from nbformat.v4 import new_markdown_cell

    parts = [f"**{warning}**"] if warning else []
    if values:
        notebook.cells = [cell for cell in notebook.cells if _HEADING not in editions.tags(cell)]
        rows = [[name, json.dumps(value, ensure_ascii=False)] for name, value in values.items()]
        parts.append(Table(["Given for this run", "Value"], rows)._repr_html_())
        for cell in notebook.cells:
            if "parameters" in editions.tags(cell):
                cell.metadata.setdefault("jupyter", {})["source_hidden"] = True
    if parts:
        notebook.cells.insert(
            0, new_markdown_cell("\n\n".join(parts), metadata={"tags": [_HEADING]})
        )
