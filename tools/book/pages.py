"""Turns a notebook into a page: figures that zoom and play, and presets in place of sliders."""

import json
from pathlib import Path
from typing import Any

from nbformat.v4 import new_code_cell, new_output

from kepler_support.cli import editions, report, runner, widget_snapshots

_CASES = "application/vnd.kepler-ppp.cases+json"
_SHOW_CASES = f"""
import kepler_ppp
from IPython.display import display

kepler_ppp.plot.Explorer._ipython_display_ = lambda self: display(
    {{"{_CASES}": list(self.cases().items())}}, raw=True
)
"""


def page(path: Path, executed: bool) -> Any:
    notebook = runner.read(path)
    editions.remove_what_needs_a_keyboard(notebook)
    if executed:
        notebook.cells.insert(0, new_code_cell(_SHOW_CASES))
        notebook = runner.execute(notebook, path.stem, {}, timeout_s=1800)
        del notebook.cells[0]
        notebook.metadata.pop("widgets", None)
        report.drop_outputs(notebook, widget_snapshots.WIDGET)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            is_exercise = "exercise" in editions.tags(cell)
            cell.outputs = [] if is_exercise else [_for_the_web(one) for one in cell.outputs]
            is_folded = cell.metadata.get("jupyter", {}).get("source_hidden")
            cell.metadata = {"tags": ["hide-input"] if is_folded else []}
    return notebook


def _for_the_web(output: Any) -> Any:
    data = output.get("data", {})
    if widget_snapshots.PLOTLY in data:
        cases = [["", [data[widget_snapshots.PLOTLY], ""]]]
    elif _CASES in data:
        cases = data[_CASES]
    else:
        return output
    return new_output("display_data", {"text/html": live_figure(cases)})


def live_figure(cases: list[Any]) -> str:
    """The HTML that book.js draws. Each case is [label, [plotly's JSON, a note]]."""
    text = json.dumps(cases, separators=(",", ":")).replace("<", "\\u003c")
    return f'<div class="kepler-figure"><script type="application/json">{text}</script></div>'
