"""The ranges and ticks of a figure's axes, in plotly's JSON."""

from typing import Any, TypeAlias

import numpy as np

Spec: TypeAlias = dict[str, Any]


def names(layout: Spec) -> list[str]:
    return [name for name in layout if name.startswith(("xaxis", "yaxis"))]


def traces_on(figure: Spec, name: str) -> list[Spec]:
    letter, short = name[0], name.replace("axis", "")
    return [trace for trace in figure["data"] if trace.get(f"{letter}axis", letter) == short]


def span(figure: Spec, name: str) -> list[float] | None:
    """An axis's range, in plotly's terms: the one that was set, or one that holds what is drawn."""
    axis, letter, short = figure["layout"][name], name[0], name.replace("axis", "")
    if not axis["autorange"]:
        return list(axis["range"])
    traces = traces_on(figure, name)
    kinds = {trace["type"] for trace in traces}
    if not kinds or kinds - {"scatter", "bar"}:
        return None
    rules = [
        r[f"{letter}0"] for r in figure["layout"].get("shapes", []) if r[f"{letter}ref"] == short
    ]
    base = [0] if "bar" in kinds else []
    values = np.concatenate([rules, base, *(trace[letter] for trace in traces)])
    values = values[np.isfinite(values)]
    values = np.log10(values[values > 0]) if axis["type"] == "log" else values
    if not len(values) or not np.ptp(values):
        return None
    margin = (0.02 if letter == "x" else 0.1) * np.ptp(values)
    return [float(values.min() - margin), float(values.max() + margin)]


def holding(axis: Spec, spans: list[list[float] | None]) -> Spec:
    """The axis, with a range that holds those spans that are known."""
    if not (known := [one for one in spans if one]):
        return axis
    ends = [float(np.min(known)), float(np.max(known))]
    is_reversed = known[0][0] > known[0][1]
    return axis | {"autorange": False, "range": ends[::-1] if is_reversed else ends}


def finish(figure: Spec) -> Spec:
    """End infinite shades at the edge, and thin logarithmic ticks. Both need the final ranges."""
    layout = figure["layout"]
    for name in names(layout):
        letter, is_log = name[0], layout[name]["type"] == "log"
        for trace in traces_on(figure, name):
            if "fill" in trace and np.isinf(trace[letter]).any():
                ends = span(figure, name) or [0.0, 1.0]
                layout[name] = holding(layout[name], [ends])
                low, high = np.sort(np.power(10, ends) if is_log else ends)
                trace[letter] = np.nan_to_num(trace[letter], nan=np.nan, neginf=low, posinf=high)

        if is_log:  # with under 0.3 decades to a tick, plotly labels every digit, and some collide
            decades = np.ptp(span(figure, name) or [0, 9])
            layout[name] = layout[name] | {"nticks": int(np.clip(decades / 0.37, 3, 6))}
    return figure
