"""The numbers behind a figure, as rows of a CSV file."""

import csv
import html
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from kepler_support.core.tables import csv_text

BY_LABEL = "by label"  # as a trace's `meta`: its y counts the labelled rows of a chart
_COLUMNS = ("panel", "x_label", "y_label", "name", "kind", "curve", "x", "y", "z")


def has_cases(layout: Any) -> bool:
    return isinstance(layout.meta, dict) and "panels" in layout.meta


def about_panel(layout: Any, suffix: str) -> dict[str, str]:
    """A panel's title and upright label, and with `side_by_side` also its case's name."""
    if has_cases(layout):
        return dict(layout.meta["panels"][suffix or "1"])
    titles = [note.text or "" for note in layout.annotations if note.xref == f"x{suffix} domain"]
    return {"title": "".join(titles), "y_label": layout[f"yaxis{suffix}"].title.text}


def write_csv(figure: Any, path: Path) -> None:
    """A row for each point that is drawn. `curve` numbers the unbroken pieces."""
    layout = figure.layout
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*_COLUMNS, "case"] if has_cases(layout) else _COLUMNS)
        count = 0
        for trace in figure.data:
            labels = [_text(words) for words in (*_labels(layout, trace), trace.name)]
            case = (
                [_text(about_panel(layout, trace.xaxis[1:])["case"])] if has_cases(layout) else []
            )
            for kind, points in _pieces(layout, trace):
                count += 1
                end = [""] * (3 - len(points[0])) + case
                writer.writerows([*labels, kind, count, *point, *end] for point in points)


def _text(words: Any) -> str:
    return csv_text(html.unescape(str(words or "").replace("<br>", " ")))


def _labels(layout: Any, trace: Any) -> tuple[str, str, str]:
    if trace.type == "scatterpolar":
        return "", "Azimuth (°)", "Elevation (°)"
    if trace.type == "scatter3d":
        return "", layout.scene.xaxis.title.text, layout.scene.yaxis.title.text
    suffix = (trace.xaxis or "x")[1:]
    panel = about_panel(layout, suffix)
    return panel["title"], layout[f"xaxis{suffix}"].title.text, panel["y_label"]


def _pieces(layout: Any, trace: Any) -> Iterator[tuple[str, list[list[str]]]]:
    if trace.type == "heatmap":
        x, y = np.meshgrid(trace.x, trace.y)
        yield "image", _digits(np.column_stack([x.ravel(), y.ravel(), np.ravel(trace.z)]))
    elif trace.type == "bar":
        named = _row_labels(layout, trace)
        places = [named[round(y)] for y in trace.y] if named else trace.y
        yield "bar", [[_cell(x), _cell(y)] for x, y in zip(trace.x, places, strict=True)]
    else:
        axes = {"scatterpolar": ("theta", "r"), "scatter3d": "xyz"}.get(trace.type, "xy")
        points = np.column_stack([trace[axis] for axis in axes]).astype(float)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        for piece in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            if trace.type == "scatter" and trace.fill:  # out along one edge, back along the other
                low, high = np.array_split(points[piece], 2)
                yield "shade low", _digits(low)
                yield "shade high", _digits(high[::-1])
            elif trace.meta == BY_LABEL:
                named = _row_labels(layout, trace)
                yield "line", [[_cell(x), _cell(named[round(y)])] for x, y in points[piece]]
            else:
                yield "line", _digits(points[piece])


def _row_labels(layout: Any, trace: Any) -> Any:
    return layout[f"yaxis{(trace.yaxis or 'y')[1:]}"].ticktext


def _cell(value: Any) -> str:
    return _text(value) if isinstance(value, str) else f"{value:.7g}"


def _digits(points: Any) -> list[list[str]]:
    return [[f"{value:.7g}" for value in point] for point in points.tolist()]
