"""What a notebook's kernel does for `run`, after each cell."""

import json
import sys
from pathlib import Path
from typing import Any


def watch(shell: Any, note: str) -> None:
    """After each cell, refresh its figure widgets, and write to `note` which file it missed."""

    def after_cell(result: Any) -> None:
        _refresh_figure_widgets()
        if error := result.error_in_exec:
            Path(note).write_text(_missing_file(error), encoding="utf-8")

    shell.events.register("post_run_cell", after_cell)


def _missing_file(error: BaseException | None) -> str:
    while error and not isinstance(error, FileNotFoundError):
        error = error.__cause__ or error.__context__
    if not isinstance(error, FileNotFoundError):
        return ""
    return str(error.filename or str(error).removesuffix(" not found."))  # numpy's has only words


def _refresh_figure_widgets() -> None:
    """Send each plotly widget's present data, for its own state is that of its last showing."""
    if "plotly.basewidget" not in sys.modules:
        return
    from plotly.utils import PlotlyJSONEncoder

    kind = sys.modules["plotly.basewidget"].BaseFigureWidget
    for widget in list(sys.modules["ipywidgets.widgets.widget"]._instances.values()):
        if isinstance(widget, kind):
            text = json.dumps([widget.data, widget.layout], cls=PlotlyJSONEncoder)
            data, layout = json.loads(text)
            state = {"kepler_figure": {"data": data, "layout": layout}}
            widget.comm.send({"method": "update", "state": state, "buffer_paths": []})
