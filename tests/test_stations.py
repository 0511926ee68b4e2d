"""Two real stations with published coordinates, on 25 June 2020."""

from functools import cache

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.real.sample import MARKER_M

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
MARKERS_M = {"WTZZ": MARKER_M, "ESBC": (3582104.766, 532590.179, 5232755.139)}


@cache
def station(data, name, system):
    return kp.load(
        (data / name).glob("*_MO*"),
        orbits=data.glob("products/GRG0*SP3*"),
        clocks=data.glob("products/GRG0*CLK*"),
        antennas=data / name / "antennas.atx.gz",
        system=system,
        known_position_m=MARKERS_M[name],
    )


@pytest.mark.parametrize(
    ("name", "system", "limit_m"),
    [("WTZZ", "E", 0.03), ("ESBC", "E", 0.02), ("WTZZ", "G", 0.03), ("ESBC", "G", 0.03)],
)
def test_final_positions(data, name, system, limit_m):
    solution = kp.solve(station(data, name, system))
    assert solution.error_size_m()[-1] < limit_m
    assert 2.2 < solution.tropo_m[-1] < 2.6


def test_cold_starts_beat_rtklib_and_their_sigmas_are_believable(data):
    """RTKLIB-EX 2.5.1 has medians of 9.5 minutes and 3.2 cm on these windows."""
    day = station(data, "ESBC", "E")
    runs = [kp.solve(day.window(3600 * hour, 7200)) for hour in range(22)]
    assert np.median([run.convergence_time_s(0.2) for run in runs]) < 9.5 * 60
    assert np.median([run.error_size_m()[-1] for run in runs]) <= 0.032
    for epoch in 10, 60, -1:
        assert 0.5 < np.sqrt(np.mean([run.position_nees[epoch] for run in runs]) / 3) < 2


@pytest.mark.parametrize(("system", "limit_m"), [("G", 0.15), ("E", 0.25)])
def test_a_station_solved_as_if_moving(data, system, limit_m):
    """Galileo has only six satellites above 8° in this half hour."""
    solution = kp.solve(station(data, "WTZZ", system), motion="velocity")
    assert np.sqrt(np.mean(solution.error_size_m()[60:] ** 2)) < limit_m
    assert solution.position_nees[60:].mean() < 9


def test_a_gap_of_half_a_day(data):
    day = station(data, "ESBC", "E")
    solution = kp.solve(day[np.r_[0:120, 1560:1800]])
    assert solution.solved.all() and solution.error_size_m()[-1] < 0.05


def test_eclipse_turns_and_missing_products_are_reported(data):
    notes = " ".join(station(data, "ESBC", "G").notes)
    assert "eclipse turns: G25, G26" in notes and "clock: G04" in notes
