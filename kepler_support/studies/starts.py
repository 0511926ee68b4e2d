"""The cases and the starts of a study of waits."""

from collections.abc import Hashable, Iterable, Mapping
from typing import cast

import numpy as np

import kepler_ppp as kp
from kepler_support.core import checks
from kepler_support.core.constants import DAY_S, Array
from kepler_support.core.notes import warn_of
from kepler_support.records.fields import LATEST_START_S
from kepler_support.records.tracked_sky import TrackedSky
from kepler_support.simulation.inputs import ScenarioLike

_MOST_STARTS = 10_000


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
    return dict(cases)


def starts_s(starts: int | Iterable[float], cases: Iterable[ScenarioLike]) -> Array:
    """Those that are listed, or so many over a day, or over what the twins' recordings allow."""
    if isinstance(starts, Iterable):
        listed = checks.items("starts", starts)
        checks.whole("the number of starts", len(listed), 1, _MOST_STARTS)
        return np.array([checks.number("each of starts", s, 0, LATEST_START_S) for s in listed])
    count = checks.whole("starts", starts, 1, _MOST_STARTS)
    twins = [(case.orbits, case) for case in cases if isinstance(case.orbits, TrackedSky)]
    if not twins:
        return DAY_S * np.arange(count) / count

    latest_s = max(0.0, min(sky.span_s - case.duration_s for sky, case in twins))
    step_s = max(sky.interval_s for sky, _ in twins)  # a start falls on a recorded epoch
    steps = np.linspace(0, np.floor(latest_s / step_s + 1e-6), count)
    found_s = step_s * np.unique(np.rint(steps))
    if len(found_s) < count:
        words = (
            f"the twin's recording has room for only {len(found_s)} of the {count} starts;"
            " a shorter duration_s leaves room for more"
        )
        warn_of([words])
    return np.asarray(found_s)
