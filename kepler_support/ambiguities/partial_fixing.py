"""Fixes ambiguities once that is safe: how many, to which integers, and whether those fit."""

from functools import cache

import numpy as np

from kepler_support.ambiguities import lambda_method
from kepler_support.ambiguities.lattice import Problem
from kepler_support.core.constants import Array

FALSE_ALARM_RATE = 1e-4  # of the test of the best vector's misfit
STATIC_SIGMA_M, MOVING_SIGMA_M = 0.03, 0.06  # the largest 3-D σ that a fixed position may have
_NARROW_LANES = 3  # independent ones needed: one for each axis
_SEARCH_STEPS = 2000


@cache
def largest_norm(count: int) -> float:
    from scipy.special import chdtri  # slow to import, and most programs fix nothing

    return float(chdtri(count, FALSE_ALARM_RATE))


def fewest(combination: Array, bands: int) -> int:
    """How many combinations it takes to hold three narrow lanes; one too many if none do."""
    # A wide lane's coefficients cancel over the bands of each satellite.
    lanes = combination.reshape(len(combination), -1, bands).sum(axis=2)
    for _ in range(_NARROW_LANES):
        left = np.flatnonzero((lanes**2).sum(axis=1) > 1e-9)
        if not len(left):
            return len(lanes) + 1
        lane = lanes[left[0]]
        lanes = lanes - np.outer(lanes @ lane / (lane @ lane), lane)
    return int(left[0]) + 1


def safe(problem: Problem, excess_m2: float, at_least: int, level: float) -> tuple[float, int]:
    """The success rate, and how many combinations may be fixed at that `level`, if any.

    They must take `excess_m2` off the position's variance. The rate is that of the subset that
    is fixed or, until then, of the smallest that would do. It is 0 if even all would not.
    """
    explained = (problem.gain**2).sum(axis=1).cumsum()
    needed = max(at_least, int(np.count_nonzero(explained < excess_m2)) + 1)
    if needed > len(explained):
        return 0.0, 0
    rates = lambda_method.success_rates(problem.root.diagonal())
    p = int(np.count_nonzero(rates >= level))
    return (float(rates[p - 1]), p) if p >= needed else (float(rates[needed - 1]), 0)


def nearest(floats: Array, root: Array, whiten: Array) -> Array:
    """The whitened misfit of each column's integer least-squares solution.

    Bootstrapping already gives it unless a second-nearest integer at some level could still lead
    to a smaller norm, and only those few runs are searched.
    """
    integers, misfit, rivals = lambda_method.bootstrap(floats, root, whiten)
    radius = np.minimum((misfit**2).sum(axis=0), largest_norm(len(floats)))
    for run in np.flatnonzero(rivals.min(axis=0) < radius):
        rest = floats[:, run] - integers[:, run]
        if better := lambda_method.search(rest, root, 1, _SEARCH_STEPS, radius[run]):
            misfit[:, run] = whiten @ (rest - better[0][1])
    return misfit
