"""How sure a quantile of waits is, by resampling: the bootstrap."""

import math
from collections.abc import Iterator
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
    """An `Interval` in seconds, which prints in minutes, or under two of them in seconds."""

    longest_s = math.inf  # the run's length; all that is known of an infinite wait

    def within(self, longest_s: float) -> Self:
        self.longest_s = longest_s
        return self

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "no possible start"
        if self.value < 120:
            unit, (value, low, high) = "s", _texts(self, beyond=f"over {self.longest_s:g}")
        else:
            unit, (value, low, high) = "min", self.minutes()
        return f"{value} {unit} ({low} to {high})" if math.isfinite(self.low) else f"{value} {unit}"

    def minutes(self) -> list[str]:
        in_minutes = Interval(*(time_s / 60 for time_s in self))
        return _texts(in_minutes, beyond=f"over {self.longest_s / 60:.4g}")


def _texts(interval: Interval, beyond: str) -> list[str]:
    """The value and its ends, no finer than the interval allows. The ends are rounded outwards."""
    value, low, high = interval
    width = high - low
    decimals = 0 if width >= 4 else 2 if 0 < width < 0.3 else 1
    if width >= 4 and 0 < value < 10:  # two digits, for 4.5 is not 5, and 0.31 is not 0
        decimals = 1 - math.floor(math.log10(value))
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
    """The quantile as an actual wait, and no blend of two, since some may be infinite."""
    return np.asarray(np.quantile(waits_s, share, method="inverted_cdf"))


def resampled(waits_s: Array, share: float) -> Array:
    """The quantile of (S, R) waits in many studies that are drawn from this one.

    The draws depend on the shape alone, so two cases are resampled together.
    """
    rng, starts = np.random.default_rng(0), len(waits_s)
    if starts < FEWEST_STARTS:
        return np.array([quantile(study, share) for study in _of_other_runs(waits_s, rng)])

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


def resampled_means(values: Array) -> Array:
    """As `resampled`, for the mean."""
    rng, starts = np.random.default_rng(0), len(values)
    if starts < FEWEST_STARTS:
        return np.array([study.mean() for study in _of_other_runs(values, rng)])
    of_starts = values.mean(axis=1)
    return np.array([rng.choice(of_starts, starts).mean() for _ in range(_RESAMPLES)])


def _of_other_runs(values: Array, rng: np.random.Generator) -> Iterator[Array]:
    each_start = np.arange(len(values))[:, None]
    for _ in range(_RESAMPLES):
        yield values[each_start, rng.integers(values.shape[1], size=values.shape)]


def surest_quantile(waits_s: Array, share: float) -> tuple[float, float]:
    """The interval if all (S, R) runs were independent, by their ranks. No study is surer."""
    from scipy import special  # slow to import

    ordered_s = np.concatenate([[0], np.sort(waits_s, axis=None), [math.inf]])
    at_most = special.bdtr(np.arange(waits_s.size + 1), waits_s.size, share)  # so many lie below
    low_s, high_s = ordered_s[[np.sum(at_most <= 0.025), 1 + np.sum(at_most[:-1] < 0.975)]]
    return low_s, high_s


def _may_miss_a_sky(share: float, starts: int) -> bool:
    """Whether whole starts are resampled, and not even one is expected on the rarer side."""
    return starts >= FEWEST_STARTS and starts * min(share, 1 - share) < 0.999


def is_out_of_reach(share: float, starts: int, runs: int) -> bool:
    """Whether a quantile may lie beyond all waits that were seen, so that its far end is open.

    It may if all independent runs could fall on one side of it, or if all skies could.
    """
    return max(share, 1 - share) ** (starts * runs) > 0.025 or _may_miss_a_sky(share, starts)


def surest_share(is_within: Array) -> tuple[float, float]:
    """The interval of the share of (S, R) flags that are true, if all runs were independent.

    If the rarer outcome would not fill one start, a sky that is full of it may well have been
    missed. Then, towards that side, each start counts as a single draw.
    """
    starts, share = len(is_within), float(is_within.mean())
    low, high = _clopper_pearson(int(is_within.sum()), is_within.size)
    if _may_miss_a_sky(share, starts):
        of_starts = _clopper_pearson(share * starts, starts)
        return (of_starts[0], high) if share > 0.5 else (low, of_starts[1])
    return low, high


def _clopper_pearson(count: float, draws: int) -> tuple[float, float]:
    from scipy import special

    low = special.betaincinv(count, draws - count + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, draws - count, 0.975) if count < draws else 1.0
    return float(low), float(high)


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
