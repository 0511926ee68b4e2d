"""Writes figures as PNG, PDF, HTML and CSV files, and keeps the record beside them true."""

import html
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kepler_support.core import checks, files
from kepler_support.core.constants import PLOTLY_CONFIG
from kepler_support.core.notes import warn_of
from kepler_support.plot import csv_export, notebook_output, run_record
from kepler_support.plot.headings import SOFT_BREAK

# A title of `headings.LETTERS_ACROSS` needs this width. A phone scrolls the page.
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1"></head>
<body style="min-width:700px">{figure}</body></html>
"""


def save(
    folder: files.FilePath,
    *,
    width_in: float | None = None,
    font_pt: float | None = None,
    **figures: Any,
) -> None:
    """Write each figure into a `folder`, as NAME.png, NAME.pdf, NAME.html and NAME.csv.

    **figures: by NAME, as in `save("out", errors=chart)`. Each is a chart, an `Explorer` or a
        plotly figure of scatter, bar, heatmap, polar or 3-D scatter traces.
    width_in: of the PNG and the PDF, from 2 to 40; 8.6 by default, and 3.5 is a journal's column.
    font_pt: of their text; 10 by default, or 8 below 6 inches.

    The pages work offline. They share one `plotly.min.js`, which is written beside them. A figure
    that replaces one of `save_run` is struck from the folder's `run.json`, with a warning.
    """
    if not isinstance(folder, str | os.PathLike):
        raise ValueError(
            'save takes a folder, and then each figure by its name: save("out", errors=chart)'
        )
    with files.replacing(Path(folder)) as draft:
        _write(draft, figures, width_in, font_pt)
        notes = run_record.update(draft, figures, None)
    warn_of(notes)


def save_run(
    folder: files.FilePath,
    scenario: Any,
    seed: int,
    figures: Mapping[str, Any],
    *,
    width_in: float | None = None,
    font_pt: float | None = None,
) -> None:
    """Write `figures`, a dict by name, into a `folder` as `save` does, and `run.json` beside them.

    scenario, seed: of the run; for several cases, a dict of scenarios by name. The file records
        them, the figures' names, and the versions of the libraries.
    width_in, font_pt: as in `save`.

    Figures of another run that stay in the folder are struck from the record, with a warning.
    """
    checks.print_size(width_in, font_pt)
    scenarios = scenario if isinstance(scenario, Mapping) else {"": scenario}
    record = run_record.of(scenarios, seed, {"width_in": width_in, "font_pt": font_pt})
    with files.replacing(Path(folder)) as draft:
        _write(draft, figures, width_in, font_pt)
        notes = run_record.update(draft, figures, record)
    warn_of(notes)


def _as_plotly(name: str, given: Any) -> Any:
    from plotly.basedatatypes import BaseFigure

    figure = getattr(given, "figure", given)  # a chart's method, or an explorer's present case
    figure = figure() if callable(figure) else figure
    if not isinstance(figure, BaseFigure):
        raise ValueError(
            f"{name} must be a chart, an Explorer or a plotly figure, not a {type(given).__name__}"
        )
    return figure


def _page(name: str, figure: Any) -> str:
    heading = (figure.layout.title.text or "").replace(SOFT_BREAK, " ").split("<br>")[0]
    look = {"include_plotlyjs": "directory", "full_html": False, "div_id": name}
    body = figure.to_html(dict(PLOTLY_CONFIG), **look)
    return _PAGE.format(title=html.escape(html.unescape(heading) or name), figure=body)


def _write(
    folder: Path, figures: Mapping[str, Any], width_in: float | None, font_pt: float | None
) -> None:
    from plotly.offline import get_plotlyjs

    from kepler_support.plot import mpl_export

    figures = {name: _as_plotly(name, given) for name, given in figures.items()}
    checks.print_size(width_in, font_pt)
    width_in = width_in or mpl_export.WIDTH_IN
    font_pt = font_pt or (mpl_export.FONT_PT if width_in >= 6 else 8)
    dpi = 150 if width_in >= mpl_export.WIDTH_IN else 300
    (folder / "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")
    with mpl_export.own_style(font_pt):
        for name, figure in figures.items():
            twin = mpl_export.draw(figure, width_in)
            notebook_output.rendered(twin, dpi).save(folder / f"{name}.png", dpi=(dpi, dpi))
            twin.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
            (folder / f"{name}.html").write_text(_page(name, figure), encoding="utf-8")
            csv_export.write_csv(figure, folder / f"{name}.csv")
