"""What a real station has beyond the paper: noise by elevation, levels by name, a street."""

import dataclasses
import json
import pickle
import warnings

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.records.fields import plain
from tests.helpers.statistics_of_errors import assert_chi2_mean, assert_standard_normal

SHELL = kp.Shell(120, 12, 1, 1e6, 55)
ECHOES = {
    "elevation_weights": True, "code_multipath_m": 0.06, "multipath_m": 0, "multipath_walk_m": 0,
}  # fmt: skip
EVERYTHING = ECHOES | {
    "bands": ("E1", "E5a", "L1", "L2"),
    "code_noise_m": {"E1": 0.07, "E5a": 0.05, "L1": 0.08, "L2": 0.1, "E6": 9},
    "phase_noise_m": {"E1": 0.001, "E5a": 0.002, "L1": 0.001, "L2": 0.003},
    "code_multipath_m": {"E1": 0.06, "E5a": 0.1, "L1": 0.2, "L2": 0.08},
    "code_multipath_time_s": 90,
    "phase_multipath_m": 0.001,
    "satellite_bias_m": {"E": 0.05, "G": 0.35},
    "orbit_error_m": {"E": 0.01, "G": 0.0},
    "satellite_clock_error_m": {"E": 0.005, "G": 0.03},
    "tropo_prior_m": 0.12,
    "elevation_mask_deg": [5, 40, 5, 40],
}


# From an independent covariance analysis: σ of X, Y, Z and the troposphere, in metres
@pytest.mark.parametrize(
    ("changes", "time_s", "sigmas_m"),
    [
        ({"elevation_weights": True}, 300, [0.12256, 0.18808, 0.05003, 0.00891]),
        (ECHOES, 300, [0.08797, 0.11857, 0.04928, 0.00856]),
        (ECHOES | {"satellite_bias_m": 0.35}, 300, [0.10752, 0.15820, 0.04989, 0.00876]),
        ({"tropo_prior_m": 0.05}, 0, [2.7698, 1.7840, 3.5582, 0.05000]),
        ({"elevation_mask_deg": [5, 5, 40]}, 300, [0.28596, 0.59318, 0.52903, 0.26629]),
        (
            {"shells": [SHELL], "start_s": 30, "satellite_clock_error_m": {"E": 0, "shells": 0.1}},
            20,
            [0.45789, 0.25571, 0.38626, 0.02355],
        ),
    ],
)
def test_sigmas_agree_with_an_independent_analysis(changes, time_s, sigmas_m):
    found = kp.covariance_analysis(kp.Scenario(duration_s=time_s, **changes))
    ours_m = [*found.position_sigma_m[-1], found.tropo_sigma_m[-1]]
    assert ours_m == pytest.approx(sigmas_m, rel=0.01)


@pytest.mark.parametrize(
    "more",
    [{}, {"shells": [SHELL], "satellite_bias_m": {"E": 0.05, "G": 0.35, "shells": 1}}],
    ids=["two systems", "and a shell"],
)
def test_errors_have_the_claimed_size_with_all_at_once(more):
    scenario = kp.Scenario(start_s=2400, duration_s=1200, interval_s=30, **EVERYTHING | more)
    batch = kp.monte_carlo(scenario, 500)
    for epoch in 0, 10, -1:
        assert_chi2_mean(batch.position_nees[:, epoch], 3, f"epoch {epoch}", 0.9999)
        assert_standard_normal(batch.tropo_error_m[:, epoch] / batch.tropo_sigma_m[epoch])


def test_a_satellite_keeps_its_bias_from_one_pass_to_the_next():
    day = kp.Scenario(duration_s=86_400, interval_s=1800)
    biased = dataclasses.replace(day, satellite_bias_m=0.35)
    added_m = (kp.simulate(biased).phase_m - kp.simulate(day).phase_m).swapaxes(0, 1)
    assert np.nanstd(added_m, axis=(1, 2)).max() < 1e-6
    assert_standard_normal(np.nanmean(added_m, axis=(1, 2)) / 0.35)


def test_a_mask_by_azimuth_starts_in_the_north_and_runs_clockwise():
    sky = kp.sky(kp.Scenario(elevation_mask_deg=[0, 90, 90, 20], duration_s=86_400, interval_s=600))
    north = (sky.azimuth_deg > 315) | (sky.azimuth_deg < 45)
    west = (sky.azimuth_deg > 225) & (sky.azimuth_deg < 315)
    expected = (north & (sky.elevation_deg > 0)) | (west & (sky.elevation_deg > 20))
    assert np.array_equal(sky.visible, expected)


def test_levels_by_name_survive_other_bands_pickling_and_json():
    levels = {"E1": 0.3, "E5": 0.02, "E6": 0.04, "2492.028": 0.1}
    scenario = kp.Scenario(code_noise_m=levels, duration_s=0)
    other = dataclasses.replace(scenario, bands=("E6", 2492.028))
    assert kp.simulate(other).tuning.code_noise_m == (0.04, 0.1)
    assert len({scenario, pickle.loads(pickle.dumps(scenario))}) == 1
    assert kp.Scenario(**json.loads(json.dumps(plain(vars(other))))) == other
    with pytest.raises(TypeError, match="read-only"):
        scenario.code_noise_m["E1"] = 1


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"code_noise_m": {"E1": 0.3, "E5": 0.1}}, "code_noise_m has no level for E6"),
        ({"code_multipath_m": {1575.42: 1, "E5": 1, "E6": 1}}, "no level for E1"),
        ({"phase_noise_m": {"e1": 0.3}}, "phase_noise_m.*did you mean E1"),
        ({"code_noise_m": {"E1": -1, "E5": 1, "E6": 1}}, "code_noise_m of E1"),
        ({"satellite_bias_m": {"G": 0.3}, "orbits": "gps"}, 'satellite_bias_m.*"E"'),
        ({"orbit_error_m": {"E": 0.3, "R": 1}}, "orbit_error_m: 'R' is not known"),
        ({"elevation_mask_deg": []}, "elevation_mask_deg"),
        ({"elevation_mask_deg": [60, 70]}, "too few satellites.*60/70°"),
        ({"elevation_weights": 1}, "elevation_weights must be True or False"),
    ],
)
def test_bad_levels_name_their_field(changes, named):
    with pytest.raises(ValueError, match=named):
        kp.simulate(kp.Scenario(**changes))


def test_the_filter_may_believe_other_levels_by_name():
    run = kp.simulate(kp.Scenario(duration_s=60, interval_s=30))
    named = {"code_multipath_m": {"E6": 3, "E5": 2, "E1": 1}, "satellite_bias_m": {"E": 2}}
    in_order = {"code_multipath_m": [1, 2, 3], "satellite_bias_m": 2}
    one, other, plain_run = (kp.solve(run, assume=given) for given in (named, in_order, {}))
    assert np.array_equal(one.position_m, other.position_m)
    assert (one.position_sigma_m > plain_run.position_sigma_m).all()
    with pytest.raises(ValueError, match='satellite_bias_m has no level for "E"'):
        kp.solve(run, assume={"satellite_bias_m": {"G": 1}})


def test_a_band_out_of_its_place_beside_the_default_noise_is_warned_of():
    with pytest.warns(kp.DataWarning, match=r"E6 gets the 0.3 m of E1.*code_noise_m=\{'E1'"):
        kp.Scenario(bands=["E6", "E5", "E1"])
    with warnings.catch_warnings(action="error"):
        kp.Scenario(bands=["E6", "E5", "E1"], code_noise_m=[0.02, 0.02, 0.3])
        kp.Scenario(bands=["E1", "E5a", "E6"])


def test_a_term_can_tell_systems_and_shells_apart():
    def chosen(signals):
        return (signals.system == "G") + 10 * signals.in_shell

    term = kp.Term("offset", sigma=1, code=chosen, phase=0)
    scenario = kp.Scenario(**EVERYTHING, duration_s=0, shells=[SHELL], terms=[term])
    run = kp.simulate(dataclasses.replace(scenario, elevation_mask_deg=5))
    (step,) = kp.filter_steps(run)
    names = [run.satellites[k] for k in step.layout.signals[0]]
    expected = [1 if name[0] == "G" else 10 * (int(name[1:]) > 24) for name in names]
    assert step.H[: len(names), step.layout["offset"]].tolist() == expected
    assert set(expected) == {0, 1, 10}


@pytest.mark.filterwarnings("ignore::kepler_ppp.DataWarning")
def test_files_carry_the_levels_and_the_drawn_troposphere(tmp_path):
    scenario = kp.Scenario(duration_s=1200, interval_s=30, **EVERYTHING)
    run = kp.simulate(scenario, 3)
    loaded = kp.load(**kp.write_files(run, tmp_path), known_position_m=run.truth.position_m[0])
    assert loaded.tuning.satellite_bias_m == scenario.satellite_bias_m
    direct, through_files = kp.solve(run), kp.solve(loaded)
    assert through_files.position_m[-1] == pytest.approx(direct.position_m[-1], abs=0.05, rel=0)
    with_shell = kp.Scenario(shells=[(6, 3, 1, 1e7, 55)], orbit_error_m={"E": 0, "shells": 1})
    with pytest.raises(ValueError, match="orbit_error_m: the files cannot tell"):
        kp.write_files(kp.simulate(with_shell), tmp_path)
