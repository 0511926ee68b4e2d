from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.statistics_of_errors import assert_chi2_mean, assert_standard_normal

TODAY = kp.Scenario(
    orbits="gps", bands=("L1", "L2"), code_noise_m=0.3, interval_s=30, duration_s=1800,
    orbit_error_m=0.03, satellite_clock_error_m=0.04, phase_multipath_m=0.005, receiver_bias_m=2,
)  # fmt: skip


@pytest.mark.parametrize(
    "scenario",
    [kp.Scenario(), kp.Scenario(start_s=2700), kp.Scenario(start_s=7200), TODAY],
    ids=["a set", "a rise", "six satellites", "correlated errors"],
)
def test_a_thousand_runs_are_consistent(scenario):
    batch = kp.monte_carlo(scenario, 1000, seed=0)
    changes = np.flatnonzero(np.diff(kp.sky(scenario).visible, axis=0).any(axis=1))
    for epoch in (0, round(60 / scenario.interval_s), *(changes[:1] + 1), -1):
        assert_chi2_mean(batch.position_nees[:, epoch], 3, f"epoch {epoch}")
    assert_standard_normal(batch.tropo_error_m[:, -1] / batch.tropo_sigma_m[-1])
    assert_standard_normal(batch.clock_error_m[:, -1] / batch.clock_sigma_m[-1])


def test_a_filter_that_is_not_told_of_correlated_errors_is_overconfident():
    unaware = dict.fromkeys(["orbit_error_m", "satellite_clock_error_m", "phase_multipath_m"], 0)
    assert kp.monte_carlo(TODAY, 100, assume=unaware).position_nees[:, -1].mean() > 10


@pytest.mark.parametrize("fix", [False, True])
def test_a_batch_agrees_with_single_runs(fix):
    scenario = kp.Scenario(duration_s=400, interval_s=2)
    batch = kp.monte_carlo(scenario, 5, seed=7, fix=fix)
    for run, measurements in enumerate(kp.simulate_runs(scenario, 5, seed=7)):
        single = kp.solve(measurements, fix)
        # The batch evaluates its models at the mean of the runs' positions.
        difference = np.abs(batch.position_m[run] - single.position_m)
        assert (difference < 0.02 * single.float_position_sigma_m).all()
        assert np.array_equal(batch.fixed[run], single.fixed)
        assert batch.position_sigma_m == pytest.approx(single.position_sigma_m, rel=1e-4)


def test_batches_are_reproducible_and_their_groups_differ():
    scenario = kp.Scenario(duration_s=3)
    first, again = (kp.monte_carlo(scenario, 2000, seed=1).position_m for _ in range(2))
    assert np.array_equal(first, again)
    assert len(np.unique(first[:, -1, 0])) == 2000


def test_covariance_analysis_gives_the_sigmas_of_a_run():
    analysis, run = kp.covariance_analysis(kp.Scenario()), kp.solve(kp.simulate())
    assert analysis.position_sigma_m == pytest.approx(run.position_sigma_m, rel=1e-4)
    assert analysis.truth is None


def test_converged_means_staying_below():
    solution = kp.solve(kp.simulate(kp.Scenario(duration_s=4)))

    def converged(errors):
        position = solution.truth.position_m + np.outer(errors, [1, 0, 0])
        return replace(solution, position_m=position).convergence_time_s(0.2)

    assert converged([1, 0.1, 0.3, 0.1, 0.1]) == 3
    assert converged([0.1] * 5) == 0
    assert converged([0.1, 0.1, 0.1, 0.1, 0.3]) == np.inf


@pytest.mark.parametrize("runs", [0, 2.5, 10**6])
def test_impossible_batches_are_refused(runs):
    with pytest.raises(ValueError, match="runs"):
        kp.monte_carlo(kp.Scenario(), runs)


def test_a_sweep_does_not_depend_on_its_executor():
    distributed = pytest.importorskip("distributed")
    scenarios = [kp.Scenario(start_s=start, duration_s=60) for start in (0, 0, 14_400)]

    def errors(executor):
        return np.array([s.rms_error_m for s in kp.sweep(scenarios, 20, 3, executor=executor)])

    local = errors(None)
    assert (local[0] != local[1]).all()
    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(errors(threads), local)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert np.array_equal(errors(client.get_executor()), local)


def test_a_summary_counts_the_runs_of_its_batch():
    scenario = kp.Scenario(duration_s=60)
    options = {"fix": True, "success_level": 0.5}  # low, so that some fixes are wrong
    with ThreadPoolExecutor(1) as threads:
        (summary,) = kp.sweep([scenario], 200, 3, executor=threads, **options)
    batch = kp.monte_carlo(scenario, 200, (3, 0), **options)
    assert summary.fixed_share[0] == 0 and summary.fixed_share[-1] > 0.9
    assert 0 < summary.wrong_fix_share.max() < 0.5
    assert 200 * summary.fixed_share == pytest.approx(np.count_nonzero(batch.fixed, axis=0))
    assert 200 * summary.wrong_fix_share == pytest.approx(np.count_nonzero(batch.wrong_fix, axis=0))
    assert 200 * summary.mean_nees == pytest.approx(batch.position_nees.sum(axis=0))


def test_a_summarys_rms_is_that_of_the_filters_sigma():
    summary = kp.Summary.of(kp.monte_carlo(kp.Scenario(duration_s=60, interval_s=10), 2000), 0.2)
    sigma_m = np.linalg.norm(summary.position_sigma_m, axis=1)
    assert summary.rms_error_m == pytest.approx(sigma_m, rel=0.06)


def test_each_component_takes_its_own_axes():
    solution = kp.solve(kp.simulate(kp.Scenario(duration_s=2, latitude_deg=0, longitude_deg=0)))
    east, north, up = np.eye(3)[[1, 2, 0]]  # at that place
    moved = replace(solution, position_m=solution.truth.position_m + 3 * east + 4 * north - 12 * up)
    sizes_m = {"3d": 13, "horizontal": 5, "vertical": 12, "axes": 12}
    assert {name: moved.error_size_m(name)[0] for name in sizes_m} == pytest.approx(sizes_m)


def test_a_sweep_raises_what_went_wrong():
    with ThreadPoolExecutor(1) as threads, pytest.raises(ValueError, match="too few satellites"):
        kp.sweep([kp.Scenario(elevation_mask_deg=60)], executor=threads)
