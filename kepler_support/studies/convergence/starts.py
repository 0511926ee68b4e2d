"""The cases and the starts of a study of waits."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, cast

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks
from kepler_support.core.constants import DAY_S, Array
from kepler_support.core.notes import warn_of
from kepler_support.records import fields
from kepler_support.records.tracked_sky import TrackedSky
from kepler_support.simulation import constellation

_MOST_STARTS = 10_000
_MOST_RUNS = 20_000_000  # of a whole study


def by_name(cases: object) -> dict[Hashable, kp.Scenario]:
    """A lone scenario is a study of one case."""
    if not isinstance(cases, Mapping):
        if isinstance(cases, Iterable):
            raise ValueError('cases must be a dict by name, such as {"Kepler": kp.Scenario()}')
        checks.instance("cases", cases, kp.Scenario)
        return {"scenario": cast(kp.Scenario, cases)}
    if not cases:
        raise ValueError("cases is empty; give one Scenario or more, each by its name")
    for name, case in cases.items():
        checks.instance(f"the case {name!r}", case, kp.Scenario)
    if len({case.start_s for case in cases.values()}) > 1:
        words = (
            "the cases differ in start_s, but starts replaces that in all of them; to compare"
            " times of day, make a study of each, as with starts=[7200]"
        )
        warn_of([words])
    return dict(cases)


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords of `monte_carlo`, in a form that every batch can read anew."""
    for name in options:
        checks.choice("options", name, ("fix", "success_level", "motion", "assume", "leave_out"))
    return {name: list(v) if isinstance(v, Iterator) else v for name, v in options.items()}


def check_size(what: str, runs: int) -> None:
    if runs > _MOST_RUNS:
        raise ValueError(f"{what} is {runs:,}; the limit is {_MOST_RUNS:,}: take fewer runs")


def starts_s(starts: int | Iterable[float], cases: Mapping[Hashable, kp.Scenario]) -> Array:
    """Those that are listed, or so many over a day, or over what the recorded skies allow."""
    latest_s = {name: _latest_start_s(case) for name, case in cases.items()}
    tightest = min(latest_s, key=latest_s.__getitem__)
    twins = [case.orbits for case in cases.values() if isinstance(case.orbits, TrackedSky)]
    if isinstance(starts, Iterable):
        listed = checks.items("starts", starts)
        checks.whole("the number of starts", len(listed), 1, _MOST_STARTS)
        found_s = [checks.number("each of starts", s, 0, fields.LATEST_START_S) for s in listed]
        if max(found_s) > latest_s[tightest]:
            _check_latest(tightest, cases[tightest], max(found_s))
        return np.array(found_s)
    count = checks.whole("starts", starts, 1, _MOST_STARTS)
    of_a_day_s = DAY_S * np.arange(count) / count
    if not twins and of_a_day_s[-1] <= latest_s[tightest]:
        return of_a_day_s

    step_s = max((sky.interval_s for sky in twins), default=1)  # a twin starts on an epoch
    steps = np.linspace(0, np.floor(max(latest_s[tightest], 0) / step_s + 1e-6), count)
    spread_s = step_s * np.unique(np.rint(steps))
    if len(spread_s) < count and (twins or latest_s[tightest] >= 0):
        words = (
            f"the sky of {tightest!r} has room for only {len(spread_s)} of the {count} starts;"
            " a shorter duration_s leaves room for more"
        )
        warn_of([words])
    return np.asarray(spread_s, float)


def _latest_start_s(case: kp.Scenario) -> float:
    if isinstance(case.orbits, TrackedSky):
        return case.orbits.span_s - case.duration_s
    if case.orbits is None or case.orbits == "gps":
        return math.inf
    try:
        table, _ = constellation.read_orbits(case.orbits, fields.systems(case.bands, case.orbits))
        times_s = np.concatenate([series.gps_s for series in table.values()])
    except ValueError:  # the runs will refuse it, with the case's name
        return math.inf
    return float(np.ptp(times_s) - case.duration_s)


def _check_latest(name: Hashable, case: kp.Scenario, start_s: float) -> None:
    """Refuse a last start that the orbits do not cover, before any start is run."""
    try:
        constellation.of(fields.replaced(case, start_s=start_s))
    except ValueError as error:
        raise ValueError(f"case {name!r} at start_s={start_s:g}: {error}") from None
