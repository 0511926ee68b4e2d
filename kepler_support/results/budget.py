"""What `error_budget` returns."""

from dataclasses import dataclass

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import Array
from kepler_support.core.tables import Table

OTHER = "other"


@dataclass(frozen=True, repr=False, eq=False)
class Budget:
    """What the σ of the float position is made of, at E epochs. It shows its last one as a table.

    A source is a level of the scenario, by its field's name, or a `Term`, by its own. A term whose
    name is taken gets "term " in front. An epoch without a solution is NaN.

    time_s, sigma_m: (E,), since the first epoch; the σ of the `component`.
    share: (E,) by source, its part of the variance. Equally, 1 % less of it gives `share` % less σ.
        They add up to 1, with "other" for what the filter's own floors and priors leave.
    sigma_without_m: (E,) by source, σ if it alone were zero, and the filter knew that.
    words: by source, what tables and charts call it.
    """

    time_s: Array
    sigma_m: Array
    share: dict[str, Array]
    sigma_without_m: dict[str, Array]
    words: dict[str, str]
    component: str

    def at(self, time_s: float) -> Table:
        """Returns a table of the sources at the last epoch up to `time_s`, the largest first."""
        time_s = checks.number("time_s", time_s, 0, self.time_s[-1])
        epoch = int(np.searchsorted(self.time_s, time_s + 1e-6)) - 1
        when_s, sigma_m = self.time_s[epoch], self.sigma_m[epoch]
        when = f"{when_s / 60:g} min" if when_s and when_s % 30 == 0 else f"{when_s:g} s"
        if np.isnan(sigma_m):
            return Table([f"There is no solution at {when}"], [])
        rows = []
        for source in sorted(self.share, key=lambda source: -self.share[source][epoch]):
            percent = round(100 * float(self.share[source][epoch]), 1) + 0  # and no -0.0
            if source != OTHER:
                without_cm = 100 * self.sigma_without_m[source][epoch]
                rows.append([self.words[source], f"{percent:.1f}", without_cm])
            elif abs(percent) >= 0.5:  # less may be rounding
                rows.append([self.words[source], f"{percent:.1f}", ""])
        heading = f"At {when}, the {self._of()} σ is {100 * sigma_m:.3g} cm"
        return Table([heading, "Share of the variance (%)", "σ without it (cm)"], rows)

    def _of(self) -> str:
        return "3-D" if self.component == "3d" else self.component

    def __repr__(self) -> str:
        return repr(self.at(self.time_s[-1]))

    def _repr_html_(self) -> str:
        return self.at(self.time_s[-1])._repr_html_()
