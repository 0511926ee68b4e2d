"""How sure a quantile of waits is, by resampling: the bootstrap."""

import math
from typing import NamedTuple, Self

import numpy as np

from kepler_support.core.constants import Array

# Five starts all lie on one side of the day's median in 6 % of studies, so they cannot give 95 %.
FEWEST_STARTS = 6
_RESAMPLES = 2000
_MOST_AT_ONCE = 2_000_000  # resampled waits


class Interval(NamedTuple):
    """A `value`, and the `low` and `high` end of its 95 % interval. It prints with few digits."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        value, low, high = _texts(self, beyond="inf")
        return f"{value} ({low} to {high})" if math.isfinite(self.low) else value


class Wait(Interval):
    """An `Interval` in seconds, which prints in minutes."""

    longest_s = math.inf  # the run's length; all that is known of an infinite wait

    def within(self, longest_s: float) -> Self:
        self.longest_s = longest_s
        return self

    def __str__(self) -> str:
        value, low, high = self.minutes()
        if math.isnan(self.value):
            return "no possible start"
        return f"{value} min ({low} to {high})" if math.isfinite(self.low) else f"{value} min"

    def minutes(self) -> list[str]:
        in_minutes = Interval(*(time_s / 60 for time_s in self))
        return _texts(in_minutes, beyond=f"over {self.longest_s / 60:.4g}")


def _texts(interval: Interval, beyond: str) -> list[str]:
    """The value and its ends, no finer than the interval allows. The ends are rounded outwards."""
    value, low, high = interval
    width = high - low
    decimals = 0 if width >= 4 else 2 if 0 < width < 0.3 else 1
    scale = 10**decimals
    rounded = (
        np.floor(value * scale + 0.5),
        np.floor(low * scale + 1e-9),
        np.ceil(high * scale - 1e-9),
    )
    return [beyond if number == np.inf else f"{number / scale + 0:g}" for number in rounded]


def quantile(waits_s: Array, share: float, axis: int | None = None) -> Array:
    """An actual wait, and no blend of two, since some may be infinite."""
    return np.asarray(np.quantile(waits_s, share, axis=axis, method="inverted_cdf"))


def resampled(waits_s: Array, share: float) -> Array:
    """The quantile of (S, R) waits in many studies that are drawn from this one.

    The draws depend on the shape alone, so two cases are resampled together.
    """
    rng, (starts, runs) = np.random.default_rng(0), waits_s.shape
    at_once, found = max(1, _MOST_AT_ONCE // waits_s.size), []
    for done in range(0, _RESAMPLES, at_once):
        count = min(at_once, _RESAMPLES - done)
        if starts >= FEWEST_STARTS:
            studies = waits_s[rng.integers(starts, size=(count, starts))]
        else:
            picks = rng.integers(runs, size=(count, starts, runs))
            studies = waits_s[np.arange(starts)[:, None], picks]
        found.append(quantile(studies.reshape(count, -1), share, axis=1))
    return np.concatenate(found)


def tail(starts: int, runs: int) -> float:
    """The share of the resamples that lies beyond each end of the interval.

    Few draws resample too narrowly. As with Student's t, the 2.5 % shrink to make up for that:
    Hesterberg's expanded percentile interval (The American Statistician 69, 2015).
    """
    from scipy import special  # slow to import

    draws = starts if starts >= FEWEST_STARTS else runs
    if draws < 2:
        return 0.0
    return float(special.ndtr(math.sqrt(draws / (draws - 1)) * special.stdtrit(draws - 1, 0.025)))
