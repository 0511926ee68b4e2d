"""Ends a batch once no later epoch is likely to change a wait.

For a receiver at rest, and a filter that knows its noise, the position's error is a random walk
backward in time: the error now is the final one, plus all the independent corrections that are
still to come. By Lévy's inequality, the chance that such a walk is outside the threshold at any
later epoch is at most twice the chance that it is outside now.

A batch ends when the position's σ in its worst direction is a quarter of the threshold, and all
runs are inside. A run is then outside with a chance of at most P(χ² > 16), which is 0.0011 for
three degrees of freedom. So at most one wait in 400 is too short. That bound takes all directions
to be as bad as the worst, and the true share is nearer to one in 10,000.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.filter.layout import POSITION
from kepler_support.filter.steps import Estimate, NoStart
from kepler_support.results.records import error_size_m, wait_s
from kepler_support.simulation.inputs import ScenarioLike
from kepler_support.simulation.stage import Stage

SIGMAS = 4  # the threshold must be so many of the largest σ


def is_safe(scenario: ScenarioLike, options: Mapping[str, Any]) -> bool:
    """Any option of `monte_carlo` may bring integers, or a filter that is wrong about its noise."""
    is_at_rest = scenario.motion == "static" and not scenario.position_walk_m
    return is_at_rest and all(value is None or value is False for value in options.values())


def waits_s(
    estimates: Iterable[Estimate | NoStart],
    stage: Stage,
    runs: int,
    threshold_m: float,
    component: str,
) -> Array:
    """(R,). It takes no more of the `estimates` than it needs."""
    true_m, time_s = stage.position_m, np.round(stage.gps_s - stage.gps_s[0], 6)
    last_outage = np.flatnonzero(~stage.tracked.any(axis=1)).max(initial=-1)
    errors_m, started = [], False
    for epoch, one in enumerate(estimates):
        if isinstance(one, NoStart):
            errors_m.append(np.full((runs, 3), np.nan))
            no_start = one
            continue
        started = True
        errors_m.append(one.x[POSITION].T - true_m[epoch])
        if epoch > last_outage and _is_small(one.P[POSITION, POSITION], threshold_m / SIGMAS):
            size_m = error_size_m(errors_m[-1][:, None], true_m[:1], component)
            if (size_m < threshold_m).all():
                break
    if not started:
        raise ValueError(f"no epoch can be solved: {no_start.cause}")
    epochs = len(errors_m)
    sizes_m = error_size_m(np.stack(errors_m, axis=1), true_m[:epochs], component)
    return wait_s(time_s[:epochs], sizes_m, threshold_m)


def _is_small(covariance_m2: Array, sigma_m: float) -> bool:
    """In every direction. The diagonal is quick to look at, and mostly decides."""
    if covariance_m2.diagonal().max() > sigma_m**2:
        return False
    return bool(np.linalg.eigvalsh(covariance_m2)[-1] <= sigma_m**2)
