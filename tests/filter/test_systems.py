"""Kepler and GPS in the one filter, simulated."""

from dataclasses import replace

import numpy as np
import pytest

import kepler_ppp as kp
from tests.helpers.statistics_of_errors import assert_chi2_mean

pytestmark = pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
BOTH = kp.Scenario(
    bands=("E1", "E5a", "L1", "L2"), code_noise_m=0.3, duration_s=900, interval_s=10, start_s=3600
)


def of_system(measurements, letter):
    return np.char.startswith(measurements.satellites, letter)


@pytest.mark.parametrize("walk_m", [0.001, 0.1])
def test_errors_have_the_claimed_size_while_the_systems_drift_apart(walk_m):
    batch = kp.monte_carlo(replace(BOTH, system_offset_walk_m=walk_m), 500)
    for epoch in 0, 10, -1:
        assert_chi2_mean(batch.position_nees[:, epoch], 3)


def test_a_filter_that_denies_the_drift_is_wrong():
    drifting = replace(BOTH, system_offset_walk_m=0.1)
    batch = kp.monte_carlo(drifting, 50, assume={"system_offset_walk_m": 0})
    assert batch.position_nees[:, -1].mean() > 30


def test_two_systems_beat_either():
    both, *alone = (
        np.linalg.norm(kp.covariance_analysis(replace(BOTH, **changes)).position_sigma_m[-1])
        for changes in ({}, {"bands": BOTH.bands[:2]}, {"bands": BOTH.bands[2:], "orbits": "gps"})
    )
    assert both < 0.9 * min(alone)


@pytest.mark.parametrize("letter", "EG")
@pytest.mark.parametrize("gone", [slice(0, 30), slice(30, 60), slice(30, None)])
def test_either_system_carries_on_alone(letter, gone):
    measurements = kp.simulate(BOTH)
    measurements.code_m[gone, of_system(measurements, letter)] = np.nan
    solution = kp.solve(measurements, "weighted")
    assert solution.solved.all() and not solution.wrong_fix.any()
    assert solution.error_size_m()[-1] < 0.02 and solution.position_nees.max() < 20


def test_files_of_two_systems_load_together_or_apart(tmp_path):
    simulated = kp.simulate(BOTH)
    files = kp.write_files(simulated, tmp_path)
    files["known_position_m"] = simulated.truth.position_m[0]
    solutions = [kp.solve(kp.load(**files | {"system": s}), "weighted") for s in ("GE", "EG")]
    assert np.array_equal(*(solution.position_m for solution in solutions))
    assert solutions[0].error_size_m()[-1] < 0.01
    alone = kp.load(**files | {"system": "G", "bands": None, "assume": None})
    assert of_system(alone, "G").all() and alone.bands == ("L1", "L2")


def test_a_receiver_bias_between_the_systems_is_harmless():
    clean = kp.simulate(BOTH)
    gps = of_system(clean, "G")[:, None]
    biased = replace(clean, code_m=clean.code_m + 200 * gps, phase_m=clean.phase_m + 200 * gps)
    assert np.abs(kp.solve(biased).position_m - kp.solve(clean).position_m)[-1].max() < 0.005
