"""A figure as an `Explorer` shows it: over the starting case, on that case's axes."""

import textwrap

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.plot import axes
from kepler_support.plot.charts import Picture, Spec, is_band

_START = "starting case"
_MARGIN = 1.1  # a range is so much wider than its curves, at least
_HEIGHT = 466  # with the buttons and a line of text, this fits a screen 768 pixels high
_LETTERS_HIGH = 26  # how many letters of an axis's title fit beside all rows of panels together


def against(picture: Picture, start: Picture, moved: bool, fitted: bool = False) -> Spec:
    """The picture over the starting case, on axes from these two; if `fitted`, on its own."""
    now, before = picture._draft(), start._draft()
    layout = now["layout"] | {"height": _HEIGHT, "margin": {"l": 60, "r": 10, "b": 75}}
    # Below the axes, a legend can grow without moving them.
    layout["legend"] = layout["legend"] | {"orientation": "h", "yref": "container", "y": 0}
    layout["font"] = layout["font"] | {"size": 14}
    layout["title"] = layout["title"] | {"font": {"size": 14}}  # the browser makes room for it
    for name in [] if fitted else axes.names(layout):
        axis, frame = layout[name], axes.span(now, name)
        is_own = "ticktext" in axis or (name[0] == "x" and _is_time(axis))
        if frame and not is_own and _is_comparable(before, now, panel=name[5:]):
            frame = _doubled_or_halved(axes.span(before, name) or frame, frame)
        layout[name] = axes.holding(axis, [frame])

    curves = [trace for trace in before["data"] if moved and "line" in trace]
    panels = {panel for panel in map(_panel, curves) if _is_comparable(before, now, panel)}
    faint = [_faint(t, i == 0) for i, t in enumerate(t for t in curves if _panel(t) in panels)]
    if faint:
        layout["showlegend"] = True
    _make_room(layout)
    # Plotly reuses what it drew for a trace of the same id, and would leave a line on a shade.
    traces = [
        t | {"uid": f"t{i}{t.get('mode', '')}".replace("+", "")}
        for i, t in enumerate(faint + now["data"])
    ]
    return axes.finish({"data": traces, "layout": layout})


def _doubled_or_halved(start: list[float], present: list[float]) -> list[float]:
    """The `start`'s range, doubled or halved until the `present` one fills it, and moved to it."""
    if start[0] >= start[1] or present[0] >= present[1]:  # an axis that runs backward
        return present
    low, high = _scaled(present, 1 / _MARGIN)
    frame = _scaled(start, 2 ** np.ceil(np.log2((high - low) / (start[1] - start[0]))))
    return list(frame + np.clip(0, high - frame[1], low - frame[0]))


def _scaled(span: list[float], factor: float) -> Array:
    """The span scaled about zero, or about its middle if it does not reach zero."""
    fixed = 0 if span[0] <= 0 <= span[1] else np.mean(span)
    return np.asarray(fixed + factor * (np.array(span) - fixed))


def _is_time(axis: Spec) -> bool:
    return bool(axis["title"]["text"].startswith("Time"))


def _panel(trace: Spec) -> str:
    return str(trace.get("xaxis", "x")[1:])


def _is_comparable(one: Spec, other: Spec, panel: str) -> bool:
    """Whether both have this panel, with the same quantities and bands, from the same time on."""
    x, y = f"xaxis{panel}", f"yaxis{panel}"
    if x not in one["layout"] or x not in other["layout"]:  # the sky has no such axes
        return not axes.names(one["layout"]) and not axes.names(other["layout"])
    for name in x, y:
        if any(one["layout"][name][key] != other["layout"][name][key] for key in ("type", "title")):
            return False
    bands, other_bands = (
        {trace["name"] for trace in axes.traces_on(figure, x) if is_band(trace["name"])}
        for figure in (one, other)
    )
    if bands and other_bands and not bands & other_bands:
        return False
    axis = one["layout"][x]
    is_free_time = _is_time(axis) and axis["autorange"]
    return not is_free_time or axis["type"] == "log" or _begin_together(one, other, x)


def _begin_together(one: Spec, other: Spec, name: str) -> bool:
    """Whether the curves on this axis begin together, to within a tenth of the shorter span."""
    times = []
    for figure in one, other:
        drawn = np.concatenate([[], *(trace["x"] for trace in axes.traces_on(figure, name))])
        times.append(drawn[np.isfinite(drawn)])
    if not all(map(len, times)):
        return True
    return bool(abs(times[0].min() - times[1].min()) <= 0.1 * min(map(np.ptp, times)))


def _faint(trace: Spec, in_legend: bool) -> Spec:
    look = {"opacity": 0.22, "hoverinfo": "skip", "showlegend": in_legend, "legendrank": 2000}
    return trace | look | {"name": _START, "legendgroup": _START}


def _make_room(layout: Spec) -> None:
    """Wrap the upright titles of stacked panels, which are low, and drop repeated ones below."""
    rows, columns = (layout.get("grid", {}).get(key, 1) for key in ("rows", "columns"))
    if rows == 1:
        return
    titles = {name: layout[name]["title"]["text"] for name in axes.names(layout)}
    for name, words in titles.items():
        if name[0] == "y":
            lines = textwrap.wrap(words, _LETTERS_HIGH // rows, break_long_words=False)
            title = {"text": "<br>".join(lines), "font": {"size": 12}}
        else:
            is_repeated = titles.get(f"xaxis{int(name[5:] or 1) + columns}") == words
            title = {"text": "" if is_repeated else words}
        layout[name] = layout[name] | {"title": title, "tickfont": {"size": 11}}
    if any(note["text"] for note in layout["annotations"]):
        layout["grid"] = layout["grid"] | {"ygap": 0.45}  # for ticks, and the next panel's title
