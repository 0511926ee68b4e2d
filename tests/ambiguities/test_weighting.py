import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kepler_ppp as kp
from kepler_support.ambiguities import integer_equivariant
from kepler_support.ambiguities.lattice import Problem

pytestmark = pytest.mark.slow


def small_problem(seed, n, runs, sigma):
    rng = np.random.default_rng(seed)
    root = (np.eye(n) + np.tril(rng.uniform(-0.5, 0.5, (n, n)), -1)) * rng.uniform(*sigma, n)
    floats = root @ rng.normal(size=(n, runs))
    return Problem(np.eye(n), floats, root, np.linalg.inv(root), rng.normal(size=(n, 3)))


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_weighting_agrees_with_a_sum_over_every_vector(seed, n):
    problem = small_problem(seed, n, 3, (0.05, 0.3))
    shift, explained, _ = integer_equivariant.weigh(problem)
    box = np.array(list(itertools.product(range(-3, 4), repeat=n)))
    for run, floats in enumerate(problem.floats.T):
        misfits = (floats - box) @ problem.whiten.T
        weights, shifts = np.exp(-(misfits**2).sum(axis=1) / 2), misfits @ problem.gain
        scatter = np.cov(shifts.T, aweights=weights, ddof=0)
        assert shift[:, run] == pytest.approx(np.average(shifts, 0, weights), abs=0.002)
        assert problem.gain.T @ problem.gain - explained[run] == pytest.approx(scatter, abs=0.02)


def test_a_full_beam_does_not_shrink_sigma():
    """Thirty vague ambiguities have far more candidates than the beam holds."""
    problem = small_problem(0, 30, 2000, (0.2, 0.3))
    shift, explained, _ = integer_equivariant.weigh(problem)
    error = problem.gain.T @ problem.whiten @ problem.floats - shift
    claimed = np.trace(problem.gain.T @ problem.gain - explained.mean(axis=0))
    assert_mean((error**2).sum(axis=0), claimed)


def assert_mean(values, expected):
    """Two-sided, and without assuming a shape: a weighted error has heavy tails."""
    assert abs(np.mean(values) - expected) < stats.norm.isf(5e-5) * stats.sem(values)


@pytest.mark.parametrize("start_s", [0, 7200])
def test_weighted_errors_match_their_sigma_and_never_exceed_float_ones(start_s):
    batch = kp.monte_carlo(kp.Scenario(start_s=start_s, duration_s=70), 1000, fix="weighted")
    squares = batch.error_size_m() ** 2
    excess = squares - (batch.float_position_error_m**2).sum(axis=2)
    assert (excess.mean(axis=0) <= stats.norm.isf(1e-5) * stats.sem(excess)).all()
    assert squares[:, 60].mean() < 0.25 * (batch.float_position_sigma_m[60] ** 2).sum()
    claimed = (batch.position_sigma_m**2).sum(axis=1)
    for epochs in slice(5, 15), slice(15, 30), slice(30, 60), slice(-1, None):
        assert_mean((squares[:, epochs] / claimed[epochs]).mean(axis=1), 1)


def test_five_centimetres_within_seconds_over_a_day():
    starts = [kp.Scenario(start_s=start, duration_s=90) for start in range(0, 86_400, 3600)]
    runs = [kp.solve(kp.simulate(s, i), "weighted") for i, s in enumerate(starts)]
    assert np.median([run.convergence_time_s(0.05) for run in runs]) <= 12


def test_weighting_starts_as_float_and_ends_as_fixed():
    measurements = kp.simulate(kp.Scenario(start_s=7200))
    weighted, fixed = kp.solve(measurements, "weighted"), kp.solve(measurements, True)
    assert np.array_equal(weighted.float_position_m, fixed.float_position_m)
    assert weighted.position_sigma_m[0] == pytest.approx(fixed.position_sigma_m[0], rel=0.3)
    assert weighted.position_m[-1] == pytest.approx(fixed.position_m[-1], abs=1e-4, rel=0)


def test_a_batch_is_weighted_as_its_runs_are_alone():
    scenario = kp.Scenario(duration_s=30, motion="velocity", route="drive")
    batch = kp.monte_carlo(scenario, 3, fix="weighted")
    for position_m, run in zip(batch.position_m, kp.simulate_runs(scenario, 3), strict=True):
        alone = kp.solve(run, "weighted")
        assert (np.abs(alone.position_m - position_m) < 0.1 * alone.position_sigma_m + 1e-3).all()


def test_weighting_needs_phase_biases_and_its_right_name():
    measurements = kp.simulate(kp.Scenario(duration_s=5))
    with pytest.raises(ValueError, match="did you mean weighted"):
        kp.solve(measurements, "weighed")
    products = measurements.products
    biases = replace(products.biases, phase_m=np.nan * products.biases.phase_m)
    with pytest.raises(ValueError, match="needs satellite phase biases"):
        kp.solve(replace(measurements, products=replace(products, biases=biases)), "weighted")
