"""A chart whose horizontal axis shows the time of day."""

import math
from typing import Any

from kepler_support.core.constants import DAY_S, Array
from kepler_support.models import timescale
from kepler_support.plot.charts import Chart

_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_MOST_STEPS = 4.5  # whose labels fit half the page's width


class TimeChart(Chart):
    """Draw on it against the seconds since the first epoch."""

    def __init__(self, title: str, gps_s: Array, y: str, **options: Any) -> None:
        # A receiver's clock may put its epochs a little before the full second.
        first_s, last_s = round(gps_s[0]), max(round(gps_s[-1]), round(gps_s[0]) + 1)
        one_day = first_s // DAY_S == (last_s - 1) // DAY_S
        day = f"{'on' if one_day else 'from'} {timescale.calendar(first_s):%Y-%m-%d}"
        super().__init__(title, f"GPS time {day}", y, **options)
        step_s = _step_s(last_s - first_s)
        ticks_s = range(step_s * math.ceil(first_s / step_s), last_s + 1, step_s)
        margin_s = 0.02 * (last_s - first_s)
        self._layout["xaxis"] |= {
            "tickvals": [tick_s - float(gps_s[0]) for tick_s in ticks_s],
            "ticktext": [_label(tick_s, step_s, one_day) for tick_s in ticks_s],
            "range": [-margin_s, last_s - first_s + margin_s],
            "autorange": False,
        }


def _step_s(span_s: int) -> int:
    least_s = span_s / _MOST_STEPS
    whole_days_s = int(DAY_S) * math.ceil(least_s / DAY_S)
    return next((step_s for step_s in _STEPS_S if step_s >= least_s), whole_days_s)


def _label(gps_s: int, step_s: int, one_day: bool) -> str:
    """A tick's time of day. Over several days, each midnight shows its date instead."""
    when = timescale.calendar(gps_s)
    if gps_s % DAY_S == 0 and not one_day:
        return f"{when:%m-%d}"
    return f"{when:%H:%M:%S}" if step_s < 60 else f"{when:%H:%M}"
