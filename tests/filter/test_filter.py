import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kepler_ppp as kp
from tests.helpers import published
from tests.helpers.statistics_of_errors import assert_standard_normal

SILENT = {
    f"{name}_m": 0
    for name in (
        "code_noise",
        "phase_noise",
        "multipath",
        "multipath_walk",
        "tropo_walk",
        "iono_walk",
    )
}
RISE = kp.Scenario(start_s=2700, duration_s=600, interval_s=10)
SET = kp.Scenario(duration_s=600, interval_s=10)


@pytest.mark.parametrize("start_s", published.COVARIANCE)
def test_sigmas_agree_with_an_independent_analysis(start_s):
    in_view, _, sigmas = published.COVARIANCE[start_s]
    measurements = kp.simulate(kp.Scenario(start_s=start_s, duration_s=300))
    solution = kp.solve(measurements)
    assert measurements.observed[0, :, 0].sum() == in_view
    for t, expected in sigmas.items():
        assert [*solution.position_sigma_m[t], solution.tropo_sigma_m[t]] == pytest.approx(
            expected, rel=0.01
        )


def test_the_test_scenarios_hold_a_rise_and_a_set():
    for scenario, change in (RISE, 1), (SET, -1):
        assert change in np.diff(kp.sky(scenario).visible.astype(int), axis=0)


@pytest.mark.parametrize(("scenario", "reference"), [(RISE, None), (SET, "E12")])
def test_every_kind_of_state_has_errors_of_the_claimed_size(scenario, reference):
    scenario = replace(scenario, interval_s=30)
    solutions = [kp.solve(kp.simulate(scenario, seed), reference=reference) for seed in range(200)]
    for kind in ("position", "clock", "band_clock", "tropo", "iono", "ambiguity", "multipath"):
        unit = "cycles" if kind == "ambiguity" else "m"
        scaled = np.array(
            [
                getattr(s, f"{kind}_error_{unit}") / getattr(s, f"{kind}_sigma_{unit}")
                for s in solutions
            ]
        ).reshape(len(solutions), len(solutions[0].time_s), -1)
        for epoch in (0, 2, -1):
            present = np.flatnonzero(np.isfinite(scaled[0, epoch]))
            newest = np.isnan(scaled[0, 0, present]).argmax()
            for state in {present[newest], present[-1]}:
                assert_standard_normal(scaled[:, epoch, state], f"{kind} {state} at epoch {epoch}")


def test_whitened_innovations_are_white():
    w = kp.solve(kp.simulate(seed=5)).whitened_innovation.astype(float)
    assert_standard_normal(w[np.isfinite(w)])
    products = w[1:] * w[:-1]
    assert abs(np.nansum(products)) < 3.3 * np.sqrt(np.isfinite(products).sum())


@settings(max_examples=15)
@given(
    st.integers(0, 86_400),
    st.floats(-90, 90),
    st.lists(st.sampled_from(["E1", "E5a", "E5b", "E5", "E6"]), min_size=2, unique=True),
)
def test_full_and_reduced_state_give_the_same_position(start_s, latitude_deg, bands):
    scenario = kp.Scenario(
        start_s=start_s,
        latitude_deg=latitude_deg,
        bands=bands,
        code_noise_m=0.1,
        duration_s=3600,
        interval_s=60,
    )
    measurements = kp.simulate(scenario)
    full, reduced = kp.solve(measurements, state="full"), kp.solve(measurements)
    assert (
        np.abs(full.position_m - reduced.position_m) < 1e-3 * full.position_sigma_m + 1e-5
    ).all()
    assert reduced.position_sigma_m == pytest.approx(full.position_sigma_m, rel=1e-3)


def test_a_wild_clock_does_not_wear_down_the_covariance():
    tame, wild = (
        kp.solve(kp.simulate(kp.Scenario(start_s=14_400, duration_s=3600, clock_walk_m=walk)))
        for walk in (10, 3000)
    )
    assert np.abs(wild.position_m - tame.position_m)[60:].max() < 0.002


def test_a_first_epoch_that_cannot_tell_height_from_troposphere():
    batch = kp.monte_carlo(kp.Scenario(latitude_deg=-20, longitude_deg=90), 300)
    assert_standard_normal(batch.position_error_m[:, -1, 1] / batch.position_sigma_m[-1, 1])


def test_the_reference_satellite_sets_without_a_jump():
    measurements = kp.simulate()
    low, high = kp.solve(measurements, reference="E12"), kp.solve(measurements)
    assert low.reference[0, 0] != low.reference[-1, 0]
    assert np.abs(low.position_m - high.position_m).max() < 1e-4


@pytest.mark.parametrize(
    "changes",
    [{}, {"start_s": 2700}, {"orbits": "gps", "bands": ("L1", "L2"), "latitude_deg": -33}],
)
def test_noise_free_input_gives_the_truth(changes):
    solution = kp.solve(kp.simulate(kp.Scenario(**SILENT, **changes)))
    assert solution.error_size_m().max() < 0.001


@pytest.mark.parametrize("name", [c for c in kp.CORRECTIONS if c != "hydrostatic"])
def test_each_term_is_in_the_raw_measurements(name):
    measurements = kp.simulate(kp.Scenario(**SILENT, duration_s=60))
    whole, without = kp.solve(measurements), kp.solve(measurements, leave_out=[name])
    on_phase = name in ("windup", "antenna_variation", "phase_bias")
    error = "ambiguity_error_cycles" if on_phase else "position_error_m"
    assert (
        np.nanmax(np.abs(getattr(whole, error))) < 1e-3 < np.nanmax(np.abs(getattr(without, error)))
    )


def test_the_estimator_does_not_read_the_truth():
    measurements = kp.simulate(kp.Scenario(duration_s=90))
    blind = kp.solve(replace(measurements, truth=None), fix=True)
    assert np.array_equal(blind.position_m, kp.solve(measurements, fix=True).position_m)
    assert np.isnan(blind.position_error_m).all()


def test_t_is_equation_7():
    measurements = kp.simulate(kp.Scenario(duration_s=0))
    layout = kp.state_layout(measurements, "E02")
    x = np.random.default_rng(0).normal(size=len(layout))
    N, multipath = x[layout["ambiguity"]], x[layout["multipath"]]
    moved = kp.wavelengths_m(measurements.bands) * N[1]
    differences = np.delete(N - N[1], 1, axis=0).T.ravel()
    expected = np.r_[
        x[:3], x[3] + moved, x[4], x[layout["iono"]], differences, (multipath - moved).T.ravel()
    ]
    assert kp.transformation(layout) @ x == pytest.approx(expected)


@given(st.integers(0, 1000), st.integers(1, 8), st.sampled_from([(), (1,), (8,)]))
def test_a_diagonal_stands_for_its_transition_matrix(seed, n, runs):
    rng = np.random.default_rng(seed)
    root, decay, x = rng.normal(size=(n, n)), rng.uniform(0, 1, n), rng.normal(size=(n, *runs))
    P, Q = root @ root.T, np.eye(n)
    short, full = kp.predict(x, P, Q, decay), kp.predict(x, P, Q, np.diag(decay))
    assert short[0] == pytest.approx(full[0]) and short[1] == pytest.approx(full[1])


@given(st.integers(0, 1000), st.integers(1, 8), st.integers(1, 8), st.sampled_from([1, 50]))
def test_the_update_is_the_weighted_least_squares_solution(seed, n, m, runs):
    rng = np.random.default_rng(seed)
    root, H, variance = rng.normal(size=(n, n)), rng.normal(size=(m, n)), rng.uniform(0.1, 2, m)
    P, x, z = root @ root.T + np.eye(n), rng.normal(size=(n, runs)), rng.normal(size=(m, runs))
    expected = np.linalg.inv(np.linalg.inv(P) + H.T / variance @ H)
    new_x, new_P, *_ = kp.update(x, P, z, H, variance)
    assert new_P == pytest.approx(expected, abs=1e-9)
    assert new_x == pytest.approx(expected @ (np.linalg.solve(P, x) + H.T / variance @ z), abs=1e-8)


def test_gaps_slips_and_missing_bands():
    whole = kp.simulate(kp.Scenario(start_s=14_400, interval_s=5), seed=3)
    code, phase, slip = whole.code_m.copy(), whole.phase_m.copy(), whole.slip.copy()
    code[:, 0, 2] = phase[40:50, 1] = code[60:63] = np.nan
    phase[80:, 2, 0] += 7 * kp.wavelengths_m(["E1"])[0]
    slip[80, 2, 0] = True
    solution = kp.solve(replace(whole, code_m=code, phase_m=phase, slip=slip))
    assert np.flatnonzero(~solution.solved).tolist() == [60, 61, 62]
    assert (np.abs(solution.position_error_m) < 4 * solution.position_sigma_m).all()
    assert solution.error_size_m()[-1] < 0.1


def test_real_orbits_stand_in(data):
    path = data / "products/COD0MGXFIN_20201770000_01D_05M_ORB.SP3"
    solution = kp.solve(kp.simulate(kp.Scenario(orbits=path, start_s=40_000, **SILENT)))
    assert solution.error_size_m().max() < 0.001
    with pytest.raises(ValueError, match=r"start_s.*end after"):
        kp.simulate(kp.Scenario(orbits=path, start_s=86_000))
    with pytest.raises(ValueError, match=r"truncated.sp3 is cut short"):
        kp.simulate(kp.Scenario(orbits=data / "formats/truncated.sp3"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's account of peak memory")
def test_a_day_at_one_hertz_stays_under_a_gigabyte():
    program = (
        "import kepler_ppp as kp\n"
        "solution = kp.solve(kp.simulate(kp.Scenario(duration_s=86_400)))\n"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]\n"
        "print(solution.error_size_m()[-1], peak)"
    )
    error_m, peak_kib = subprocess.check_output([sys.executable, "-c", program]).split()
    assert float(error_m) < 0.002
    assert int(peak_kib) * 1024 < 1e9
