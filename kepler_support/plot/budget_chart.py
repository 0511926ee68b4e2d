"""The chart of an error budget."""

import zlib
from typing import Any

import numpy as np

from kepler_support.core import checks
from kepler_support.plot.charts import Chart, Picture
from kepler_support.plot.grids import panels
from kepler_support.results.budget import OTHER, Budget

_SMALL = 0.04  # a source whose share never reaches this is merged with the rest
_MOST_EPOCHS = 400
_REST_COLOR = "#DDDDDD"
# Phases are blue, codes yellow to red, the air green, satellites purple, and the receiver dark.
_COLORS = {
    "phase_noise_m": "#88CCEE", "phase_multipath_m": "#0072B2", "code_noise_m": "#F0E442",
    "code_multipath_m": "#E69F00", "multipath_m": "#D55E00", "multipath_walk_m": "#FFBB99",
    "tropo_walk_m": "#117733", "tropo_prior_m": "#AADDAA", "iono_walk_m": "#44AA99",
    "iono_prior_m": "#999933", "satellite_clock_error_m": "#AA4499",
    "satellite_bias_m": "#E8B4DC", "orbit_error_m": "#332288", "clock_walk_m": "#777777",
    "position_walk_m": "#222222", "velocity_walk_m_s": "#663300",
    "acceleration_walk_m_s2": "#997755",
}  # fmt: skip
_FURTHER_COLORS = ("#CC3355", "#882255", "#7F7FFF", "#225555", "#00BBCC", "#AAAA00")


def budget(budget: Budget) -> Picture:
    """Returns the chart of a `budget` from `kp.error_budget`: the shares stacked over time, and σ.

    Time is logarithmic, so that the first minute can be read, and so lacks the epoch at zero. A
    source keeps its colour in every chart. Those that stay below 4 % are merged.

    >>> kp.plot.budget(kp.error_budget(kp.Scenario(interval_s=60)))
    <Figure: What the position's 3-D variance is made of (simulated)>
    """
    checks.instance("budget", budget, Budget)
    last = len(budget.time_s) - 1
    if np.isfinite(budget.sigma_m[1:]).sum() < 2:
        raise ValueError("budget: a chart needs three epochs with a solution; use budget.at")
    is_edge = np.diff(np.isnan(budget.sigma_m), append=False)  # of an outage
    spread = np.rint(np.geomspace(1, last, _MOST_EPOCHS)).astype(int)
    epochs = np.union1d(spread, (np.flatnonzero(is_edge)[:, None] + [0, 1]).clip(1, last))
    minutes = budget.time_s[epochs] / 60
    time: dict[str, Any] = {"x_range": (minutes[0], minutes[-1]), "log_x": True}

    shares = {source: share[epochs].clip(0, 1) for source, share in budget.share.items()}
    large = [name for name, share in shares.items() if name != OTHER and np.nanmax(share) >= _SMALL]
    stack = Chart("", "Time (min)", "Share of the variance (%)", y_range=(0, 100), **time)
    low = 0 * budget.sigma_m[epochs]
    for source, color in _colors(large).items():
        high = np.minimum(low + 100 * shares[source], 100)
        _fill(stack.shade(minutes, low, high, budget.words[source]), color)
        low = high
    _fill(stack.shade(minutes, low, 100, "All else"), _REST_COLOR)

    size = Chart("", "Time (min)", f"σ, {budget._of()} (m)", log_y=True, **time)
    size.lines(minutes, budget.sigma_m[epochs])
    title = f"What the position's {budget._of()} variance is made of (simulated)"
    return panels(title, stack, size)


def _fill(chart: Chart, color: str) -> None:
    """Make the last shade solid, and give it a place in the legend."""
    look = {"fillcolor": color, "color_of": "", "opacity": 1, "showlegend": True}
    chart._traces[-1] |= look | {"hoverinfo": "name", "hoveron": "fills"}


def _colors(sources: list[str]) -> dict[str, str]:
    """Each source's colour. One without its own gets one by its name's hash, or the next free."""
    found: dict[str, str] = {}
    for source in sources:
        first = zlib.crc32(source.encode()) % len(_FURTHER_COLORS)
        own = [*_FURTHER_COLORS[first:], *_FURTHER_COLORS[:first]]
        free = [color for color in own if color not in found.values()]
        found[source] = _COLORS.get(source, (free or own)[0])
    return found
