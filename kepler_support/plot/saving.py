"""Writes figures as PNG, PDF, HTML and CSV files, and keeps the record beside them true."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kepler_support.core import checks, files
from kepler_support.core.constants import PLOTLY_CONFIG
from kepler_support.core.notes import warn_of
from kepler_support.plot import curves, export, run_record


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
        record = run_record.beside(draft.parent)
        if record and (struck := [name for name in record["figures"] if name in figures]):
            record["figures"] = [name for name in record["figures"] if name not in struck]
            run_record.write(record, draft)
            warn_of([f"the run.json in {folder} no longer describes {', '.join(struck)}"])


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

    If figures of another run would stay in the folder, nothing is written.
    """
    checks.print_size(width_in, font_pt)
    scenarios = scenario if isinstance(scenario, Mapping) else {"": scenario}
    record = run_record.of(scenarios, seed, {"width_in": width_in, "font_pt": font_pt})
    with files.replacing(Path(folder)) as draft:
        old = run_record.beside(draft.parent) or {"figures": []}
        staying = [
            name
            for name in old["figures"]
            if name not in figures and (draft.parent / f"{name}.png").exists()
        ]
        scenario_type = type(next(iter(scenarios.values())))
        if staying and (difference := run_record.difference(old, record, scenario_type)):
            raise ValueError(
                f"{folder} holds figures of another run, such as {staying[0]}: {difference}."
                " One run.json cannot describe both, so choose another folder"
            )
        _write(draft, figures, width_in, font_pt)
        run_record.write(record | {"figures": sorted([*staying, *figures])}, draft)


def _as_plotly(name: str, given: Any) -> Any:
    from plotly.basedatatypes import BaseFigure

    figure = getattr(given, "figure", given)  # a chart's method, or an explorer's present case
    figure = figure() if callable(figure) else figure
    if not isinstance(figure, BaseFigure):
        raise ValueError(
            f"{name} must be a chart, an Explorer or a plotly figure, not a {type(given).__name__}"
        )
    return figure


def _write(
    folder: Path, figures: Mapping[str, Any], width_in: float | None, font_pt: float | None
) -> None:
    from plotly.offline import get_plotlyjs

    from kepler_support.plot import static  # matplotlib is slow to import

    figures = {name: _as_plotly(name, given) for name, given in figures.items()}
    checks.print_size(width_in, font_pt)
    width_in = width_in or static.WIDTH_IN
    font_pt = font_pt or (static.FONT_PT if width_in >= 6 else 8)
    dpi = 150 if width_in >= static.WIDTH_IN else 300
    (folder / "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")
    with static.own_style(font_pt):
        for name, figure in figures.items():
            twin = static.draw(figure, width_in)
            export.rendered(twin, dpi).save(folder / f"{name}.png", dpi=(dpi, dpi))
            twin.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
            page = folder / f"{name}.html"
            figure.write_html(page, dict(PLOTLY_CONFIG), include_plotlyjs="directory", div_id=name)
            curves.write_csv(figure, folder / f"{name}.csv")
