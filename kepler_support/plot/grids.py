"""Several charts as one figure: panels, and cases side by side."""

import copy
import math
import re
from collections.abc import Iterable, Mapping

from kepler_support.plot import axes, headings
from kepler_support.plot.axes import Spec
from kepler_support.plot.charts import Chart, Picture
from kepler_support.plot.headings import plain_text


class _Grid(Picture):
    def __init__(self, title: str, charts: Mapping[int, Chart], columns: int) -> None:
        """charts: by their places, which count from 0 along the rows."""
        rows = math.ceil((max(charts, default=0) + 1) / columns)
        super().__init__(title, 440 if rows == 1 else 130 + 230 * rows)
        self.charts, self.columns = list(charts.values()), columns
        grid = {"rows": rows, "columns": columns, "pattern": "independent", "ygap": 0.36}
        grid["xgap"] = 0.22 if columns < 3 else 0.35  # a share of a panel, which must hold a label
        self._layout |= {"grid": grid, "shapes": [], "annotations": [], "barmode": "overlay"}
        for place, chart in charts.items():
            self._add(chart, _suffix(place))

    def _add(self, chart: Chart, suffix: str) -> None:
        x, y, layout = f"x{suffix}", f"y{suffix}", chart._draft()["layout"]
        for name in chart._colors:
            self._color(name)
        for trace in chart._traces:
            self._traces.append(self._recolored(trace) | {"xaxis": x, "yaxis": y})
        anchor = {"scaleanchor": x} if "scaleanchor" in layout["yaxis"] else {}
        self._layout[f"xaxis{suffix}"] = layout["xaxis"]
        self._layout[f"yaxis{suffix}"] = layout["yaxis"] | anchor
        for shape in layout.get("shapes", []):
            refs = {"xref": x + shape["xref"][1:], "yref": y + shape["yref"][1:]}
            self._layout["shapes"].append(shape | refs)
        self._layout["annotations"].append(
            {"text": plain_text(chart.title), "showarrow": False, "x": 0.5, "y": 1}
            | {"xref": f"{x} domain", "yref": f"{y} domain", "yanchor": "bottom"}
        )

    def _recolored(self, trace: Spec) -> Spec:
        if not trace.get("color_of"):
            return trace
        color = self._color(trace["color_of"])
        parts = {part: trace[part] | {"color": color} for part in {"line", "marker"} & trace.keys()}
        return trace | parts | ({"fillcolor": color} if "fillcolor" in trace else {})


def _suffix(place: int) -> str:
    return str(place + 1) if place else ""


def panels(title: str, *charts: Chart, columns: int = 1) -> Picture:
    """Returns several `charts` as one figure, with one legend and one colour for each name.

    title, columns: the heading, and how many stand side by side.

    A figure that is a column of panels, such as a budget's, takes the place of one chart.
    """
    stacks = [_column(f"panel {i + 1}", chart) for i, chart in enumerate(charts)]
    depth, placed = max(map(len, stacks), default=0), {}
    for i, (figure, stack) in enumerate(zip(charts, stacks, strict=True)):
        stack[0].title = "\n".join(filter(None, [figure.title, stack[0].title]))
        for level, chart in enumerate(stack):
            placed[(i // columns * depth + level) * columns + i % columns] = chart
    names = [chart.title for chart in charts]
    if len(set(names)) < len(names):
        names = [f"Panel {i + 1}" for i in range(len(names))]
    return _Grid(title, placed, columns).caption(_caption("All panels", names, charts))


def side_by_side(figures: Mapping[str, Picture]) -> Picture:
    """Returns one figure with a column for each case, under its name. A row shares its axes.

    figures: by the case's name, the same figure of each: a `Chart`, or a column of `panels`. One
        case with an empty name is returned as it is.

    The lines that all their titles share become the heading, and the others stand under the names.

    >>> line = kp.plot.Chart("A line").lines([0, 1], [0, 1])
    >>> kp.plot.side_by_side({"Kepler": line, "GPS": line})
    <Figure: A line>
    """
    if not (isinstance(figures, Mapping) and figures):
        raise ValueError("figures must be a dict from the cases' names to their charts")
    if list(figures) == [""]:
        return figures[""]
    columns = {
        str(name): _column(f"the figure of {name!r}", figure) for name, figure in figures.items()
    }
    titles = [figure.title.split("\n") for figure in figures.values()]
    shared = [line for line in titles[0] if all(line in title for title in titles)]
    remarks = ["\n".join(line for line in title if line not in shared) for title in titles]

    names, count = list(columns), len(columns)
    rows = _rows(list(columns.values()))
    charts = {count * r + c: row[c] for r, row in enumerate(rows) for c in sorted(row)}
    whole = _Grid("\n".join(shared), charts, count)
    whole._layout["meta"] = {"panels": {}}
    for (place, chart), note in zip(charts.items(), whole._layout["annotations"], strict=True):
        r, c = divmod(place, count)
        is_on_top = not any(c in above for above in rows[:r])
        facts = {"case": names[c], "title": chart.title, "remark": remarks[c] if is_on_top else ""}
        facts = {key: plain_text(words) for key, words in facts.items()}
        whole._layout["meta"]["panels"][str(place + 1)] = facts | {"y_label": _y_label(chart)}
        if is_on_top:
            letters = headings.LETTERS_ACROSS // count
            name = f"<b>{headings.wrapped(names[c], letters - 2)}</b>"
            parts = name, headings.wrapped(remarks[c], letters), note["text"]
            note["text"] = "<br>".join(filter(None, parts))
    for r, row in enumerate(rows):
        _share_axes(whole, [count * r + c for c in sorted(row)])
    return whole.caption(_caption("All cases", names, figures.values()))


def _caption(everyone: str, names: list[str], figures: Iterable[Picture]) -> str:
    """The figures' captions as one. A phrase that they all have is said once."""
    phrases = [re.split("; |, but: ", figure._caption) for figure in figures]
    first = phrases[0] if phrases else []
    shared = [phrase for phrase in first if all(phrase in own for own in phrases)]
    own = [[phrase for phrase in of_one if phrase not in shared] for of_one in phrases]
    if not any(own):
        return "; ".join(shared)
    lines = zip([everyone, *names], [shared, *own], strict=True)
    return "\n".join(f"{name}: {'; '.join(parts)}" for name, parts in lines if any(parts))


def _column(what: str, figure: Picture) -> list[Chart]:
    """Copies of the figure's charts from the top, without the figure's own title."""
    if isinstance(figure, Chart):
        untitled = copy.copy(figure)
        untitled.title = ""
        return [untitled]
    if not (isinstance(figure, _Grid) and figure.columns == 1):
        raise ValueError(f"{what} must be a Chart, or panels in one column")
    return list(map(copy.copy, figure.charts))


def _y_label(chart: Chart) -> str:
    return str(chart._layout["yaxis"]["title"]["text"])


def _rows(columns: list[list[Chart]]) -> list[dict[int, Chart]]:
    """Each row's charts by column. One joins the row that has its label, or the first free one."""
    rows: list[dict[int, Chart]] = [{} for _ in max(columns, key=len)]
    for c in sorted(range(len(columns)), key=lambda c: -len(columns[c])):
        unplaced = []
        for chart in columns[c]:
            free = (row for row in rows if c not in row)
            if alike := [row for row in free if _y_label(chart) in map(_y_label, row.values())]:
                alike[0][c] = chart
            else:
                unplaced.append(chart)
        for chart in unplaced:
            next(row for row in rows if c not in row)[c] = chart
    return rows


def _share_axes(whole: _Grid, places: list[int]) -> None:
    """Give one range to those panels of a row whose axes are alike, so that they zoom together."""
    figure, layout = whole._draft(), whole._layout
    for letter in "xy":
        alike: dict[tuple[str, ...], list[str]] = {}
        for name in (f"{letter}axis{_suffix(place)}" for place in places):
            alike.setdefault(_scale(layout[name]), []).append(name)
        for first, *others in alike.values():
            spans = [axes.span(figure, name) for name in (first, *others)]
            layout[first] = axes.holding(layout[first], spans)
            for name in others:
                matches = {"matches": first.replace("axis", "")}
                layout[name] = axes.holding(layout[name], spans) | matches
    upright = {place: layout[f"yaxis{_suffix(place)}"] for place in places}
    for place, axis in upright.items():
        left = upright.get(place - 1)
        if left and left["title"] == axis["title"] and _scale(left) == _scale(axis):
            unlabelled = {"title": {"text": ""}, "showticklabels": False}
            layout[f"yaxis{_suffix(place)}"] = axis | unlabelled


def _scale(axis: Spec) -> tuple[str, ...]:
    """Linear or logarithmic, and the names of its rows if it has any."""
    return axis["type"], *axis.get("ticktext", ())
