"""Each level of `WORLDS` is held to the measurements that it came from."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.studies.twin import combinations, position_fit, variogram
from tests.helpers import cells
from tests.helpers.real_sets import station

pytestmark = pytest.mark.filterwarnings("ignore:these levels of the twin are assumed")


@cache
def twin_of(data, name):
    return kp.twin(station(data, name))


def test_the_worlds_are_read_only_and_differ_only_in_their_products():
    with pytest.raises(TypeError):
        kp.WORLDS["final products"]["code_noise_m"]["E1"] = 1
    perfect = kp.WORLDS["perfect products"]
    for world in kp.WORLDS.values():
        assert all(name.startswith("satellite_") for name in world if world[name] != perfect[name])
        kp.Scenario(**world, bands=("E1", "E5a", "E5b", "E5", "E6", "L1", "L2", "L5"))


def test_the_station_and_the_final_products_are_esbcs(data):
    world, twin = kp.WORLDS["final products"], twin_of(data, "ESBC")
    for name in "code_noise_m", "code_multipath_m":
        assert world[name] == pytest.approx(getattr(twin, name), abs=0.0101), name
    assert world["phase_noise_m"] == pytest.approx(max(twin.phase_noise_m.values()), abs=5e-5)
    assert world["phase_multipath_m"] == pytest.approx(twin.phase_multipath_m, abs=5e-5)
    for name in "code_multipath_time_s", "phase_multipath_time_s", "multipath_walk_m":
        assert world[name] == getattr(twin, name), name
    assert world["satellite_bias_m"] == pytest.approx(twin.satellite_bias_m, abs=0.01)
    for found_m in twin.satellite_clock_error_m, twin.orbit_error_m:
        assert world["satellite_clock_error_m"] == pytest.approx(found_m, abs=5e-4)


def high_change_m2(measurements, lag_s):
    """By system: the variance of the phases' change, for the satellites above 38°."""
    rough_m = position_fit.rough_m(measurements)
    _, systems = position_fit.settled(combinations.of_each_system(measurements, rough_m))
    tables = {s.letter: variogram.table(s.phase_m, [variogram.pairs(s, lag_s)]) for s in systems}
    return {letter: table[table[:, 1] < 2.5, 2].mean() for letter, table in tables.items()}


def test_good_real_time_is_what_aira_has_beyond_esbc(data):
    world = kp.WORLDS["good real time"]
    found_m = twin_of(data, "AIRA").satellite_bias_m
    assert world["satellite_bias_m"] == pytest.approx(found_m, abs=0.015)
    for lag_s in 60, 120, 300:
        aira, esbc = (high_change_m2(station(data, name), lag_s) for name in ("AIRA", "ESBC"))
        share = 2 * (1 - np.exp(-lag_s / world["satellite_clock_error_time_s"]))
        excess_m = {letter: np.sqrt((aira[letter] - esbc[letter]) / share) for letter in "EG"}
        assert world["satellite_clock_error_m"] == pytest.approx(excess_m, abs=0.001), lag_s


def spread_m(errors_m):
    """Of (epochs, satellites), without what an epoch's satellites share."""
    count = np.isfinite(errors_m).sum(axis=1)
    errors_m = errors_m[count > 1]
    own_m = errors_m - np.nanmean(errors_m, axis=1, keepdims=True)
    return np.sqrt(np.nansum(own_m**2) / (count[count > 1] - 1).sum())


def range_errors_m(data, service, letter):
    """(epochs, satellites), every five minutes; NaN between two recordings."""
    with (data / "real_time/range_errors.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["service"] == service]
    rows = [row for row in rows if row["satellite"][0] == letter]
    times = np.array([row["gps_time"] for row in rows], "datetime64[s]")
    epoch = (times - times.min()).astype(int) // 300
    _, k = np.unique([row["satellite"] for row in rows], return_inverse=True)
    errors_m = np.full((epoch.max() + 1, k.max() + 1), np.nan)
    errors_m[epoch, k] = [float(row["range_error_m"]) for row in rows]
    return errors_m


def test_the_changes_that_notebook_9_draws_are_the_measured_ones(data):
    names = cells.run_all(cell for cell in cells.code("09") if "measured = {" in cell.source)
    for service, (lags_s, *of_systems) in names["measured"].items():
        for letter, changes_mm in zip("GE", of_systems, strict=True):
            if service == "IGS":
                found_m = [high_change_m2(station(data, "AIRA"), s)[letter] ** 0.5 for s in lags_s]
            else:
                errors_m = range_errors_m(data, service, letter)
                found_m = [spread_m(errors_m[s // 300 :] - errors_m[: -s // 300]) for s in lags_s]
            assert changes_mm == pytest.approx(1000 * np.array(found_m), abs=0.06), service


@pytest.mark.parametrize("letter", "EG")
def test_rough_real_time_is_an_hour_of_galileos_service(data, letter):
    errors_m = range_errors_m(data, "Galileo HAS", letter)
    world = kp.WORLDS["rough real time"]
    sigma_m = world["satellite_clock_error_m"][letter]
    total_m = np.hypot(sigma_m, world["satellite_bias_m"][letter])
    assert total_m == pytest.approx(spread_m(errors_m), rel=0.05)
    for steps in 1, 2, 3, 4:
        share = 2 * (1 - np.exp(-300 * steps / world["satellite_clock_error_time_s"]))
        change_m = spread_m(errors_m[steps:] - errors_m[:-steps])
        assert sigma_m * np.sqrt(share) == pytest.approx(change_m, rel=0.15)


def test_without_its_first_epoch_galileos_rough_error_is_the_8_mm_of_notebook_9(data):
    errors_m = range_errors_m(data, "Galileo HAS", "E")[1:]
    for steps in 1, 2, 3, 4:
        share = 2 * (1 - np.exp(-300 * steps / 180))
        change_m = spread_m(errors_m[steps:] - errors_m[:-steps])
        assert change_m / np.sqrt(share) == pytest.approx(0.008, rel=0.2)


@pytest.mark.parametrize("name", ["WTZZ", "BOR1 CODE", "BOR1 GRG", "CCJ2", "AIRA", "F9P", "MADR"])
def test_no_sound_real_set_is_refused_and_none_has_a_level_of_zero(data, name):
    twin = twin_of(data, name)
    by_band = twin.code_noise_m, twin.code_multipath_m, twin.phase_noise_m
    assert twin.phase_multipath_m > 0 and all(of[band] for of in by_band for band in twin.bands)


def test_madr_with_steady_clocks_takes_minutes_still(data):
    steady = replace(twin_of(data, "MADR"), satellite_clock_error_m=0, orbit_error_m=0)
    assert 5 <= np.median(kp.monte_carlo(steady, 200).convergence_time_s()) / 60 <= 15


@pytest.mark.parametrize("name", ["SEPT static", "SEPT moving"])
def test_the_short_real_sets_are_refused(data, name):
    with pytest.raises(ValueError, match="too short"):
        kp.twin(station(data, name))


def test_a_twin_with_too_short_a_table_of_orbits_writes_no_files(data, tmp_path):
    with pytest.raises(ValueError, match="orbits: they span under 45 minutes"):
        kp.write_files(kp.simulate(twin_of(data, "AIRA")), tmp_path)
