"""The open filter: terms, shells, a prior of the ionosphere, other frequencies, `filter_steps`."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.statistics_of_errors import assert_chi2_mean, assert_standard_normal

SHELL = kp.Shell(120, 12, 1, altitude_m=1e6, inclination_deg=55)


def tilt(signals):
    return np.cos(signals.azimuth_rad) / np.tan(signals.elevation_rad)


def by_frequency(signals):
    return np.sin(signals.elevation_rad) * (1.5e9 / signals.frequency_hz) ** 3


TERMS = {
    "receiver": kp.Term("tilt", sigma=0.02, walk=0.001, code=tilt, phase=tilt),
    "satellite": kp.Term("drift", "satellite", sigma=0.05, walk=0.002),
    "band": kp.Term("delay", "band", sigma=0.1, correlation_s=50, code=0, phase=by_frequency),
    "signal": kp.Term("echo", "signal", sigma=0.02, correlation_s=40, code=5),
}


# From an independent covariance analysis: σ of X, Y, Z and the troposphere, in metres
@pytest.mark.parametrize(
    ("changes", "time_s", "sigmas_m"),
    [
        ({}, 300, [0.06715, 0.10765, 0.02832, 0.00208]),
        (
            {"terms": [kp.Term("drift", per="satellite", sigma=0.01, walk=0.0003)]},
            300,
            [0.21755, 0.33716, 0.10070, 0.00684],
        ),
        ({"iono_prior_m": 0.02}, 0, [1.0712, 0.53459, 1.0743, 0.16654]),
        ({"iono_prior_m": 0.02}, 300, [0.06541, 0.10336, 0.02829, 0.00205]),
        ({"bands": ["E1", "E5", 2492.028]}, 300, [0.03121, 0.05012, 0.01308, 0.00098]),
        ({"shells": [SHELL], "start_s": 30}, 20, [0.07826, 0.05671, 0.06689, 0.00426]),
    ],
)
def test_sigmas_agree_with_an_independent_analysis(changes, time_s, sigmas_m):
    found = kp.covariance_analysis(kp.Scenario(duration_s=time_s, **changes))
    ours_m = [*found.position_sigma_m[-1], found.tropo_sigma_m[-1]]
    assert ours_m == pytest.approx(sigmas_m, rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [*({"terms": [term]} for term in TERMS.values()), {"shells": [SHELL]}, {"iono_prior_m": 0.02}],
    ids=[*TERMS, "shell", "prior"],
)
def test_errors_have_the_size_that_the_filter_claims(changes):
    """A satellite of the high constellation rises in this run, and low ones come and go."""
    scenario = kp.Scenario(start_s=2700, duration_s=400, interval_s=10, **changes)
    batch = kp.monte_carlo(scenario, 500)
    for epoch in 0, 10, -1:
        assert_chi2_mean(batch.position_nees[:, epoch], 3, f"epoch {epoch}", 0.9999)


@pytest.mark.parametrize("per", TERMS)
def test_a_terms_own_errors_fit_its_sigma(per):
    term = TERMS[per]
    scenario = kp.Scenario(duration_s=120, interval_s=30, terms=[term])
    found = [kp.solve(run).terms[term.name] for run in kp.simulate_runs(scenario, 150)]
    E, K, M = kp.simulate(scenario).code_m.shape
    shapes = {"receiver": (E,), "satellite": (E, K), "band": (E, M), "signal": (E, K, M)}
    assert found[0].value.shape == found[0].sigma.shape == found[0].error.shape == shapes[per]
    assert_standard_normal([(one.error / one.sigma)[-1].flat[0] for one in found], per)


@pytest.mark.parametrize("per", TERMS)
def test_a_filter_that_does_not_know_of_a_term_is_too_sure(per):
    scenario = kp.Scenario(duration_s=300, interval_s=5, terms=[TERMS[per]])
    batch = kp.monte_carlo(scenario, 200, assume={"terms": []})
    with pytest.raises(AssertionError):
        assert_chi2_mean(batch.position_nees[:, -1], 3)
    assert batch.position_nees[:, -1].mean() > 10 and not batch.terms


def test_a_term_leaves_the_other_random_numbers_alone():
    plain = kp.simulate(kp.Scenario(duration_s=5))
    term = kp.Term("offset", sigma=1, code=0)
    changed = kp.simulate(kp.Scenario(duration_s=5, terms=[term]))
    assert np.array_equal(changed.code_m, plain.code_m, equal_nan=True)
    added_m = changed.phase_m - plain.phase_m - changed.truth.terms["offset"][:, None, None]
    assert np.nanmax(np.abs(added_m)) < 1e-6


def test_terms_work_with_integers_and_motion():
    small = kp.Term("tilt", sigma=0.002, code=tilt, phase=tilt)
    batch = kp.monte_carlo(
        kp.Scenario(duration_s=150, motion="velocity", terms=[small]), 100, 0, True
    )
    assert batch.fixed[:, -1].mean() > 0.9 and not batch.wrong_fix[:, -1].any()
    assert_chi2_mean(batch.position_nees[:, -1], 3)


def test_a_function_from_a_cell_reaches_other_processes():
    cell = {"np": np, "__name__": "__main__"}
    exec("def low(signals): return 1 / np.sin(signals.elevation_rad) ** 2", cell)
    term = kp.Term("low", sigma=0.01, code=cell["low"], phase=cell["low"])
    scenarios = [kp.Scenario(duration_s=10, terms=[term])]
    (there,) = kp.sweep(scenarios, 3, progress=False)
    with ThreadPoolExecutor(1) as threads:
        (here,) = kp.sweep(scenarios, 3, executor=threads, progress=False)
    np.testing.assert_allclose(there.rms_error_m, here.rms_error_m)


def test_a_window_does_not_shift_a_terms_time():
    times_s = []
    term = kp.Term("ramp", sigma=1e-3, code=lambda s: times_s.append(s.time_s.min()) or 1, phase=0)
    measurements = kp.simulate(kp.Scenario(start_s=500, duration_s=60))
    kp.solve(measurements.window(40, 10), assume={"terms": [term]})
    assert min(times_s) == 40


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (lambda signals: np.ones(3), "shape"),
        (lambda signals: signals.elevation_rad * math.nan, "NaN"),
        (lambda signals: signals.height, "AttributeError"),
        (lambda signals: None, "real numbers"),
    ],
)
def test_a_bad_function_is_refused_by_the_terms_name(entry, words):
    term = kp.Term("mine", sigma=1, phase=entry)
    with pytest.raises(ValueError, match=f"'mine'.*{words}"):
        kp.simulate(kp.Scenario(duration_s=2, terms=[term]))
    with pytest.raises(ValueError, match=f"'mine'.*{words}"):
        kp.solve(kp.simulate(kp.Scenario(duration_s=2)), assume={"terms": [term]})


@pytest.mark.parametrize(
    "make",
    [
        lambda: kp.Scenario(terms=[kp.Term("iono", sigma=1), kp.Term("iono", sigma=2)]),
        lambda: kp.simulate(kp.Scenario(terms=[kp.Term("iono", sigma=1)])),
        lambda: kp.Term("iono", sigma=math.nan),
        lambda: kp.Term("iono", per="planet", sigma=1),
        lambda: kp.Term("iono", sigma=1, walk=1, correlation_s=10),
    ],
)
def test_a_bad_term_is_refused_by_its_name(make):
    with pytest.raises(ValueError, match="'iono'"):
        make()


@pytest.mark.parametrize(
    "shell", [SHELL, kp.Shell(1000, 40, 1, 550e3, 53)], ids=["120", "1000 satellites"]
)
def test_integers_stay_right_as_low_satellites_come_and_go(shell):
    scenario = kp.Scenario(shells=[shell], duration_s=300, interval_s=10, elevation_mask_deg=15)
    solution = kp.solve(measurements := kp.simulate(scenario), fix=True)
    heard = measurements.observed.any(axis=2)
    assert (heard[0] & ~heard[-1]).any() and (heard[-1] & ~heard[0]).any()
    assert solution.fixed[5:].all() and not solution.wrong_fix.any()
    assert (np.abs(solution.position_error_m) < 5 * solution.position_sigma_m).all()


def test_a_networks_ionosphere_brings_the_integers_forward():
    first_fix_s = [
        kp.covariance_analysis(kp.Scenario(duration_s=60, iono_prior_m=prior_m), True).first_fix_s
        for prior_m in (math.inf, 0.02, 0.005)
    ]
    assert first_fix_s[0] > first_fix_s[1] > first_fix_s[2] == 0


def test_the_steps_are_those_of_solve():
    scenario = kp.Scenario(duration_s=480, interval_s=10, terms=[TERMS["receiver"]])
    measurements = kp.simulate(scenario)
    solution, steps = kp.solve(measurements), list(kp.filter_steps(measurements))
    assert [step.time_s for step in steps] == solution.time_s.tolist()
    assert len(steps[0].H) > len(steps[-1].H)  # a satellite has set
    for e, step in enumerate(steps):
        assert step.P.shape == (len(step.layout),) * 2 and step.H.shape[1] == len(step.x)
        assert step.x[:3] == pytest.approx(solution.position_m[e], abs=2e-4, rel=0)
        variance = step.P.diagonal()[step.layout["tilt"]]
        assert variance == pytest.approx(solution.terms["tilt"].sigma[e] ** 2, rel=1e-3)


def test_a_reader_who_changes_a_step_does_not_change_the_filter():
    measurements = kp.simulate(kp.Scenario(duration_s=5))
    for step in kp.filter_steps(measurements):
        last_m = step.x[:3].copy()
        step.x[:], step.P[:], step.H[:] = 0, 0, 0
    assert last_m == pytest.approx(kp.solve(measurements).position_m[-1], abs=2e-4, rel=0)


def test_files_keep_a_terms_effect_and_a_high_shell(tmp_path):
    term = replace(TERMS["receiver"], sigma=0.05, walk=0)
    shell = kp.Shell(12, 3, 1, 2e7, 60)
    scenario = kp.Scenario(interval_s=30, duration_s=1800, terms=[term], shells=[shell])
    simulated = kp.simulate(scenario, 3)
    loaded = kp.load(**kp.write_files(simulated, tmp_path))
    assert loaded.satellites == simulated.satellites
    found, true = kp.solve(loaded).terms["tilt"], simulated.truth.terms["tilt"][-1]
    assert abs(found.value[-1] - true) < 4 * found.sigma[-1] < abs(true)
    with pytest.raises(ValueError, match=r"iono_prior_m.*real data"):
        kp.solve(loaded, assume={"iono_prior_m": 0.02})


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"bands": ["E1", "E5", 2492.028]}, "bands.*2492"),
        ({"iono_prior_m": 0.02}, "iono_prior_m"),
        ({"shells": [kp.Shell(60, 6, 1, 1e6, 55)]}, "shells.*radius"),
        ({"shells": [kp.Shell(300, 10, 1, 2e7, 55)]}, "shells.*at most"),
    ],
)
def test_what_files_cannot_hold_is_refused(changes, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        kp.write_files(kp.simulate(kp.Scenario(duration_s=5, **changes)), tmp_path)
    assert not list(tmp_path.iterdir())
