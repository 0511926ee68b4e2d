"""The twin finds the levels that made a simulation, and predicts its waits."""

import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.filter.estimates import Setup
from kepler_support.filter.layout import Catalogue
from tests.helpers.statistics_of_errors import assert_chi2_mean
from tests.helpers.twin_worlds import SOURCES, advice, made_worlds, moved, waits_s

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:these levels of the twin are assumed"),
]
GOOD = kp.WORLDS["final products"]
TWO_HOURS = kp.Scenario(**GOOD, bands=("E1", "E5a", "L1", "L2"), duration_s=7200, interval_s=30)


@pytest.fixture(scope="module")
def run():
    return kp.simulate(TWO_HOURS)


@pytest.fixture(scope="module")
def twin(run):
    return kp.twin(run)


def code_size_m(scenario, band):
    return np.hypot(scenario.code_noise_m[band], scenario.code_multipath_m[band])


@pytest.mark.parametrize("name", made_worlds())
def test_a_simulated_days_twin_waits_as_long_as_its_world(name):
    world, hours = made_worlds()[name], range(0, 24, 4)
    twin = kp.twin(kp.simulate(world, 1))
    expected_s = np.median(waits_s(world, hours, 60))
    assert np.median(waits_s(twin, hours, 60)) == pytest.approx(expected_s, rel=0.25)
    for band in world.bands:
        assert code_size_m(twin, band) == pytest.approx(code_size_m(world, band), rel=0.15)


def test_the_twin_stands_where_the_receiver_stood_and_sees_its_sky(run, twin):
    again = kp.simulate(twin)
    assert again.truth.position_m[0] == pytest.approx(run.truth.position_m[0], abs=0.3, rel=0)
    assert again.satellites == run.satellites and again.bands == run.bands
    assert np.array_equal(again.gps_s, run.gps_s) and np.array_equal(again.observed, run.observed)


def test_it_reads_neither_the_truth_nor_the_tuning(run, twin):
    blind = replace(run, truth=None).assuming({"code_noise_m": 9, "elevation_weights": False})
    assert kp.twin(blind) == twin


def test_it_is_a_scenario_like_any_other(twin):
    assert len({twin, pickle.loads(pickle.dumps(twin))}) == 1
    lines = str(twin).splitlines()
    assert f"    phase_multipath_m={twin.phase_multipath_m}," in lines and len(lines) < 30
    other = replace(twin, bands=("E1", "E5", "E6"), interval_s=10, start_s=600, duration_s=60)
    assert other.code_noise_m["E6"] == GOOD["code_noise_m"]["E6"]
    assert {name[0] for name in kp.simulate(other).satellites} == {"E"}
    with pytest.raises(ValueError, match="twin's sky ends after 7200 s"):
        kp.simulate(replace(twin, start_s=600))
    with pytest.raises(ValueError, match="orbits: a twin's sky cannot be written"):
        kp.plot.figures_command(twin)


def test_a_system_that_was_not_tracked_cannot_be_added():
    twin = kp.twin(kp.simulate(replace(TWO_HOURS, bands=("E1", "E5a"), duration_s=1800)))
    with pytest.raises(ValueError, match="tracked no GPS satellite"):
        kp.simulate(replace(twin, bands=TWO_HOURS.bands))


def test_gaps_and_slips_leave_the_levels_alone_and_pass_to_the_sky(run, twin):
    rng = np.random.default_rng(0)
    code_m, phase_m, slip = run.code_m.copy(), run.phase_m.copy(), run.slip.copy()
    for number, (epoch, k) in enumerate(rng.permutation(np.argwhere(run.heard))[:30]):
        phase_m[epoch:, k] += rng.integers(1, 9, 4) * kp.wavelengths_m(run.bands)
        slip[epoch, k] = number % 3 > 0  # a third go unflagged
        code_m[epoch + 5 : epoch + 7, k] = np.nan
    damaged = replace(run, code_m=code_m, phase_m=phase_m, slip=slip)
    damaged = damaged[np.r_[:100, 120 : len(run)]]
    found = kp.twin(damaged)
    for band in run.bands:
        assert code_size_m(found, band) == pytest.approx(code_size_m(twin, band), rel=0.15)
    assert found.phase_multipath_m == pytest.approx(twin.phase_multipath_m, rel=0.3)
    again = kp.simulate(found)
    assert not again.heard[100:120].any()
    assert np.array_equal(again.heard[:100], damaged.heard[:100])
    assert (again.slip[:100] >= (damaged.slip & damaged.observed)[:100]).all()
    batch = kp.monte_carlo(replace(found, duration_s=4500), 200)
    assert_chi2_mean(batch.position_nees[:, -1], 3)


def test_multipath_that_lasts_ten_seconds_is_not_taken_for_white_noise():
    fast = {"code_noise_m": 0.02, "code_multipath_m": 0.08, "code_multipath_time_s": 10}
    world = replace(TWO_HOURS, bands=("E1", "E5a"), interval_s=1, duration_s=1800, **fast)
    twin = kp.twin(kp.simulate(world))
    assert twin.code_multipath_time_s == 10
    assert twin.code_noise_m["E1"] == pytest.approx(0.02, rel=0.25)
    assert twin.code_multipath_m["E1"] == pytest.approx(0.08, rel=0.15)


@pytest.mark.parametrize("interval_s", [10, 300])
def test_the_papers_tables_are_found_too(interval_s):
    world = kp.Scenario(bands=("E1", "E5", 2492.028), duration_s=1440 * 15, interval_s=interval_s)
    twin = kp.twin(kp.simulate(world))
    assert not twin.elevation_weights
    assert twin.code_noise_m["E1"] == pytest.approx(0.3, rel=0.15)
    assert twin.multipath_walk_m == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize(
    "changes",
    [{"motion": "velocity", "route": "drive"}, {"position_walk_m": 0.02}],
    ids=["a drive", "a slow walk"],
)
def test_a_receiver_that_moves_is_refused(changes):
    with pytest.raises(ValueError, match="stands still, and this one moves"):
        kp.twin(kp.simulate(replace(TWO_HOURS, duration_s=2400, **changes)))


@pytest.mark.parametrize("bands", [("E1", "E5a"), TWO_HOURS.bands])
@pytest.mark.parametrize(
    ("enu_m", "share", "words"),
    [
        ([0.5, 0, 0], lambda t: t > 4000, r"show 0.[45]\d m within 30 s, from 3990 s"),
        ([0, 0, 10], lambda t: t > 3600, r"show (9|10).\d+ m"),
        ([0, 0, 0.3], lambda t: t > 3600, r"show 0.[23]"),
        ([0, 0, 1], lambda t: np.clip(t / 600 - 5, 0, 1), "moves"),
        ([1, 0, 0], lambda t: t / 3600, r"a creep of (1.9|2.0)\d m over its 120 min"),
        ([0, 0, 1], lambda t: t / 3600, "creep"),
        ([7, 0, 0], lambda t: t / 3600, "moves"),
    ],
)
def test_a_step_or_a_creep_is_refused(bands, enu_m, share, words):
    with pytest.raises(ValueError, match=words):
        kp.twin(moved(kp.simulate(replace(TWO_HOURS, bands=bands)), enu_m, share))


@pytest.mark.parametrize(
    "kept", [np.r_[:120, 122:241], np.r_[:110, 130:241]], ids=["short", "long"]
)
def test_a_move_during_a_gap_is_refused_and_the_gap_alone_is_not(run, kept):
    kp.twin(run[kept])
    with pytest.raises(ValueError, match="this one moves"):
        kp.twin(moved(run, [0, 0, 1], lambda t: t > 3610)[kept])


def test_unflagged_slips_of_one_satellite_or_two_are_no_move():
    run = kp.simulate(replace(TWO_HOURS, bands=("E1", "E5a"), elevation_mask_deg=15))
    for count in 1, 2:
        phase_m = run.phase_m.copy()
        phase_m[100:, np.flatnonzero(run.heard[100])[:count], 0] += 5 * kp.wavelengths_m(["E1"])
        assert kp.twin(replace(run, phase_m=phase_m)).phase_multipath_m < 0.002


def test_missing_epochs_break_no_arc(run, twin):
    sparse = run[np.arange(len(run)) % 4 != 3]
    found = kp.twin(sparse)
    again = kp.simulate(found)
    assert np.array_equal(again.slip.sum(axis=0), run.slip.sum(axis=0))
    wait_s, whole_s = (np.median(waits_s(one, [0, 1], 100)) for one in (found, twin))
    assert wait_s == pytest.approx(whole_s, rel=0.35)
    assert_chi2_mean(kp.monte_carlo(found, 200).position_nees[:, -1], 3)


@pytest.mark.parametrize("seed", range(3))
def test_a_twins_ambiguities_restart_just_where_the_filters_do(run, seed):
    def restarts(measurements):
        setup, last = Setup(Catalogue.of(measurements), set()), None
        found = np.zeros(measurements.slip.shape, bool)
        for estimate in kp._kalman_filter(measurements.blocks(), setup):
            if estimate.model is not last:
                found[estimate.epoch], last = estimate.model.segment.restart, estimate.model
        return found

    rng, code_m, slip = np.random.default_rng(seed), run.code_m.copy(), run.slip.copy()
    for epoch, k in rng.permutation(np.argwhere(run.heard[5:]) + np.array([5, 0]))[:40]:
        code_m[epoch : epoch + rng.integers(7), k] = np.nan
        slip[epoch, k, rng.integers(4)] |= rng.random() < 0.5
    damaged = replace(run, code_m=code_m, slip=slip)
    assert np.array_equal(restarts(kp.simulate(kp.twin(damaged))), restarts(damaged))


def test_an_outage_of_a_twin_costs_its_ambiguities(twin):
    again = kp.simulate(replace(twin, outage_s=(300, 30), duration_s=600))
    assert (again.slip[11] >= again.observed[11]).all() and not again.slip[12].any()


def test_hidden_levels_are_assumed_and_named():
    rough = replace(TWO_HOURS, **kp.WORLDS["rough real time"], bands=("L1", "L2"), orbits="gps")
    with pytest.warns(
        kp.DataWarning, match="assumed.*phase_noise_m of GPS = 0.0007.*path_m = 0.0008"
    ):
        twin = kp.twin(kp.simulate(rough))
    assert (twin.phase_noise_m["L2"], twin.phase_multipath_m) == (0.0007, 0.0008)


def test_assumed_multipath_does_not_slow_a_twin_whose_errors_are_white():
    paper = kp.Scenario(duration_s=1800)
    cases = paper, kp.twin(kp.simulate(paper))
    true_s, found_s = (np.median(kp.monte_carlo(one, 100).convergence_time_s()) for one in cases)
    assert found_s == pytest.approx(true_s, rel=0.35)


@pytest.mark.filterwarnings("error")
def test_levels_below_the_typical_ones_stay_where_the_data_tell_them():
    quiet = {"phase_noise_m": 0.0002, "phase_multipath_m": 0.0003, "duration_s": 21_600}
    twin = kp.twin(kp.simulate(replace(TWO_HOURS, bands=("E1", "E5a"), tropo_walk_m=1e-5, **quiet)))
    assert twin.phase_noise_m["E1"] == pytest.approx(0.0002, rel=0.25)
    assert twin.phase_multipath_m == pytest.approx(0.0003, rel=0.25)


@pytest.mark.parametrize("system", ["Galileo", "GPS"])
def test_taking_an_error_away_promises_no_miracle(system):
    sources = {name: SOURCES[name] for name in ("the satellites' errors", "code multipath")}
    with ThreadPoolExecutor(1) as thread:
        ratios = advice("rough real time", system, range(4), sources, executor=thread)
    assert all(min(of) >= 0.6 and max(of) < 2 for of in ratios.values()), ratios


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"latitude_deg": -30}, r"a place 7,\d+ km away"),
        ({"walker": (36, 3, 1)}, "another walker"),
        ({"inclination_deg": 80}, "another inclination_deg"),
    ],
)
def test_a_twin_that_keeps_its_old_sky_says_so_and_the_cure_works(twin, fields, words):
    with pytest.warns(kp.DataWarning, match=f"{words}.*orbits=None and elevation_mask_deg=5"):
        replace(twin, **fields)
    with warnings.catch_warnings(action="error"):
        replace(twin, height_m=twin.height_m + 10, start_s=60)
        kp.simulate(replace(twin, **fields, orbits=None, elevation_mask_deg=5, duration_s=60))


def test_a_short_run_or_a_scenario_is_refused(run):
    for short in run.window(0, 1500), run[:1], run[::100]:
        with pytest.raises(ValueError, match="too short: twin needs half an hour"):
            kp.twin(short)
    with pytest.raises(ValueError, match="without a slip"):
        kp.twin(replace(run, slip=np.ones_like(run.slip)))
    with pytest.raises(ValueError, match="Measurements, not Scenario"):
        kp.twin(TWO_HOURS)


def test_the_example_of_the_manual_runs(capsys):
    page = (Path(__file__).parents[2] / "docs/worlds.md").read_text()
    exec(page.split("```python")[1].split("```")[0], {})
    medians = re.findall(r"^\D+([\d.]+) min \(", capsys.readouterr().out, re.M)
    as_it_is, steady = map(float, medians)
    assert steady < as_it_is / 2
