from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.statistics_of_errors import assert_chi2_mean, assert_standard_normal

DRIVE = kp.Scenario(motion="velocity", route="drive", outage_s=(300, 10))


@pytest.mark.parametrize(
    "changes", [{"motion": "velocity"}, {"motion": "acceleration"}, {"position_walk_m": 0.02}]
)
def test_the_moving_filter_is_consistent(changes):
    """Each run has a route of its own, drawn from the filter's model."""
    scenario = kp.Scenario(duration_s=120, interval_s=4, outage_s=(60, 12), **changes)
    runs = [kp.solve(kp.simulate(scenario, seed)) for seed in range(150)]
    for epoch in (1, 14, 17, -1):  # 17 is the outage's last
        assert_chi2_mean([run.position_nees[epoch] for run in runs], 3, f"epoch {epoch}")
    if "motion" in changes:
        assert_standard_normal(
            [r.velocity_error_m_s[-1, 0] / r.velocity_sigma_m_s[-1, 0] for r in runs]
        )


def test_a_drive_with_an_outage_is_tracked_and_fixed_again():
    solution = kp.solve(kp.simulate(DRIVE), fix=True)
    assert np.flatnonzero(~solution.solved).tolist() == list(range(300, 310))
    assert np.linalg.norm(solution.velocity_m_s[-1]) == pytest.approx(10, abs=0.5)
    for part in slice(250, 300), slice(500, None):
        assert solution.fixed[part].mean() > 0.95
        assert np.sqrt(np.mean(solution.error_size_m()[part][solution.fixed[part]] ** 2)) < 0.03


def test_a_static_filter_loses_a_moving_receiver():
    measurements = kp.simulate(replace(DRIVE, duration_s=60))
    assert kp.solve(measurements, motion="static").error_size_m()[-1] > 10
    assert kp.solve(measurements).error_size_m()[-1] < 5


def test_the_transition_matrix_integrates_velocity_and_acceleration():
    layout = kp.state_layout(kp.simulate(kp.Scenario(motion="acceleration", duration_s=0)))
    x = np.zeros(len(layout))
    x[layout["velocity"]], x[layout["acceleration"]] = (1, 2, 3), (2, 0, 0)
    moved = kp.process_model(layout, 3.0)[0] @ x
    assert moved[:3] == pytest.approx([12, 6, 9])
    assert moved[layout["velocity"]] == pytest.approx([7, 2, 3])


def test_a_receiver_that_walks_far_is_followed_by_its_codes():
    scenario = kp.Scenario(position_walk_m=10, interval_s=30, duration_s=3600)
    nees = [kp.monte_carlo(scenario, 40, seed).position_nees[:, -1] for seed in range(5)]
    assert_chi2_mean(np.ravel(nees), 3)


@pytest.mark.parametrize("fix", [True, "weighted"])
def test_a_fixed_covariance_keeps_its_digits_beside_a_float_one_of_metres(fix):
    scenario = kp.Scenario(duration_s=80, motion="velocity", route="drive", phase_noise_m=3e-4)
    batch = kp.monte_carlo(scenario, 100, fix=fix)
    assert np.linalg.eigvalsh(batch.position_covariance_m2).min() > 0
    for epoch in 10, 45, -1:
        error_m = batch.position_error_m[:, epoch]
        inverse = np.linalg.inv(batch.position_covariance_m2[epoch])
        assert_chi2_mean((error_m @ inverse * error_m).sum(axis=1), 3, f"epoch {epoch}")
