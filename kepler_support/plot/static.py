"""Draws a plotly figure with matplotlib, so that PNG and PDF need no browser."""

import html
import math
import textwrap
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib import rcParams, style
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

WIDTH_IN, FONT_PT = 8.6, 10
_PIXELS_PER_INCH = 100  # of plotly's heights
_LETTER_WIDTH = 0.56  # of the font's size, on average
_ROOM_FOR_A_LEGEND = 80  # letters across a figure, for its legend to stand beside the axes
_ROOM_FOR_A_PANEL = 30


def own_style(font_pt: float = FONT_PT) -> AbstractContextManager[None]:
    """Draw and write within this, so that a user's matplotlibrc changes nothing."""
    return style.context(["default", {"font.size": font_pt, "pdf.fonttype": 42}])  # no Type 3


def _letters(width_in: float) -> int:
    """How many fit into a line."""
    return int(72 * width_in / (_LETTER_WIDTH * rcParams["font.size"]))


def _wrapped(text: str | None, letters: int) -> str:
    return "\n".join(textwrap.fill(line, letters) for line in _plain(text).splitlines())


def _plain(text: str | None) -> str:
    return html.unescape((text or "").replace("<br>", "\n")).replace("$", r"\$")


def _style(trace: Any) -> dict[str, Any]:
    mode = trace.mode or "lines"
    return {
        "color": trace.line.color or trace.marker.color,
        "linestyle": ("--" if trace.line.dash else "-") if "lines" in mode else "none",
        "linewidth": 0.75 * (trace.line.width or 2),
        "marker": "o" if "markers" in mode else "",
        "markersize": 0.75 * (trace.marker.size or 6),
        "markeredgewidth": 0,
        "solid_capstyle": "butt" if (trace.line.width or 2) > 3 else None,  # as a bar
        "alpha": trace.opacity,
    }


def _scatter(axes: Any, trace: Any) -> Any:
    if trace.fill is None:
        steps = "steps-post" if trace.line.shape == "hv" else "default"
        return axes.plot(trace.x, trace.y, drawstyle=steps, **_style(trace))[0]
    if trace.fill != "toself":
        raise ValueError(f"cannot export a trace with fill={trace.fill!r}; only 'toself' is known")
    points = np.column_stack([trace.x, trace.y]).astype(float)
    pieces = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
    outlines = [piece[np.isfinite(piece[:, 0])] for piece in pieces]
    # `axes.fill` finds an outline's extent corner by corner, which takes longer than all the rest.
    shade = PolyCollection(outlines, color=trace.fillcolor, alpha=trace.opacity, linewidth=0)
    axes.add_collection(shade)
    axes.autoscale_view()
    return shade


def _bar(axes: Any, trace: Any) -> Any:
    if trace.orientation == "h":
        return axes.barh(trace.y, trace.x, trace.width or 0.8, color=trace.marker.color)
    return axes.bar(trace.x, trace.y, trace.width or 0.8, color=trace.marker.color)


def _heatmap(axes: Any, trace: Any) -> Any:
    colors = LinearSegmentedColormap.from_list("", list(trace.colorscale))
    mesh = axes.pcolormesh(trace.x, trace.y, trace.z, cmap=colors, vmin=trace.zmin, vmax=trace.zmax)
    axes.figure.colorbar(mesh, ax=axes, label=_plain(trace.colorbar.title.text), shrink=0.85)
    return mesh


def _polar(axes: Any, trace: Any) -> Any:
    return axes.plot(np.radians(trace.theta), trace.r, **_style(trace))[0]


def _space(axes: Any, trace: Any) -> Any:
    return axes.plot(trace.x, trace.y, trace.z, **_style(trace))[0]


_PAINTERS = {
    "scatter": _scatter, "bar": _bar, "heatmap": _heatmap, "scatterpolar": _polar,
    "scatter3d": _space,
}  # fmt: skip


def _frame(axes: Any, layout: Any, suffix: str, letters: int) -> None:
    """Labels, ranges and rules of one pair of Cartesian axes, in a figure so many letters wide."""
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    for name in "xy":
        given, drawn = layout[f"{name}axis{suffix}"], getattr(axes, f"{name}axis")
        log = given.type == "log"
        axes.set(**{f"{name}label": _wrapped(given.title.text, letters - 10)})
        if log:
            axes.set(**{f"{name}scale": "log"})
            drawn.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            drawn.set_minor_formatter(NullFormatter())
            if np.ptp(given.range or np.log10(drawn.get_view_interval())) < 3:
                drawn.set_major_locator(LogLocator(subs=(1, 2, 5)))
        if given.tickvals is not None:
            labels = [_wrapped(text, max(letters // 3, 12)) for text in given.ticktext]
            drawn.set_ticks(given.tickvals, labels, rotation=-(given.tickangle or 0))
        if given.range:
            axes.set(**{f"{name}lim": 10.0 ** np.array(given.range) if log else given.range})
        if given.showgrid is not False:
            drawn.grid(color="#E6E6E6")
    if layout[f"yaxis{suffix}"].scaleanchor:
        axes.set_aspect("equal")
    for note in layout.annotations:
        if note.xref == f"x{suffix} domain":
            axes.set_title(_plain(note.text), fontsize="medium")
    for rule in layout.shapes:
        look = {"color": rule.line.color, "linewidth": 0.7, "linestyle": "--"}
        words = {"textcoords": "offset points", "fontsize": "medium", "color": rule.line.color}
        text = _plain(rule.label.text)
        if rule.yref == f"y{suffix}":
            axes.axhline(rule.y0, **look)
            place = axes.get_yaxis_transform()
            axes.annotate(text, (1, rule.y0), (-2, 3), place, ha="right", **words)
        elif rule.xref == f"x{suffix}":
            axes.axvline(rule.x0, **look)
            axes.annotate(
                text, (rule.x0, 1), (3, -2), axes.get_xaxis_transform(), va="top", **words
            )


def _frame_sky(axes: Any, polar: Any) -> None:
    axes.set_theta_zero_location("E", offset=polar.angularaxis.rotation or 0)
    axes.set_theta_direction(-1 if polar.angularaxis.direction == "clockwise" else 1)
    axes.set_thetagrids(polar.angularaxis.tickvals, polar.angularaxis.ticktext)
    axes.set_rlim(*polar.radialaxis.range)
    axes.set_rgrids(polar.radialaxis.tickvals, polar.radialaxis.ticktext)


def _fix_margins(twin: Figure) -> None:
    """Room for ticks of six characters, one line of labels and titles, and a narrow legend."""
    width_in, height_in = twin.get_size_inches()
    twin.subplots_adjust(
        left=0.95 / width_in, right=1 - 1.1 / width_in, bottom=0.55 / height_in,
        top=1 - 0.35 / height_in, wspace=0.36, hspace=0.42,
    )  # fmt: skip


def _grid(layout: Any, letters: int) -> tuple[int, int]:
    """Rows and columns of panels. Those that have no room side by side are stacked."""
    rows, columns = layout.grid.rows or 1, layout.grid.columns or 1
    return (rows, columns) if letters >= _ROOM_FOR_A_PANEL * columns else (rows * columns, 1)


def _height_in(layout: Any, width_in: float, rows: int) -> float:
    """Half of the height goes with the width, and half with the text, which needs its room."""
    stacked = rows > (layout.grid.rows or 1)
    usual_in = (130 + 230 * rows if stacked else layout.height or 450) / _PIXELS_PER_INCH
    return float(usual_in * (width_in / WIDTH_IN + rcParams["font.size"] / FONT_PT) / 2)


def _add_legend(twin: Figure, entries: dict[str, Any], letters: int) -> None:
    """Beside the axes, or under them, where the figure grows to hold it."""
    look: dict[str, Any] = {"loc": "outside right center", "ncols": 1 + len(entries) // 18}
    if letters < _ROOM_FOR_A_LEGEND:
        columns = max(1, letters // (max(map(len, entries)) + 6))
        look = {"loc": "outside lower center", "ncols": columns, "columnspacing": 1}
        lines = math.ceil(len(entries) / columns)
        twin.set_figheight(twin.get_figheight() + 1.6 * lines * rcParams["font.size"] / 72)
    key = twin.legend(
        list(entries.values()), list(entries), frameon=False, handlelength=1.5, **look
    )
    for line in key.get_lines():
        line.set(markersize=5, alpha=1)


def draw(figure: Any, fitted: bool = True, width_in: float = WIDTH_IN) -> Figure:
    """The matplotlib twin of a `plotly.graph_objects.Figure`.

    Margins that are `fitted` to the labels take as long as the drawing itself.
    """
    kinds = {trace.type for trace in figure.data}
    if unknown := kinds - _PAINTERS.keys():
        raise ValueError(
            f"cannot export a {min(unknown)} trace; the known kinds are {', '.join(_PAINTERS)}"
        )
    layout, letters = figure.layout, _letters(width_in)
    rows, columns = _grid(layout, letters)
    size_in = width_in, _height_in(layout, width_in, rows)
    twin = Figure(size_in, layout="constrained" if fitted else None)
    if not fitted:
        _fix_margins(twin)
    enlarged = 1.15 if letters >= _ROOM_FOR_A_LEGEND else 1
    title = _wrapped(layout.title.text, int(letters / enlarged))
    twin.suptitle(title, fontsize=enlarged * rcParams["font.size"])
    projection = "3d" if "scatter3d" in kinds else "polar" if "scatterpolar" in kinds else None
    panels: dict[str, Any] = {}
    legend: dict[str, Any] = {}
    for trace in figure.data:
        suffix = "" if projection else (trace.xaxis or "x")[1:]
        if suffix not in panels:
            place = rows, columns, int(suffix or 1)
            panels[suffix] = twin.add_subplot(*place, projection=projection)
        handle = _PAINTERS[trace.type](panels[suffix], trace)
        if trace.name and trace.showlegend is not False:
            legend[_plain(trace.name)] = handle
    for suffix, axes in panels.items():
        if projection == "3d":
            axes.set(**{f"{a}label": _plain(layout.scene[f"{a}axis"].title.text) for a in "xyz"})
            axes.set_aspect("equal")
        elif projection == "polar":
            _frame_sky(axes, layout.polar)
        else:
            _frame(axes, layout, suffix, letters)
    if legend:
        _add_legend(twin, legend, letters)
    return twin
