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
from kepler_support.core.constants import Array
from kepler_support.core.tables import Table, csv_text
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
)  # fmt: skip


@dataclass(frozen=True, repr=False, eq=False)
class Waits:
    """The waits of R runs from each of S starts, as `waits` returns them. It shows as a table.

    start_s: (S,), the same for all cases.
    wait_s: (S, R) by the case's name. Infinite where a run has not converged by its end, and NaN
        where a start has too few satellites.
    duration_s: by name, how long a run lasts.
    threshold_m, component, seed, options: as they were given.
    version: of the package.

    Its intervals cover chance only: other skies and other noise. They say nothing of whether the
    scenarios' noise levels are right.
    """

    start_s: Array
    wait_s: dict[Any, Array]
    duration_s: dict[Any, float]
    threshold_m: float
    component: str
    seed: tuple[int, ...]
    options: Mapping[str, Any]
    version: str

    def quantile_s(self, name: Hashable = None, share: float = 0.5) -> Wait:
        """Returns the wait that a `share` of all runs does not exceed, as (value, low, high).

        name: of the case; a study of one case needs none.

        The three are in seconds, and print in minutes. `low` and `high` are the 95 % interval, from
        resampling whole starts. With fewer than six possible starts the runs are resampled, and the
        interval holds for those skies only. Impossible starts are left out. The slowest
        twentieth of the skies takes twenty starts to see: with fewer, that end stays open.
        """
        name, share = self._name(name), checks.number("share", share, 0, 1)
        waits_s = self.wait_s[name][self._possible(name)]
        if not waits_s.size:
            return Wait(math.nan, math.nan, math.nan)
        value_s, others_s = intervals.quantile(waits_s, share), intervals.resampled(waits_s, share)
        found = _interval(float(value_s), others_s, others_s, waits_s.shape)
        if intervals.is_out_of_reach(share, len(waits_s)):
            found = found._replace(high=math.inf) if share > 0.5 else found._replace(low=0.0)
        return Wait(*found).within(self.duration_s[name])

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
        if value == 1 and np.array_equal(waits_s[0], waits_s[1]):
            return Interval(1.0, 1.0, 1.0)
        if intervals.is_out_of_reach(share, len(waits_s[0])):
            return Interval(float(value), 0.0, math.inf)
        above_s, below_s = (intervals.resampled(one, share) for one in waits_s)
        # Of a wait beyond its run, we know only that it is longer than the run.
        least = _over(np.minimum(above_s, self.duration_s[names[0]]), below_s)
        most = _over(above_s, np.minimum(below_s, self.duration_s[names[1]]))
        return _interval(float(value), least, most, waits_s[0].shape)

    def write_csv(self, path: files.FilePath) -> None:
        """Write a row for each run to `path`: its case, start and wait, and the study's settings.

        A wait beyond the run is `inf`, and that of an impossible start is `nan`.
        """
        path = Path(path)
        settings = self.threshold_m, self.component, " ".join(map(str, self.seed)), self.version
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
                    writer.writerow([*row, *settings])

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

    def _table(self) -> Table:
        headings = ["Case", "Median wait (95 % interval)", "95 % of runs", "Impossible starts"]
        rows = []
        for name in self.wait_s:
            slow = self.quantile_s(name, 0.95)
            slow_min = "–" if math.isnan(slow.value) else f"{slow.minutes()[0]} min"
            impossible = f"{np.sum(~self._possible(name))} of {len(self.start_s)}"
            rows.append([str(name), self.quantile_s(name), slow_min, impossible])
        columns = 3 if all(self._possible(name).all() for name in self.wait_s) else 4
        return Table(headings[:columns], [row[:columns] for row in rows])

    def _goal(self) -> str:
        return f"until {_ERRORS[self.component]} stays below {100 * self.threshold_m:g} cm"

    def _sample(self) -> str:
        starts, runs = next(iter(self.wait_s.values())).shape
        of_starts = "1 start" if starts == 1 else f"each of {starts} starts"
        given = [
            f"{name}={value!r}" if isinstance(value, str | int | float) else f"{name}=…"
            for name, value in self.options.items()
        ]
        return ", ".join([f"{runs} run{'s' * (runs > 1)} from {of_starts}", *given])

    def _caption(self) -> list[str]:
        lines = [f"Simulated waits {self._goal()}: {self._sample()}."]
        few = [name for name in self.wait_s if 0 < self._possible(name).sum() < FEWEST_STARTS]
        if few:
            which = "" if len(few) == len(self.wait_s) else f" of {', '.join(map(str, few))}"
            lines.append(
                f"With fewer than {FEWEST_STARTS} possible starts, the intervals{which} come from"
                " resampling the runs, and hold for these skies only."
            )
        return lines


def _over(above_s: Array, below_s: Array) -> Array:
    """Two waits of zero are equal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((above_s == 0) & (below_s == 0), 1.0, above_s / below_s)


def _interval(value: float, least: Array, most: Array, shape: tuple[int, ...]) -> Interval:
    """From each resample's `least` and `most`. A lone run says nothing of how others may differ."""
    if shape[1] == 1 and shape[0] < FEWEST_STARTS:
        return Interval(value, 0.0, math.inf)
    tail = intervals.tail(*shape)
    low, high = intervals.quantile(least, tail), intervals.quantile(most, 1 - tail)
    return Interval(value, float(np.fmin(low, value)), float(np.fmax(high, value)))
