"""Draws a plotly figure with matplotlib, so that PNG and PDF need no browser."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib import rcParams, style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from kepler_support.plot import csv_export, mpl_layout
from kepler_support.plot.mpl_layout import Panel
from kepler_support.plot.mpl_text import em_in, plain, wrapped

WIDTH_IN, FONT_PT = 8.6, 10
_PIXELS_PER_INCH = 100  # of plotly's heights
_ROOM_FOR_A_PANEL_EM = 17
_ROOM_FOR_A_CASE_EM = 13  # cases share their upright labels
# Where a dashed line's label may stand, best first: how far along, and on which sides of that spot.
_BY_A_LEVEL = [(at, ha, va) for at, ha in ((1, "right"), (0, "left")) for va in ("bottom", "top")]
_BY_A_MARK = [(at, ha, va) for at, va in ((1, "top"), (0, "bottom")) for ha in ("left", "right")]
_AWAY_PT = {"left": 3, "right": -3, "bottom": 2, "top": -2}


def own_style(font_pt: float = FONT_PT) -> AbstractContextManager[None]:
    """Draw and write within this, so that a user's matplotlibrc changes nothing."""
    return style.context(["default", {"font.size": font_pt, "pdf.fonttype": 42}])  # no Type 3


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
    page = axes.figure
    bar = axes.inset_axes((1, 0, 1, 1))

    def beside(*_: Any) -> Any:
        frame, em = axes.get_position(), em_in() / page.get_figwidth()
        return frame.from_bounds(frame.x1 + em, frame.y0, em, frame.height)

    bar.set_axes_locator(beside)
    page.colorbar(mesh, cax=bar, label=plain(trace.colorbar.title.text))
    return mesh


def _polar(axes: Any, trace: Any) -> Any:
    return axes.plot(np.radians(trace.theta), trace.r, **_style(trace))[0]


def _space(axes: Any, trace: Any) -> Any:
    return axes.plot(trace.x, trace.y, trace.z, **_style(trace))[0]


_PAINTERS = {
    "scatter": _scatter, "bar": _bar, "heatmap": _heatmap, "scatterpolar": _polar,
    "scatter3d": _space,
}  # fmt: skip


def _frame(axes: Any, layout: Any, suffix: str, room_in: float) -> None:
    """Set the labels, ranges and rules of a pair of Cartesian axes that is `room_in` wide."""
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    for name in "xy":
        given, drawn = layout[f"{name}axis{suffix}"], getattr(axes, f"{name}axis")
        log = given.type == "log"
        axes.set(**{f"{name}label": plain(given.title.text)})
        if log:
            axes.set(**{f"{name}scale": "log"})
            drawn.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            drawn.set_minor_formatter(NullFormatter())
            if np.ptp(given.range or np.log10(drawn.get_view_interval())) < 3:
                drawn.set_major_locator(LogLocator(subs=(1, 2, 5)))
        if given.tickvals is not None:
            texts = given.tickvals if given.ticktext is None else given.ticktext
            room = max(0.4 * room_in, 7 * em_in())
            labels = [wrapped(plain(words), room) for words in texts]
            drawn.set_ticks(given.tickvals, labels, rotation=-(given.tickangle or 0))
        if given.range:
            axes.set(**{f"{name}lim": 10.0 ** np.array(given.range) if log else given.range})
        if given.showgrid is not False:
            drawn.grid(color="#E6E6E6")
    if layout[f"yaxis{suffix}"].scaleanchor:
        axes.set_aspect("equal")
    for rule in layout.shapes:
        look = {"color": rule.line.color, "linewidth": 0.7, "linestyle": "--"}
        if rule.yref == f"y{suffix}":
            axes.axhline(rule.y0, **look)
        elif rule.xref == f"x{suffix}":
            axes.axvline(rule.x0, **look)
    for note in layout.annotations:  # those that users add to a plotly figure; ours are titles
        if note.text and (note.xref or "x") in (f"x{suffix}", f"paper{suffix}"):
            systems = ["axes fraction" if r == "paper" else "data" for r in (note.xref, note.yref)]
            spot = note.x or 0, note.y or 0
            axes.annotate(plain(note.text), spot, xycoords=tuple(systems), ha="center")


def _label_rules(axes: Any, layout: Any, suffix: str) -> None:
    """Label the dashed lines that are in view, each at the spot where most of it can be read."""
    axes.apply_aspect()
    frame = axes.get_window_extent().padded(1)
    taken: list[Any] = []

    def crowding(label: Any) -> tuple[float, int]:
        box = label.get_window_extent()
        jutting = Bbox.union([box, frame]).size - frame.size
        return round(jutting.sum()), box.count_overlaps(taken)

    for rule in layout.shapes:
        if rule.yref == f"y{suffix}":
            spots = [((at, rule.y0), ha, va) for at, ha, va in _BY_A_LEVEL]
            transform = axes.get_yaxis_transform()
        elif rule.xref == f"x{suffix}":
            spots = [((rule.x0, at), ha, va) for at, ha, va in _BY_A_MARK]
            transform = axes.get_xaxis_transform()
        else:
            continue
        x, y = transform.transform(spots[0][0])
        if not (rule.label.text and frame.contains(x, y)):
            continue
        room_in = max(x - frame.x0, frame.x1 - x) / axes.figure.dpi - 0.5 * em_in()
        words = wrapped(plain(rule.label.text), max(room_in, 4 * em_in()))
        look = {"textcoords": "offset points", "color": rule.line.color, "annotation_clip": False}
        labels = [
            axes.annotate(
                words, spot, (_AWAY_PT[ha], _AWAY_PT[va]), transform, ha=ha, va=va, **look
            )
            for spot, ha, va in spots
        ]
        best, *others = sorted(labels, key=crowding)
        taken.append(best.get_window_extent())
        for label in others:
            label.remove()


def _frame_sky(axes: Any, polar: Any) -> None:
    axes.set_theta_zero_location("E", offset=polar.angularaxis.rotation or 0)
    axes.set_theta_direction(-1 if polar.angularaxis.direction == "clockwise" else 1)
    axes.set_thetagrids(polar.angularaxis.tickvals, polar.angularaxis.ticktext)
    axes.set_rlim(*polar.radialaxis.range)
    axes.set_rgrids(polar.radialaxis.tickvals, polar.radialaxis.ticktext)


def _places(layout: Any, width_in: float) -> list[tuple[int, int]]:
    """The row and the column of each panel. Those that have no room side by side are stacked."""
    rows, columns = layout.grid.rows or 1, layout.grid.columns or 1
    places = [divmod(i, columns) for i in range(rows * columns)]
    width_em = width_in / em_in()
    if not csv_export.has_cases(layout):
        has_room = width_em >= _ROOM_FOR_A_PANEL_EM * columns
        return places if has_room else [(i, 0) for i in range(rows * columns)]
    tiers = math.ceil(columns / max(width_em // _ROOM_FOR_A_CASE_EM, 1))
    across = math.ceil(columns / tiers)
    return [(column // across * rows + row, column % across) for row, column in places]


def _row_in(layout: Any, width_in: float, rows: int) -> float:
    """A panel's height. Half of it goes with the width, and half with the text."""
    is_stacked = rows > (layout.grid.rows or 1)
    above_px = max((layout.margin.t or 0) - 80, 0)  # a long heading adds to the height by itself
    usual_px = 130 + 230 * rows if is_stacked else (layout.height or 450) - above_px
    row_px = (usual_px - 45) / rows - 62
    scale = (width_in / WIDTH_IN + rcParams["font.size"] / FONT_PT) / 2
    return float(scale * row_px / _PIXELS_PER_INCH)


def _name_cases(panels: dict[str, Panel], layout: Any) -> None:
    """Put a case's name over its first panel, and an upright label once for equal panels."""
    named = set()
    for suffix, panel in sorted(panels.items(), key=lambda item: int(item[0] or 1)):
        facts = csv_export.about_panel(layout, suffix)
        panel.title = plain("<br>".join(filter(None, [facts["remark"], facts["title"]])))
        if facts["case"] not in named:
            panel.case = plain(facts["case"])
            named.add(facts["case"])
        is_repeated = panel.column > 0 and layout[f"yaxis{suffix}"].showticklabels is False
        panel.axes.set_ylabel("" if is_repeated else plain(facts["y_label"]))
        panel.axes.tick_params(labelleft=not is_repeated)


def draw(figure: Any, width_in: float = WIDTH_IN) -> Figure:
    """The matplotlib twin of a `plotly.graph_objects.Figure`."""
    kinds = {trace.type for trace in figure.data}
    if unknown := kinds - _PAINTERS.keys():
        raise ValueError(
            f"cannot export a {min(unknown)} trace; the known kinds are {', '.join(_PAINTERS)}"
        )
    layout, twin = figure.layout, Figure((width_in, width_in))
    FigureCanvasAgg(twin)  # to measure text with
    places = _places(layout, width_in)
    rows, columns = 1 + np.max(places, axis=0)
    projection = "3d" if "scatter3d" in kinds else "polar" if "scatterpolar" in kinds else None
    panels: dict[str, Panel] = {}
    legend: dict[str, Any] = {}
    suffixes = ["" if projection else (trace.xaxis or "x")[1:] for trace in figure.data]
    # A panel without a trace still has its labels.
    labelled = [name[5:] for name in layout if name.startswith("xaxis") and layout[name].title.text]
    for suffix in dict.fromkeys(suffixes + labelled):
        if int(suffix or 1) > len(places):
            raise ValueError("cannot export subplots but those of kp.plot.panels")
        axes = twin.add_axes((0, 0, 1, 1), projection=projection)
        panels[suffix] = Panel(axes, *places[int(suffix or 1) - 1])
    for trace, suffix in zip(figure.data, suffixes, strict=True):
        handle = _PAINTERS[trace.type](panels[suffix].axes, trace)
        if trace.type == "heatmap":
            panels[suffix].color_bar = handle.colorbar.ax
        if trace.name and trace.showlegend is not False:
            legend[plain(trace.name)] = handle
    for suffix, panel in panels.items():
        if projection == "3d":
            labels = {f"{a}label": plain(layout.scene[f"{a}axis"].title.text) for a in "xyz"}
            panel.axes.set(**labels, aspect="equal")
        elif projection == "polar":
            _frame_sky(panel.axes, layout.polar)
        else:
            _frame(panel.axes, layout, suffix, width_in / columns)
            panel.title = plain(csv_export.about_panel(layout, suffix)["title"])
    if csv_export.has_cases(layout):
        _name_cases(panels, layout)
    heading = plain(layout.title.text), plain(layout.title.subtitle.text)
    row_in = _row_in(layout, width_in, rows)
    mpl_layout.arrange(twin, list(panels.values()), row_in, *heading, legend)
    for suffix, panel in panels.items():
        if panel.is_flat:
            _label_rules(panel.axes, layout, suffix)
    return twin
