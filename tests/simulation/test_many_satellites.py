"""Of very many satellites only those in view are modelled, which must change no estimate."""

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.models import code_position, signal_path
from tests.helpers.statistics_of_errors import assert_chi2_mean

CROWDED = kp.Scenario(shells=[kp.Shell(1200, 25, 1, 550e3, 53)], interval_s=60, duration_s=3000)


def test_modelling_all_satellites_gives_the_same_solution(monkeypatch):
    measurements = kp.simulate(CROWDED, seed=1)
    heard = measurements.heard
    assert heard.shape[1] > signal_path.MANY_SATELLITES
    assert (heard[0] & ~heard[-1]).any() and (~heard[0] & heard[-1]).any()
    of_those_in_view = kp.solve(measurements)
    for module in signal_path, code_position:
        monkeypatch.setattr(module, "MANY_SATELLITES", 1000)
    of_all = kp.solve(measurements)
    assert of_those_in_view.position_m == pytest.approx(of_all.position_m, abs=1e-5, rel=0)
    np.testing.assert_allclose(of_those_in_view.phase_residual_m, of_all.phase_residual_m, 0, 1e-5)


def test_the_filter_is_consistent_as_they_rise_and_set():
    batch = kp.monte_carlo(CROWDED, runs=200, seed=2)
    assert_chi2_mean(batch.position_nees[:, -1], 3)
