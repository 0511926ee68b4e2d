"""How sure a quantile of waits is, by resampling: the bootstrap."""

import math
from typing import NamedTuple, Self

import numpy as np

from kepler_support.core.constants import Array

# Five starts all lie on one side of the day's median in 6 % of studies, so they cannot give 95 %.
FEWEST_STARTS = 6
_RESAMPLES, _AT_ONCE = 2000, 200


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
    if 1 < low < 1 + 10**-decimals or 1 - 10**-decimals < high < 1:
        decimals += 1  # a ratio that differs from 1 must not seem to hold it
    scale = 10**decimals
    rounded = (
        np.floor(value * scale + 0.5),
        np.floor(low * scale + 1e-9),
        np.ceil(high * scale - 1e-9),
    )
    return [beyond if number == np.inf else f"{number / scale + 0:g}" for number in rounded]


def quantile(waits_s: Array, share: float) -> Array:
    """An actual wait, and no blend of two, since some may be infinite."""
    return np.asarray(np.quantile(waits_s, share, method="inverted_cdf"))


def resampled(waits_s: Array, share: float) -> Array:
    """The quantile of (S, R) waits in many studies that are drawn from this one.

    The draws depend on the shape alone, so two cases are resampled together.
    """
    rng, (starts, runs) = np.random.default_rng(0), waits_s.shape
    if starts < FEWEST_STARTS:
        each_start = np.arange(starts)[:, None]
        drawn = (rng.integers(runs, size=(starts, runs)) for _ in range(_RESAMPLES))
        studies = (waits_s[each_start, picks] for picks in drawn)
        return np.array([quantile(study, share) for study in studies])

    # Counting is much quicker than sorting each study anew, and gives the same.
    values_s = np.unique(waits_s)
    at_most = np.array([np.sort(row).searchsorted(values_s, "right") for row in waits_s], float)
    rank = quantile(np.arange(waits_s.size), share)
    found = []
    for _ in range(_RESAMPLES // _AT_ONCE):
        picks = rng.integers(starts, size=(_AT_ONCE, starts))
        times_picked = np.array([np.bincount(row, minlength=starts) for row in picks])
        found.append(values_s[(times_picked @ at_most > rank).argmax(axis=1)])
    return np.concatenate(found)


def is_out_of_reach(share: float, starts: int) -> bool:
    """Whether not even one start is expected beyond this quantile. Resampling then finds no sky
    that is worse than those that were seen, and its interval would end too soon.
    """
    return starts >= FEWEST_STARTS and starts * min(share, 1 - share) < 0.999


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
