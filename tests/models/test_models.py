import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import kepler_ppp as kp
from kepler_support.models import atmosphere, attitude, frames, orbits, timescale
from kepler_support.models.signal_path import at_transmission
from kepler_support.models.tables import Series
from kepler_support.models.tides import solid_tide_m
from kepler_support.simulation.processes import Processes
from tests.helpers import published


def gps_time(utc):
    seconds = timescale.gps_seconds(*utc)
    return np.array([seconds + timescale.leap_seconds(seconds)])


@pytest.mark.parametrize(("utc", "station", "sun", "moon", "expected"), published.IERS_TIDES)
def test_tides_agree_with_the_iers_routine(utc, station, sun, moon, expected):
    tide = solid_tide_m(gps_time(utc), *np.array([[station], [sun], [moon]]))
    assert tide[0] == pytest.approx(expected, abs=2e-4)


def test_tides_with_our_sun_and_moon_agree_with_rtklib():
    utc, station, expected = published.RTKLIB_TIDE
    when = gps_time(utc)
    tide = solid_tide_m(when, np.array([station]), *timescale.sun_and_moon_m(when))
    assert tide[0] == pytest.approx(expected, abs=0.0015)


def test_sun_and_moon():
    utc, *expected = published.SUN_AND_MOON
    for ours, theirs in zip(timescale.sun_and_moon_m(gps_time(utc)), expected, strict=True):
        assert ours[0] == pytest.approx(theirs, rel=0.03)


@pytest.mark.parametrize(("day", "latitude", "height", "elevation", "dry", "wet"), published.NIELL)
def test_niell_mapping(day, latitude, height, elevation, dry, wet):
    ours = atmosphere.niell_mapping(*np.radians([elevation, latitude]), height, day)
    assert ours == pytest.approx((dry, wet), abs=1e-8)


@pytest.mark.parametrize(("satellite", "sun", "expected"), published.WINDUP)
def test_windup_agrees_with_orekit(satellite, sun, expected):
    receiver, satellite = np.array(published.WINDUP_RECEIVER), np.array(satellite)
    x, y, _ = attitude.body_axes(satellite, np.array(sun))
    east, north, _ = frames.local_axes(receiver)
    cycles = attitude.windup_cycles(frames.unit(receiver - satellite), x, y, east, north)
    assert (cycles - expected + 0.5) % 1 - 0.5 == pytest.approx(0, abs=2e-5)


def test_windup_runs_on_through_whole_turns():
    smooth = np.linspace(0.2, 3.4, 50)[:, None]
    wrapped = smooth - np.rint(smooth)
    start = attitude.continue_windup(wrapped[:20], None)
    assert np.vstack([start, attitude.continue_windup(wrapped[20:], start[-1])]) == pytest.approx(
        smooth
    )


def test_travel_time_and_earth_rotation_solve_the_light_time_equation():
    circles = orbits.walker((24, 3, 1), 29_599_800.0, 56.0, 0.0)
    receiver = frames.to_ecef(48.0, 11.0, 580.0)
    sent, _ = at_transmission(*circles.states(np.array([1000.0])), receiver)

    def position(k, travel_s):
        earlier = circles.states(np.array([1000.0 - travel_s]))[0][0, k]
        return Rotation.from_euler("z", -7.2921151467e-5 * travel_s).apply(earlier)

    def misfit_m(travel_s, k):
        return np.linalg.norm(position(k, travel_s) - receiver) - 299_792_458 * travel_s

    for k in range(24):
        exact = position(k, brentq(misfit_m, 0.05, 0.2, (k,), xtol=1e-14))
        assert sent[0, k] == pytest.approx(exact, abs=1e-5)


def tabulated(missing=()):
    circles = orbits.walker((1, 1, 0), 26_560_000.0, 55.0, 0.0)
    nodes_s = np.delete(np.arange(96) * 900.0, list(missing))
    series = Series.of(nodes_s, circles.states(nodes_s)[0][:, 0], 900.0)
    return circles, orbits.TabulatedOrbits.through([series])


def test_orbit_interpolation_is_good_to_a_millimetre():
    circles, table = tabulated()
    times_s = np.linspace(0, 85_500, 1001)
    for ours, exact in zip(table.states(times_s), circles.states(times_s), strict=True):
        assert np.abs(ours - exact).max() < 1e-3


def test_interpolation_neither_bridges_a_gap_nor_extrapolates():
    times_s = np.array([-5, 100, 39 * 900 - 10, 39 * 900 + 10, 40 * 900, 41 * 900 + 10, 85_510.0])
    covered = [False, True, True, False, False, True, False]
    table = tabulated(missing=[40])[1]
    assert np.isfinite(table.states(times_s)[0][:, 0, 0]).tolist() == covered
    nodes_s = table.arcs[0].series.gps_s
    assert np.isfinite(Series.of(nodes_s, nodes_s, 900.0).linear(times_s)).tolist() == covered


def interpolation_error_over_claim(memory_s, step_s, jump=0.0):
    """Of a clock that forgets its wander in `memory_s`, tabulated every `step_s`."""
    times_s = 30.0 * np.arange(60_001)
    kicks = np.random.default_rng(0).normal(size=len(times_s))
    clock = signal.lfilter([1], [1, -np.exp(-30 / memory_s)], kicks) + 0.1 * times_s
    nodes = times_s % step_s == 0
    error = Series.of(times_s[nodes], clock[nodes], step_s).linear(times_s) - clock
    table = Series.of(times_s[nodes], (clock + jump * (times_s > 9000))[nodes], step_s)
    assert table.linear_error(table.gps_s) == 0
    return np.sqrt(np.mean(error**2)) / table.linear_error(times_s)


@pytest.mark.parametrize("step_s", [60, 300, 900])
def test_a_sparse_table_tells_the_wander_that_it_hides(step_s):
    assert interpolation_error_over_claim(100, step_s) == pytest.approx(1, abs=0.05)
    assert interpolation_error_over_claim(100, step_s, jump=1e6) == pytest.approx(1, abs=0.05)
    assert 0.55 < interpolation_error_over_claim(np.inf, step_s) < 1  # a random walk hides less


@given(st.floats(-89.9, 89.9), st.floats(-180, 180), st.floats(-500, 9000))
def test_up_is_the_direction_in_which_height_grows(latitude, longitude, height):
    here, above = (frames.to_ecef(latitude, longitude, h) for h in (height, height + 1))
    axes = kp.local_axes(here)
    assert axes @ (above - here) == pytest.approx([0, 0, 1], abs=1e-7)
    assert np.linalg.det(axes) == pytest.approx(1)


def test_white_noise_is_normal_and_independent():
    values = Processes((1,), 0, 1001, 1.0).white("any", 2.0, (500,)).astype(float)
    assert stats.kstest(values.ravel(), stats.norm(0, 2).cdf).pvalue > 0.001
    for power in (1, 2):  # the two values of a Box-Muller pair
        assert (
            stats.pearsonr(
                values[:, :500].ravel() ** power, values[:, 501:].ravel() ** power
            ).pvalue
            > 0.001
        )


def test_correlated_errors_have_their_size_and_memory():
    fresh = np.arange(61) == 0
    values = Processes((2,), 0, 20_000, 2.0).markov("any", 0.5, 0, 120.0, fresh)
    assert values[[0, -1]].std(axis=1) == pytest.approx([0.5, 0.5], rel=0.02)
    assert np.corrcoef(values[0], values[-1])[0, 1] == pytest.approx(np.exp(-1), abs=0.025)
