"""What `waits` returns."""

import csv
import html
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kepler_support.core import checks, files
from kepler_support.core.constants import DAY_S, Array
from kepler_support.core.tables import Table, csv_text
from kepler_support.records import captions, fields
from kepler_support.results import intervals
from kepler_support.results.intervals import FEWEST_STARTS, Interval, Wait

_ERRORS = {
    "3d": "the 3-D error",
    "axes": "the error on each of X, Y and Z",
    "horizontal": "the horizontal error",
    "vertical": "the vertical error",
}
_COLUMNS = (
    "case", "start_s", "run", "wait_s", "duration_s", "threshold_m", "component", "seed", "version",
    "until", "options", "scenario",
)  # fmt: skip
_MOST_OUTSIDE = 0.1  # if more of the runs end outside, even the median is too short


@dataclass(frozen=True, repr=False, eq=False)
class Waits:
    """The waits of R runs from each of S starts, as `waits` returns them. It shows as a table.

    start_s: (S,), the same for all cases.
    wait_s: (S, R) by the case's name. Infinite where a run has not converged by its end, and NaN
        where a start has too few satellites.
    duration_s: by name, how long a run lasts.
    threshold_m, component, until, seed, options: as they were given. With several limits or none,
        `threshold_m` is a dict, and `component` is empty.
    differences: by name, the fields in which the case differs from the paper's, as JSON.
    version: of the package.

    Its intervals cover chance only: other skies and other noise. They say nothing of whether the
    scenarios' noise levels are right. If over a tenth of a case's runs end outside the limits, its
    true waits may be longer by any amount, and that end of each interval stays open.
    """

    start_s: Array
    wait_s: dict[Any, Array]
    duration_s: dict[Any, float]
    threshold_m: float | dict[str, float]
    component: str
    seed: tuple[int, ...]
    options: Mapping[str, Any]
    version: str
    until: str = "converged"
    differences: Mapping[Any, str] | None = None

    def quantile_s(self, name: Hashable = None, share: float = 0.5) -> Wait:
        """Returns the wait that a `share` of all runs does not exceed, as (value, low, high).

        name: of the case; a study of one case needs none.

        The three are in seconds. `low` and `high` are the 95 % interval, from resampling whole
        starts. With fewer than six possible starts the runs are resampled, and the interval holds
        for those skies only. Impossible starts are left out. An end that the runs cannot reach
        stays open: the slowest twentieth takes 72 runs to see, and of the skies twenty starts, or
        72 for a first fix.
        """
        name, share = self._name(name), checks.number("share", share, 0, 1)
        waits_s = self.wait_s[name][self._possible(name)]
        if not waits_s.size:
            return Wait(math.nan, math.nan, math.nan)
        value_s, others_s = intervals.quantile(waits_s, share), intervals.resampled(waits_s, share)
        found = _interval(float(value_s), others_s, others_s, waits_s.shape)
        low_s, high_s = intervals.surest_quantile(waits_s, share)
        if self._is_out_of_reach(share, waits_s):
            low_s, high_s = (low_s, math.inf) if share > 0.5 else (0.0, high_s)
        high_s = math.inf if self._is_cut(name) else max(found.high, high_s)
        ends_s = float(min(found.low, low_s)), float(high_s)
        return Wait(found.value, *ends_s).within(self.duration_s[name])

    def share_within(self, name: Hashable, time_s: float) -> Interval:
        """Returns the share of runs that wait no longer than `time_s`, as (value, low, high).

        name: of the case, or None in a study of one.

        The three run from 0 to 1, and the interval is found as in `quantile_s`.
        """
        name, time_s = self._name(name), checks.number("time_s", time_s, 0, math.inf)
        waits_s = self.wait_s[name][self._possible(name)]
        if not waits_s.size:
            return Interval(math.nan, math.nan, math.nan)
        is_within = (waits_s <= time_s) & np.isfinite(waits_s)
        others = intervals.resampled_means(is_within)
        found = _interval(float(is_within.mean()), others, others, waits_s.shape)
        low, high = intervals.surest_share(is_within)
        if time_s > self.duration_s[name]:  # any run may have got there after its end
            high = 1.0
        low = 0.0 if self._is_cut(name) else min(found.low, low)
        return Interval(found.value, low, min(max(found.high, high), 1.0))

    def ratio(self, a: Hashable = None, b: Hashable = None, share: float = 0.5) -> Interval:
        """Returns the quantile of the case `a` over that of `b`, as (value, low, high).

        share: as in `quantile_s`.

        It takes the starts that both can use, and resamples the two together. If the interval holds
        1, the study cannot tell them apart. Two waits beyond their runs' ends have the ratio NaN.
        """
        names, share = (self._name(a), self._name(b)), checks.number("share", share, 0, 1)
        shared = self._possible(names[0]) & self._possible(names[1])
        if not shared.any():
            return Interval(math.nan, math.nan, math.nan)
        waits_s = [self.wait_s[name][shared] for name in names]
        value = _over(*(intervals.quantile(one, share) for one in waits_s))
        if value == 1 and self._are_equal(*names):
            return Interval(1.0, 1.0, 1.0)
        above_s, below_s = (intervals.resampled(one, share) for one in waits_s)
        # Of a wait beyond its run, we know only that it is longer than the run.
        least = _over(np.minimum(above_s, self.duration_s[names[0]]), below_s)
        most = _over(above_s, np.minimum(below_s, self.duration_s[names[1]]))
        _, low, high = _interval(float(value), least, most, waits_s[0].shape)
        if low == high:  # waits that happen to agree show no spread, so each is taken by itself
            of_a_s, of_b_s = (np.array(intervals.surest_quantile(one, share)) for one in waits_s)
            low, high = _over(of_a_s, of_b_s[::-1]).tolist()
        if self._is_out_of_reach(share, waits_s[0]):
            low, high = 0.0, math.inf
        low = 0.0 if self._is_cut(names[1]) else low
        return Interval(float(value), low, math.inf if self._is_cut(names[0]) else high)

    def write_csv(self, path: files.FilePath) -> None:
        """Write a row for each run to `path`: its case, start and wait, and the study's settings.

        A wait beyond the run is `inf`, and that of an impossible start is `nan`.
        """
        path = Path(path)
        limits_m = self._limits_m()
        settings = [" ".join(map(str, part)) for part in (limits_m.values(), limits_m, self.seed)]
        settings += [self.version, self.until, fields.as_json(dict(self.options))]
        with (
            files.replacing(path.parent) as draft,
            (draft / path.name).open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(_COLUMNS)
            for name, waits_s in self.wait_s.items():
                case = csv_text(name) if isinstance(name, str) else name
                for (start, run), wait_s in np.ndenumerate(waits_s):
                    row = case, self.start_s[start], run, wait_s, self.duration_s[name]
                    writer.writerow([*row, *settings, (self.differences or {}).get(name, "")])

    def __repr__(self) -> str:
        table = self._table()
        rows = [table.headings, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, *self._caption()])

    def _repr_html_(self) -> str:
        return f"{self._table()._repr_html_()}<p>{html.escape(' '.join(self._caption()))}</p>"

    def _name(self, name: Hashable) -> Any:
        if name in self.wait_s:
            return name
        if name is None and len(self.wait_s) == 1:
            return next(iter(self.wait_s))
        known = ", ".join(map(repr, self.wait_s))
        raise ValueError(f"name: {name!r} is no case of this study, which has {known}")

    def _possible(self, name: Hashable) -> Array:
        return np.asarray(~np.isnan(self.wait_s[name][:, 0]))

    def _are_equal(self, a: Hashable, b: Hashable) -> bool:
        """Whether the two are one scenario. A study that lacks `differences` goes by its waits."""
        differences = self.differences or {}
        has_same_waits = np.array_equal(self.wait_s[a], self.wait_s[b], equal_nan=True)
        return has_same_waits and differences.get(a) == differences.get(b)

    def _is_out_of_reach(self, share: float, waits_s: Array) -> bool:
        """Whether the quantile may lie beyond all waits. For a fix, one sky's runs count as one."""
        starts, runs = waits_s.shape
        is_one = self.until == "fix" and starts >= FEWEST_STARTS
        return intervals.is_out_of_reach(share, starts, 1 if is_one else runs)

    def _outside(self, name: Hashable) -> float:
        """The share of the runs that have not got there by their end."""
        waits_s = self.wait_s[name][self._possible(name)]
        return float(np.isinf(waits_s).mean()) if waits_s.size else 0.0

    def _is_cut(self, name: Hashable) -> bool:
        """Whether too many runs end outside. A first fix does not depend on the run's length."""
        return self.until != "fix" and self._outside(name) > _MOST_OUTSIDE

    def _doubts(self) -> list[str]:
        cut = [name for name in self.wait_s if self._is_cut(name)]
        if not cut:
            return []
        shares = [f"{name} ({100 * self._outside(name):.0f} %)" for name in cut[:3]]
        more = f" and {len(cut) - 3} more" if len(cut) > 3 else ""
        return [
            f"Over a tenth of the runs end outside for {', '.join(shares)}{more}. Those waits may"
            " be too short, so their intervals have no upper end; lengthen duration_s."
        ]

    def _table(self) -> Table:
        names, count = list(self.wait_s), len(self.start_s)
        columns: dict[str, list[Any]] = {
            "Case": list(map(str, names)),
            "Median wait (95 % interval)": [self.quantile_s(name) for name in names],
            "95 % of runs": [
                self.quantile_s(name, 0.95) if self._possible(name).any() else "–" for name in names
            ],
        }
        if len(set(self.duration_s.values())) > 1:
            columns["Runs last"] = [captions.duration(self.duration_s[name]) for name in names]
        if any(map(self._is_cut, names)):
            columns["End outside"] = [f"{100 * self._outside(name):.0f} %" for name in names]
        if not all(self._possible(name).all() for name in names):
            impossible = (np.sum(~self._possible(name)) for name in names)
            columns["Impossible starts"] = [f"{some} of {count}" for some in impossible]
        return Table(list(columns), zip(*columns.values(), strict=True))

    def _limits_m(self) -> dict[str, float]:
        given = self.threshold_m
        return given if isinstance(given, dict) else {self.component: given}

    def _goal(self) -> str:
        if self.until == "fix":
            return "until the integers are first fixed"
        limits = [f"{_ERRORS[c]} stays below {100 * m:g} cm" for c, m in self._limits_m().items()]
        return f"until {' and '.join(limits)}"

    def _sample(self) -> str:
        starts, runs = next(iter(self.wait_s.values())).shape
        of_starts = "1 start" if starts == 1 else f"each of {starts} starts"
        if 0 < (span_s := np.ptp(self.start_s)) < 0.8 * DAY_S * (starts - 1) / starts:
            of_starts += f" that span only {captions.duration(span_s)}"
        if not all(self._possible(name).all() for name in self.wait_s):
            of_starts += ", where possible"
        lengths_s = sorted(set(self.duration_s.values()))
        length = " to ".join(map(captions.duration, dict.fromkeys([lengths_s[0], lengths_s[-1]])))
        given = [
            f"{name}={value!r}" if isinstance(value, str | int | float) else f"{name}=…"
            for name, value in self.options.items()
        ]
        sample = f"{runs} {'runs' if runs > 1 else 'run'} from {of_starts}"
        return ", ".join([sample, f"{length} long", *given])

    def _caption(self) -> list[str]:
        lines = [f"Simulated waits {self._goal()}: {self._sample()}.", *self._doubts()]
        few = [name for name in self.wait_s if 0 < self._possible(name).sum() < FEWEST_STARTS]
        if few:
            which = "" if len(few) == len(self.wait_s) else f" of {', '.join(map(str, few))}"
            lines.append(
                f"With fewer than {FEWEST_STARTS} possible starts, the intervals{which} come from"
                " resampling the runs, and hold for these skies only."
            )
        return lines


def _over(above_s: Array, below_s: Array) -> Array:
    """The ratio of waits, which is 1 where both are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((above_s == 0) & (below_s == 0), 1.0, above_s / below_s)


def _interval(value: float, least: Array, most: Array, shape: tuple[int, ...]) -> Interval:
    """The interval from each resample's `least` and `most`; open for lone runs of few starts."""
    if shape[1] == 1 and shape[0] < FEWEST_STARTS:
        return Interval(value, 0.0, math.inf)
    tail = intervals.tail(*shape)
    low, high = intervals.quantile(least, tail), intervals.quantile(most, 1 - tail)
    return Interval(value, float(np.fmin(low, value)), float(np.fmax(high, value)))
