"""Whether a batch's errors fit its σ, by their NEES, eᵀP⁻¹e. A consistent filter's mean is 3."""

import numpy as np

from kepler_support.core.constants import Array

_MOST_NEES = 6.0
_CHANCE = 1e-9  # that a consistent filter gets a warning


def nees(error_m: Array, covariance_m2: Array) -> Array:
    """(R,), of the errors (R, 3) of one epoch."""
    return np.asarray(np.sum(error_m @ np.linalg.pinv(covariance_m2) * error_m, axis=1))


def is_optimistic(of_runs: Array, independent_runs: int) -> bool:
    """Whether the runs' mean NEES is over the limit, and beyond chance for so many draws."""
    if not of_runs.mean() > _MOST_NEES:
        return False
    from scipy import special  # slow to import

    return bool(independent_runs * of_runs.mean() > special.chdtri(3 * independent_runs, _CHANCE))


def notes(of_runs: Array, share_a_random_route: bool) -> dict[str, str]:
    """A note on an optimistic filter, by its topic. Runs on one random route may err as one."""
    if not is_optimistic(of_runs, 1 if share_a_random_route else len(of_runs)):
        return {}
    return {
        "NEES": f"the float position's errors are too large for its σ: at the last epoch their mean"
        f" NEES is {of_runs.mean():,.1f}, where a consistent filter has 3"
    }
