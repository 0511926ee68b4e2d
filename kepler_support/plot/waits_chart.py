"""The chart of a study of waits."""

from collections.abc import Hashable

import numpy as np

from kepler_support.core import checks
from kepler_support.plot.charts import Chart, Spec
from kepler_support.plot.csv_export import BY_LABEL
from kepler_support.results.waits import Waits

_SPREAD: Spec = {"line": {"color": "#D3E5F2", "width": 17}}
_INTERVAL: Spec = {"line": {"color": "#3B8FC8", "width": 9}}
_MEDIAN: Spec = {"line": {"color": "#000000"}, "marker": {"color": "#000000", "size": 6}}
_BEYOND: Spec = {"line": {"color": "#D55E00"}, "marker": {"color": "#D55E00", "size": 8}}


def waits(study: Waits) -> Chart:
    """Returns the `Chart` of a `study` from `kp.waits`, with a row for each case.

    A dot is the median wait, and the dark bar its 95 % interval: how sure the median is. The pale
    bar holds nine single runs in ten: how much users differ. What lies beyond the end of the runs
    is drawn there, and marked.

    >>> study = kp.waits(kp.Scenario(interval_s=5, duration_s=1800), starts=6, runs=5)
    >>> kp.plot.waits(study).mark(5)
    <Figure: Simulated wait until the 3-D error stays below 20 cm
    (5 runs from each of 6 starts, 30 min long)>
    """
    checks.instance("study", study, Waits)
    names, rows = list(study.wait_s), np.arange(len(study.wait_s), dtype=float)
    median_min, low_min, high_min = np.transpose([study.quantile_s(name) for name in names]) / 60
    quick_min, slow_min = (
        np.array([study.quantile_s(name, share).value for name in names]) / 60
        for share in (0.05, 0.95)
    )
    end_min = np.array(list(study.duration_s.values())) / 60
    is_cut = np.isinf(np.maximum(slow_min, high_min))

    widest_min = np.nanmax([0, *np.minimum(np.maximum(slow_min, high_min), end_min)])
    title = f"Simulated wait {study._goal()}\n({study._sample()})"
    chart = Chart(title, "Wait (min)", x_range=(0, 1.04 * widest_min or 1))
    parts = [
        ("90 % of the runs", "solid", [quick_min, slow_min], _SPREAD),
        ("95 % interval\nof the median", "solid", [low_min, high_min], _INTERVAL),
        ("median", "points", [median_min], _MEDIAN),
    ]
    if is_cut.any():
        parts.append(("the runs end here", "points", [np.where(is_cut, end_min, np.nan)], _BEYOND))
    for name, style, minutes, look in parts:
        chart.lines(np.minimum(minutes, end_min), rows[None], name, style)
        chart._traces[-1] |= look | {"meta": BY_LABEL, "hoverinfo": "x+name", "color_of": ""}

    labels = [_label(study, name) for name in names]
    chart._ticks("yaxis", rows, labels, (len(rows) - 0.4, -0.6))
    chart._layout["height"] = max(260, 150 + 34 * len(rows))
    return chart.caption(" ".join(study._doubts()))


def _label(study: Waits, name: Hashable) -> str:
    possible, remarks = study._possible(name), []
    if not possible.any():
        remarks.append("no possible start")
    elif not possible.all():
        remarks.append(f"{possible.sum()} of {len(possible)} starts")
    if study._is_cut(name):
        remarks.append("runs too short")
    return f"{name} ({', '.join(remarks)})" if remarks else str(name)
