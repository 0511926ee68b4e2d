"""Ends a batch once no later epoch is likely to change a wait.

For a receiver at rest, and a filter that knows its noise, the position's error is a random walk
backward in time: the error now is the final one, plus all the independent corrections that are
still to come. By Lévy's inequality, the chance that such a walk is outside the threshold at any
later epoch is at most twice the chance that it is outside now.

A batch ends when the position's σ in its worst direction is a quarter of the least threshold, and
all runs are inside. A run is then outside with a chance of at most P(χ² > 16), which is 0.0011 for
three degrees of freedom. So at most one wait in 400 is too short. That bound takes all directions
to be as bad as the worst, and the true share is nearer to one in 10,000.

An edited model may break those premises. So no batch ends while the filter lets the position walk,
or while its NEES shows it to be optimistic.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

import kepler_ppp as kp
from kepler_support.core.constants import Array
from kepler_support.filter.estimates import Estimate, NoStart
from kepler_support.filter.layout import POSITION, Catalogue
from kepler_support.results import consistency
from kepler_support.results.collecting import BatchCollector
from kepler_support.results.records import error_size_m, first_fix_s, wait_s
from kepler_support.simulation.stage import Stage

SIGMAS = 4  # the threshold must be so many of the largest σ


def is_safe(scenario: kp.Scenario, options: Mapping[str, Any]) -> bool:
    """Any option of `monte_carlo` may bring integers, or a filter that is wrong about its noise."""
    is_at_rest = scenario.motion == "static" and not scenario.position_walk_m
    return is_at_rest and all(value is None or value is False for value in options.values())


class WaitCollector(BatchCollector):
    """Keeps the runs' waits for the `limits_m`, by component. With none, it waits for the fix.

    It takes no more estimates once all runs are fixed, or, if it `may_stop`, once they are settled.
    """

    def __init__(
        self,
        limits_m: Mapping[str, float],
        may_stop: bool,
        stage: Stage,
        catalogue: Catalogue,
        gps_s: Array,
        runs: int,
    ) -> None:
        super().__init__(catalogue, gps_s, runs)
        self._limits_m, self._true_m = limits_m, stage.position_m
        last_outage = np.flatnonzero(~stage.tracked.any(axis=1)).max(initial=-1)
        self._earliest_end = last_outage + 1 if may_stop else len(stage.gps_s)

    def take(self, estimates: Iterable[Estimate | NoStart], runs: slice = slice(None)) -> None:
        super().take(self._until_done(estimates, runs), runs)
        if self.solved.any():  # the runs stay where they were left
            self.own[self.last.epoch :, :, runs] = self.own[self.last.epoch, :, runs]

    def _until_done(
        self, estimates: Iterable[Estimate | NoStart], runs: slice
    ) -> Iterator[Estimate | NoStart]:
        has_fixed = np.zeros_like(self.fixed[0, runs])
        for one in estimates:
            yield one
            if isinstance(one, Estimate):
                has_fixed |= self.fixed[one.epoch, runs]
                if self._is_settled(one) if self._limits_m else has_fixed.all():
                    return

    def _is_settled(self, one: Estimate) -> bool:
        if one.epoch < self._earliest_end or one.model.Q[POSITION, POSITION].any():
            return False
        if not _is_small(one.P[POSITION, POSITION], min(self._limits_m.values()) / SIGMAS):
            return False
        error_m = one.x[POSITION].T[:, None] - self._true_m[0]
        nees = consistency.nees(error_m[:, 0], one.P[POSITION, POSITION])
        if consistency.is_optimistic(nees, len(nees)):
            return False
        return all(
            (error_size_m(error_m, self._true_m[:1], component) < limit_m).all()
            for component, limit_m in self._limits_m.items()
        )

    def waits_s(self) -> Array:
        """(R,), as a `Batch` gives them."""
        found = self._common(slice(None))
        if not self._limits_m:
            return first_fix_s(found["time_s"], found["fixed"])
        error_m = found["position_m"] - self._true_m
        of_each_s = [
            wait_s(found["time_s"], error_size_m(error_m, self._true_m, component), limit_m)
            for component, limit_m in self._limits_m.items()
        ]
        return np.asarray(np.max(of_each_s, axis=0))


def _is_small(covariance_m2: Array, sigma_m: float) -> bool:
    """In every direction. The diagonal is quick to look at, and mostly decides."""
    if covariance_m2.diagonal().max() > sigma_m**2:
        return False
    return bool(np.linalg.eigvalsh(covariance_m2)[-1] <= sigma_m**2)
