import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kepler_ppp as kp
from kepler_support.ambiguities.partial_fixing import nearest
from tests.helpers import published
from tests.helpers.statistics_of_errors import assert_chi2_mean


@pytest.mark.parametrize(("floats", "covariance", "best", "norms"), published.LAMBDA)
def test_published_integer_cases(floats, covariance, best, norms):
    integers, squared_norms = kp.integer_least_squares(floats, covariance)
    assert integers.tolist() == best
    assert squared_norms == pytest.approx(norms, rel=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_the_search_agrees_with_brute_force(seed, n, candidates):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    Q, floats = root @ root.T + 0.05 * np.eye(n), rng.uniform(-50, 50, n)
    integers, norms = kp.integer_least_squares(floats, Q, candidates)
    reach = np.sqrt(norms[-1] * Q.diagonal()) + 1  # a box around every vector that could win
    box = np.array(
        list(
            itertools.product(
                *map(range, (floats - reach).astype(int) - 1, (floats + reach).astype(int) + 2)
            )
        )
    )
    every = np.einsum("ij,ji->i", floats - box, np.linalg.solve(Q, (floats - box).T))
    assert norms == pytest.approx(np.sort(every)[:candidates])
    assert integers[0].tolist() == box[every.argmin()].tolist()
    assert abs(np.linalg.det(kp.decorrelation(Q))) == pytest.approx(1)


def test_the_shortcut_for_many_runs_finds_what_the_search_finds():
    rng = np.random.default_rng(0)
    root = 0.25 * np.eye(6) + np.tril(rng.uniform(-0.12, 0.12, (6, 6)), -1)
    floats = root @ rng.normal(size=(6, 300))
    found = np.rint(floats - root @ nearest(floats, root, np.linalg.inv(root)))
    searched = [kp.integer_least_squares(a, root @ root.T, 1)[0][0] for a in floats.T]
    assert np.array_equal(found.T, searched)


@pytest.mark.parametrize(
    ("floats", "covariance", "message"),
    [
        ([0, 0], [[1, 0.5], [0, 1]], "not symmetric"),
        ([0, 0], [[1, 2], [2, 1]], "not positive definite"),
        ([0, 0], [[1, 1], [1, 1]], "not positive definite"),
        ([0, 0], [[1, np.nan], [np.nan, 1]], "not finite"),
        ([0, 0, 0], np.eye(2), "shape"),
        ([0, np.inf], np.eye(2), "finite"),
        ([0.5] * 60, np.eye(60) + 1e-3, "max_steps"),
    ],
)
def test_bad_problems_are_refused(floats, covariance, message):
    with pytest.raises(ValueError, match=message):
        kp.integer_least_squares(floats, covariance, max_steps=10_000)


@pytest.mark.parametrize("start_s", published.COVARIANCE)
def test_first_fixes_are_no_later_than_fixing_the_whole_set(start_s):
    solution = kp.solve(kp.simulate(kp.Scenario(start_s=start_s, duration_s=200)), fix=True)
    assert solution.first_fix_s <= 1.1 * published.COVARIANCE[start_s][1]
    assert (solution.success_rate[solution.fixed] >= 0.999).all()


def test_the_median_first_fix_of_a_day():
    starts = [kp.Scenario(start_s=start, duration_s=40) for start in range(0, 86_400, 1800)]
    assert (
        np.median([kp.solve(kp.simulate(s, i), True).first_fix_s for i, s in enumerate(starts)])
        <= 30
    )


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.999, 0.9])
def test_wrong_fixes_are_as_rare_as_promised(level):
    wrong, errors = [], []
    for seed, start_s in enumerate([0, 7200, 14_400, 40_000]):
        scenario = kp.Scenario(start_s=start_s, duration_s=200)
        batch = kp.monte_carlo(scenario, 1000, seed, fix=True, success_level=level)
        first = batch.fixed.any(axis=0).argmax()
        assert batch.fixed[:, -1].mean() > 0.99
        wrong.append(batch.wrong_fix[:, [first, -1]])
        errors.append(batch.error_size_m()[batch.fixed])
    for count in np.concatenate(wrong).sum(axis=0):
        assert count <= stats.binom.isf(0.001, 4000, 1 - level)
    if level == 0.9:
        assert np.concatenate(wrong)[:, 0].sum() > 40, "a wrong fix must be recognised as one"
    else:
        assert np.sqrt(np.mean(np.concatenate(errors) ** 2)) < 0.02


def test_fixed_positions_have_errors_of_the_claimed_size():
    batch = kp.monte_carlo(kp.Scenario(duration_s=150), 1000, fix=True)
    error = batch.position_error_m[batch.fixed[:, -1], -1]
    assert_chi2_mean((error @ np.linalg.inv(batch.position_covariance_m2[-1]) * error).sum(1), 3)


def test_a_rising_satellite_does_not_undo_the_fix():
    measurements = kp.simulate(kp.Scenario(start_s=2400))
    rise = np.flatnonzero(np.diff(measurements.observed.sum(axis=(1, 2))) > 0)[0]
    assert kp.solve(measurements, fix=True).fixed[rise - 5 : rise + 30].all()


def test_fixing_leaves_the_float_filter_alone():
    measurements = kp.simulate()
    fixed, floating = kp.solve(measurements, fix=True), kp.solve(measurements)
    assert np.array_equal(fixed.float_position_m, floating.position_m)
    assert np.array_equal(fixed.position_m[~fixed.fixed], floating.position_m[~fixed.fixed])
    assert np.linalg.norm(fixed.position_sigma_m[fixed.fixed], axis=1).max() <= 0.03


def test_wrong_biases_fail_the_residual_test():
    measurements = kp.simulate()
    with pytest.warns(kp.DataWarning, match="no integers fit.*the float solution stands"):
        assert kp.solve(measurements, fix=True, leave_out=["phase_bias"]).fixed.mean() < 0.05


def test_a_filter_that_allows_for_bias_errors_fixes_despite_them():
    clean = kp.simulate(kp.Scenario(start_s=14_400, duration_s=1500))
    cycles = np.random.default_rng(0).normal(0, 0.01, clean.phase_m.shape[1:])
    biased = replace(clean, phase_m=clean.phase_m + cycles * kp.wavelengths_m(clean.bands))
    with pytest.warns(kp.DataWarning, match="no integers fit"):
        assert not kp.solve(biased, fix=True).fixed[-1]
    aware = kp.solve(biased, fix=True, assume={"phase_bias_cycles": 0.01})
    assert aware.fixed[-1] and not aware.wrong_fix.any()


def test_only_bands_with_phase_biases_are_fixed():
    measurements = kp.simulate(kp.Scenario(start_s=14_400))

    def without(*bands):
        phase_m = measurements.products.biases.phase_m.copy()
        phase_m[..., bands] = np.nan
        biases = replace(measurements.products.biases, phase_m=phase_m)
        return replace(measurements, products=replace(measurements.products, biases=biases))

    solution = kp.solve(without(2), fix=True)
    assert solution.fixed[-1] and solution.error_size_m()[-1] < 0.01
    with pytest.raises(ValueError, match="phase biases"):
        kp.solve(without(0, 1, 2), fix=True)


@pytest.mark.filterwarnings("ignore:no integers fit")
@pytest.mark.parametrize("fix", [True, "weighted"])
def test_a_satellite_that_does_not_fit_is_left_out(fix):
    measurements = kp.simulate(kp.Scenario(start_s=14_400))
    k = measurements.observed.all(axis=(0, 2)).argmax()
    measurements.phase_m[:, k, 1] += 0.3 * kp.wavelengths_m(["E5"])[0]
    with pytest.warns(kp.DataWarning, match=f"left float.*{measurements.satellites[k]}"):
        solution = kp.solve(measurements, fix)
    assert solution.fixed[120:].mean() > 0.98 and not solution.wrong_fix[120:].any()
    assert solution.error_size_m()[-1] < 0.01


@pytest.mark.parametrize("flagged", [False, True])
def test_after_an_added_slip_an_ambiguity_is_neither_right_nor_wrong(flagged):
    run = kp.simulate(kp.Scenario(duration_s=200))
    k, true = run.heard.all(axis=0).argmax(), run.truth.ambiguity_cycles.copy()
    run.phase_m[100:, k, 0] += kp.wavelengths_m(["E1"])[0]
    run.slip[100, k, 0] = flagged
    solution = kp.solve(run, fix=True, assume={"screen": True})
    assert solution.fixed[150:].all() and not solution.wrong_fix.any()
    assert np.isnan(solution.truth.ambiguity_cycles[100:, k, 0]).all()
    assert np.isfinite(solution.truth.ambiguity_cycles[:100]).all()
    assert np.array_equal(run.truth.ambiguity_cycles, true)

    run.truth.ambiguity_cycles[:, np.flatnonzero(run.heard[0])[-1], 0] += 1
    solution = kp.solve(run, fix=True, assume={"screen": True})
    assert np.array_equal(solution.wrong_fix[:100], solution.fixed[:100])
