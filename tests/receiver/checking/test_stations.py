"""Real receivers with known positions. The benchmarks make the same checks on every start."""

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.real_sets import cold_starts, errors_and_sigmas, reference_track_m, station

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")]


def assert_believable(solutions, true_m=None):
    assert not [note for run in solutions for note in run.alarms]
    error, sigma = errors_and_sigmas(solutions, true_m)
    assert np.mean(error < 2 * sigma) >= 0.9 and np.median(error / sigma) >= 0.3
    assert np.count_nonzero(error[sigma < 0.04] > 0.1) <= 0.005 * np.count_nonzero(sigma < 0.04)


@pytest.mark.parametrize(
    ("name", "system", "limit_m"),
    [("WTZZ", "E", 0.03), ("ESBC", "E", 0.02), ("WTZZ", "G", 0.03), ("ESBC", "G", 0.03)],
)
def test_final_positions(data, name, system, limit_m):
    solution = kp.solve(station(data, name, system))
    assert solution.error_size_m()[-1] < limit_m
    assert solution.error_size_m()[-1] < 2 * np.linalg.norm(solution.position_sigma_m[-1])
    assert 2.2 < solution.tropo_m[-1] < 2.6


def test_cold_starts_beat_rtklib_and_their_sigmas_are_believable(data):
    """RTKLIB-EX 2.5.1 has medians of 9.5 minutes and 3.2 cm on these windows."""
    day = station(data, "ESBC", "E")
    runs = [kp.solve(day.window(3600 * hour, 7200)) for hour in range(22)]
    assert np.median([run.convergence_time_s(0.2) for run in runs]) < 9.5 * 60
    assert np.median([run.error_size_m()[-1] for run in runs]) <= 0.032
    for epoch in 10, 60, -1:
        assert 0.5 < np.sqrt(np.mean([run.position_nees[epoch] for run in runs]) / 3) < 2


@pytest.mark.parametrize(
    ("name", "motion", "limit_min"),
    [("ESBC", "static", 2), ("ESBC", "velocity", 2.5), ("BOR1 CODE", "static", 5)],
)
def test_five_centimetres_in_minutes(data, name, motion, limit_min):
    runs = cold_starts(station(data, name), range(0, 24, 3), motion=motion)
    assert np.median([run.convergence_time_s(0.05) for run in runs]) <= 60 * limit_min
    assert_believable(runs)


def test_fixing_on_integer_clocks(data):
    runs = cold_starts(station(data, "ESBC"), range(0, 24, 6), fix=True)
    assert all(run.first_fix_s < 1800 and run.error_size_m()[run.fixed].max() < 0.1 for run in runs)


def test_a_station_solved_as_if_moving(data):
    solution = kp.solve(station(data, "WTZZ"), "weighted", motion="velocity")
    assert np.sqrt(np.mean(solution.error_size_m()[60:] ** 2)) < 0.03
    assert_believable([solution])


@pytest.mark.parametrize("name", ["SEPT static", "F9P"])
def test_sigma_does_not_mislead_on_hard_data(data, name):
    assert_believable([kp.solve(station(data, name), "weighted")])


def test_gps_alone_on_clocks_of_fifteen_minutes(data):
    solution = kp.solve(station(data, "MADR", "G"))
    error_m, covariance_m2 = solution.position_error_m[-1], solution.position_covariance_m2[-1]
    for axes in np.eye(3), kp.local_axes(solution.position_m[-1]):
        assert (np.abs(axes @ error_m) < 3 * np.sqrt(np.diag(axes @ covariance_m2 @ axes.T))).all()
    assert not solution.slipped.any()  # the clocks' wander is not taken for slips
    assert not solution.alarms


def test_a_humid_island(data):
    solution = kp.solve(station(data, "CCJ2"), "weighted")
    error_m = kp.local_axes(solution.position_m[-1]) @ solution.position_error_m[-1]
    assert np.hypot(*error_m[:2]) < 0.03 and np.linalg.norm(error_m) < 0.1
    assert not solution.alarms and 2.6 < solution.tropo_m[-1] < 2.8


def test_a_receiver_that_really_moves(data):
    drive = station(data, "SEPT moving")
    solution = kp.solve(drive, "weighted", motion="velocity")
    assert_believable([solution], reference_track_m(data, drive))


def test_a_gap_of_half_a_day(data):
    day = station(data, "ESBC", "E")
    solution = kp.solve(day[np.r_[0:120, 1560:1800]])
    assert solution.solved.all() and solution.error_size_m()[-1] < 0.05


def test_eclipse_turns_and_missing_products_are_reported(data):
    notes = " ".join(station(data, "ESBC", "G").notes)
    assert "eclipse turns: G25, G26" in notes and "clock: G04" in notes
