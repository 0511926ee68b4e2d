import dataclasses
import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kepler_ppp as kp


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"phase_noise_m": -0.1}, "phase_noise_m"),
        ({"multipath_m": math.nan}, "multipath_m"),
        ({"code_noise_m": (0.3, math.inf, 0.1)}, "code_noise_m"),
        ({"code_noise_m": (0.3, 0.1)}, "code_noise_m"),
        ({"latitude_deg": 100}, "latitude_deg"),
        ({"bands": ("E1",), "code_noise_m": 0.3}, "bands"),
        ({"bands": ("E1", "E5", "e6")}, "bands.*did you mean E6"),
        ({"bands": ("E1", "E5", "L1")}, "bands"),
        ({"walker": (25, 3, 1)}, "walker"),
        ({"walker": (6, 3, 1)}, "too few satellites.*walker"),
        ({"elevation_mask_deg": 50}, "too few satellites.*elevation_mask_deg"),
        ({"duration_s": 1e6}, "duration_s.*limit"),
        ({"interval_s": 0}, "interval_s"),
        ({"clock_walk_m": "ten"}, "clock_walk_m"),
        ({"motion": "flying"}, "motion"),
        ({"route": "drive"}, "route"),
        ({"orbits": "nowhere.sp3"}, "orbits.*nowhere.sp3"),
    ],
)
def test_impossible_scenarios_name_their_field(changes, named):
    with pytest.raises(ValueError, match=named):
        kp.simulate(kp.Scenario(**changes))


@given(
    st.sampled_from([field.name for field in dataclasses.fields(kp.Scenario)]),
    st.one_of(st.none(), st.floats(), st.text(max_size=3), st.lists(st.floats(), max_size=4)),
)
def test_any_value_is_stored_or_refused_by_name(name, value):
    try:
        scenario = kp.Scenario(**{name: value})
    except ValueError as error:
        assert name in str(error)
    else:
        assert getattr(scenario, name) == (tuple(value) if isinstance(value, list) else value)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"leave_out": ["tide"]}, "leave_out.*tides"),
        ({"assume": {"phase_noise": 0.1}}, "assume.*phase_noise_m"),
        ({"state": "half"}, "state"),
        ({"reference": "E07"}, "reference"),
        ({"fix": True, "success_level": 99.9}, "success_level"),
    ],
)
def test_bad_options_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        kp.solve(kp.simulate(kp.Scenario(duration_s=5)), **options)


def test_a_seed_gives_the_same_run_and_another_seed_does_not():
    short = kp.Scenario(duration_s=20)
    first, again, other = (kp.simulate(short, seed).phase_m for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert (first != other).all()


def test_windows_include_both_ends():
    measurements = kp.simulate()
    assert len(measurements) == 601
    assert measurements.window(100, 50).time_s.tolist() == list(range(51))
    with pytest.raises(ValueError, match="start_s"):
        measurements.window(700, 10)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda scenario, run: kp.solve(scenario), "Measurements, not Scenario.*kp.simulate"),
        (lambda scenario, run: kp.filter_steps(scenario), "Measurements, not Scenario"),
        (lambda scenario, run: kp.precorrect(scenario), "Measurements, not Scenario"),
        (lambda scenario, run: kp.write_files(scenario, "out"), "Measurements, not Scenario"),
        (lambda scenario, run: kp.write_positions(run, "out"), "Solution, not Measurements"),
        (lambda scenario, run: kp.monte_carlo(run), "Scenario, not Measurements"),
        (lambda scenario, run: kp.covariance_analysis(run), "Scenario, not Measurements"),
        (lambda scenario, run: kp.simulate(run), "Scenario, not Measurements"),
        (lambda scenario, run: kp.sky(run), "Scenario, not Measurements"),
        (lambda scenario, run: kp.network_analysis(scenario), "Network, not Scenario"),
        (lambda scenario, run: kp.sweep(scenario), r"a list of Scenario.*\[scenario\]"),
        (lambda scenario, run: kp.sweep(run), "a list of Scenario"),
        (lambda scenario, run: kp.sweep([run]), "Scenario, not Measurements"),
        (lambda scenario, run: list(kp.state_layout(run)), "layout.kinds"),
        (lambda scenario, run: kp.plot.save(kp.plot.Chart("")), "takes a folder"),
        (lambda scenario, run: kp.plot.save("out", chart=run), "chart must be a chart"),
    ],
)
def test_a_record_in_the_wrong_place_is_told_what_was_expected(call, expected):
    scenario = kp.Scenario(duration_s=1)
    with pytest.raises(ValueError, match=expected):
        call(scenario, kp.simulate(scenario))


def test_a_route_that_leaves_the_ground_is_warned_of():
    astray = kp.Scenario(motion="acceleration", interval_s=60)
    with pytest.warns(kp.DataWarning, match='km (above|below) its start.*route="drive"'):
        kp.simulate(astray)
    with warnings.catch_warnings(action="error"):
        kp.simulate(dataclasses.replace(astray, route="drive"))
        kp.simulate(dataclasses.replace(astray, duration_s=60))


def test_several_outages_and_epochs_out_of_order_are_named_as_such():
    for outages in [(60, 5), (120, 5)], [[60, 5]], [(1, 1)] * 3:
        with pytest.raises(ValueError, match="takes no list of outages"):
            kp.Scenario(outage_s=outages)
    backwards = kp.simulate(kp.Scenario(duration_s=5))[::-1]
    for use in kp.solve, kp.twin, kp.filter_steps, kp.Measurements.window:
        with pytest.raises(ValueError, match="epochs must go forward in time"):
            use(backwards)


def test_a_new_field_must_state_its_range():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Wider(kp.Scenario):
        snow_m: float = 0.0

    with pytest.raises(TypeError, match="snow_m must state its range"):
        Wider()
