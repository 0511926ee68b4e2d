"""What must hold for any sound model. Run this after an edit of the model."""

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.statistics_of_errors import assert_chi2_mean

# A satellite rises in this run, and another sets.
SCENARIO = kp.Scenario(start_s=2400, duration_s=1800, interval_s=15)


@pytest.fixture(scope="module")
def batch():
    return kp.monte_carlo(SCENARIO, 300, (0, 0))


@pytest.mark.parametrize("epoch", [0, 10, 40, -1])
def test_the_errors_are_neither_larger_nor_smaller_than_their_sigma(batch, epoch):
    assert_chi2_mean(batch.position_nees[:, epoch], 3)
    assert_chi2_mean((batch.tropo_error_m / batch.tropo_sigma_m)[:, epoch] ** 2, 1)


def test_the_reduced_and_the_full_state_agree():
    run = kp.simulate(SCENARIO)
    assert len({tuple(row) for row in run.heard}) > 2
    reduced, full = kp.solve(run), kp.solve(run, state="full")
    np.testing.assert_allclose(reduced.position_m, full.position_m, rtol=0, atol=1e-3)
    np.testing.assert_allclose(reduced.position_sigma_m, full.position_sigma_m, rtol=1e-3)


def test_waits_and_the_budget_are_those_of_this_filter(batch):
    (waits_s,) = kp.waits(SCENARIO, [SCENARIO.start_s], 300).wait_s["scenario"]
    assert np.mean(waits_s == batch.convergence_time_s()) > 0.98
    sigma_m = np.linalg.norm(batch.position_sigma_m, axis=1)
    np.testing.assert_allclose(kp.error_budget(SCENARIO).sigma_m, sigma_m, rtol=1e-3)
