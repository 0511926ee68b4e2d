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

from kepler_support.plot import curves, typesetting
from kepler_support.plot.lettering import em_in, plain, wrapped
from kepler_support.plot.typesetting import Panel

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
    """Labels, ranges and rules of one pair of Cartesian axes, which has so much of the width."""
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
            labels = [
                wrapped(plain(text), max(0.4 * room_in, 7 * em_in())) for text in given.ticktext
            ]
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


def _label_rules(axes: Any, layout: Any, suffix: str) -> None:
    """Each label takes the first spot by its line that is inside the axes, and still free."""
    axes.apply_aspect()
    frame = axes.get_window_extent().padded(1)
    taken: list[Any] = []
    for rule in layout.shapes:
        if rule.yref == f"y{suffix}":
            spots = [((at, rule.y0), ha, va) for at, ha, va in _BY_A_LEVEL]
            transform = axes.get_yaxis_transform()
        elif rule.xref == f"x{suffix}":
            spots = [((rule.x0, at), ha, va) for at, ha, va in _BY_A_MARK]
            transform = axes.get_xaxis_transform()
        else:
            continue
        for spot, ha, va in spots if rule.label.text else ():
            label = axes.annotate(
                plain(rule.label.text), spot, (_AWAY_PT[ha], _AWAY_PT[va]), transform,
                "offset points", ha=ha, va=va, color=rule.line.color, annotation_clip=False,
            )  # fmt: skip
            box = label.get_window_extent()
            if all(frame.contains(*xy) for xy in box.corners()) and not box.count_overlaps(taken):
                taken.append(box)
                break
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
    if not curves.has_cases(layout):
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
    """A case's name stands over its first panel, and an upright label once for equal panels."""
    named, labels = set(), {}
    for suffix, panel in sorted(panels.items(), key=lambda item: int(item[0] or 1)):
        facts = curves.about_panel(layout, suffix)
        panel.title = plain("<br>".join(filter(None, [facts["remark"], facts["title"]])))
        if facts["case"] not in named:
            panel.case = plain(facts["case"])
            named.add(facts["case"])
        labels[panel.row, panel.column] = facts["y_label"]
        is_repeated = labels.get((panel.row, panel.column - 1)) == facts["y_label"]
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
    for trace in figure.data:
        suffix = "" if projection else (trace.xaxis or "x")[1:]
        if suffix not in panels:
            if int(suffix or 1) > len(places):
                raise ValueError("cannot export subplots but those of kp.plot.panels")
            axes = twin.add_axes((0, 0, 1, 1), projection=projection)
            panels[suffix] = Panel(axes, *places[int(suffix or 1) - 1])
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
            panel.title = plain(curves.about_panel(layout, suffix)["title"])
    if curves.has_cases(layout):
        _name_cases(panels, layout)
    heading = plain(layout.title.text), plain(layout.title.subtitle.text)
    row_in = _row_in(layout, width_in, rows)
    typesetting.arrange(twin, list(panels.values()), row_in, *heading, legend)
    for suffix, panel in panels.items():
        if panel.is_flat:
            _label_rules(panel.axes, layout, suffix)
    return twin
