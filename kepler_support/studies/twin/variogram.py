"""How much an error changes over a lag.

The receiver's clock is in all satellites alike, and drops out of the difference of two. Each
satellite is set against the next in elevation, whose errors are of much the same size.
"""

from dataclasses import dataclass

import numpy as np

from kepler_support.core.constants import MAD_TO_SIGMA, Array
from kepler_support.models.tables import sampling_s
from kepler_support.studies.twin.combinations import SystemSeries

_LAGS_S = np.array([0, 1, 2, 4, 8, 15, 30, 60, 120, 180, 300, 450, 600, 900, 1200])
_MOST_EPOCHS = 3000  # from which a lag is measured
_GROWTH2_EDGES = (1.5, 2.5, 5, 12)  # elevations of 54°, 38°, 25° and 15°
_FEWEST = 10  # changes, to give a variance
OUTLIER = 5.0  # in σ: a slip that no flag marks, say


@dataclass(frozen=True)
class Pairs:
    """N pairs of satellites, both tracked without a break from a first epoch to a last."""

    lag_s: float
    first: Array  # (N,), like the rest
    last: Array
    one: Array
    other: Array
    growth2: Array  # the mean square of their noise's growth

    def apart(self, values: Array, epoch: Array) -> Array:
        """From (E, K, ...) to (N, ...): one satellite less the other."""
        return np.asarray(values[epoch, self.one] - values[epoch, self.other])

    def change(self, values: Array) -> Array:
        return np.asarray(self.apart(values, self.last) - self.apart(values, self.first))


def lags_s(time_s: Array) -> Array:
    """From one epoch to 20 minutes or a quarter of the run, but three at least."""
    interval_s = sampling_s(time_s)
    steps = np.rint(_LAGS_S[time_s[-1] / 4 >= _LAGS_S] / interval_s)
    return np.asarray(interval_s * np.union1d(steps[steps > 0], [1, 2, 3]))


def neighbours(growth2: Array) -> tuple[Array, Array, Array]:
    """In (rows, K), with NaN for absent satellites: each pair's row, and its two satellites."""
    order = np.argsort(growth2, axis=1)
    row, place = np.nonzero(np.isfinite(np.take_along_axis(growth2, order[:, 1:], axis=1)))
    return row, order[row, place], order[row, place + 1]


def pairs(series: SystemSeries, lag_s: float) -> Pairs:
    time_s, near_s = series.time_s, sampling_s(series.time_s) / 4
    first = np.arange(0, len(time_s), 1 + len(time_s) // _MOST_EPOCHS)
    last = np.searchsorted(time_s, time_s[first] + lag_s - near_s).clip(max=len(time_s) - 1)
    on_time = np.abs(time_s[last] - time_s[first] - lag_s) < near_s
    unbroken = on_time[:, None] & (series.arcs[first] == series.arcs[last])
    unbroken &= series.arcs[first] > 0
    growth2 = np.where(unbroken, (series.growth[first] ** 2 + series.growth[last] ** 2) / 2, np.nan)
    row, one, other = neighbours(growth2)
    of_both = (growth2[row, one] + growth2[row, other]) / 2
    return Pairs(lag_s, first[row], last[row], one, other, of_both)


def is_usual(values: Array) -> Array:
    return np.asarray(np.abs(values) <= OUTLIER * MAD_TO_SIGMA * np.median(np.abs(values)))


def _variance(values: Array) -> float:
    """The variance of the normal distribution that has the values' mean size.

    Satellites differ, and a filter leans on the quiet ones. A mean square would follow the worst.
    """
    return float(np.pi / 2 * np.mean(np.abs(values)) ** 2)


def table(values_m: Array, at_each_lag: list[Pairs]) -> Array:
    """A row for each lag and class of elevations, of one satellite's values, (E, K).

    The columns are the lag, the squared growth, the change's variance, and how many changes count.
    """
    rows = []
    for of_lag in at_each_lag:
        change_m = of_lag.change(values_m)
        classes = np.where(np.isfinite(change_m), np.digitize(of_lag.growth2, _GROWTH2_EDGES), -1)
        for number in range(len(_GROWTH2_EDGES) + 1):
            chosen = np.flatnonzero(classes == number)
            if len(chosen) >= _FEWEST:
                chosen = chosen[is_usual(change_m[chosen])]
                variance_m2 = _variance(change_m[chosen]) / 2  # of one of the two
                rows.append([of_lag.lag_s, of_lag.growth2[chosen].mean(), variance_m2, len(chosen)])
    return np.reshape(rows, (-1, 4))
