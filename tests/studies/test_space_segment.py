"""The network that finds orbits and clocks, against independent figures and plain physics."""

import itertools

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import kepler_ppp as kp
from kepler_support.core.constants import GM_M3_S2
from kepler_support.models import network
from kepler_support.studies import space_segment
from kepler_support.studies.network_analysis import orbit_sigmas

# From an independent covariance analysis: radial, along, cross and range error after 18 h, in mm
REFERENCE = [
    ({"stations": 18, "rings": False, "low_orbiters": 0}, [34.2, 45.6, 34.0, 28.2]),
    ({"stations": 18, "low_orbiters": 0}, [7.8, 13.8, 26.4, 11.2]),
    ({"stations": 18}, [3.4, 5.1, 9.5, 3.5]),
    ({"rings": False, "low_orbiters": 0}, [1064, 8640, 822, 1970]),
    ({"low_orbiters": 0}, [26.4, 97.2, 339, 61.9]),
    ({}, [4.4, 14.4, 18.4, 5.2]),
    ({"time_transfer": False}, [4.6, 47.0, 49.4, 1299]),
    ({"force_m_s2": 1e-8}, [18.3, 92.5, 105, 25.3]),
]


@pytest.mark.parametrize(("changes", "expected_mm"), REFERENCE)
@pytest.mark.slow
def test_against_an_independent_analysis(changes, expected_mm):
    found = kp.network_analysis(kp.Network(**changes))
    assert (found.time_s[0], found.time_s[-1], len(found.time_s)) == (0, 86_400, 289)
    sigmas_m = np.array([found.radial_m, found.along_m, found.cross_m, found.range_error_m])
    late_m = np.sqrt(np.mean(sigmas_m[:, found.time_s > 18 * 3600] ** 2, axis=1))
    assert 1000 * late_m == pytest.approx(expected_mm, rel=0.015)


@pytest.mark.parametrize("radius_m", [network.LOW_RADIUS_M, network.HIGH_RADIUS_M])
def test_hills_equations_follow_two_bodies(radius_m):
    rate = np.sqrt(GM_M3_S2 / radius_m**3)
    spin, span_s = np.array([0, 0, rate]), 7 / rate  # over one revolution
    error = np.random.default_rng(0).normal(size=6) * np.repeat([1, rate], 3)

    def gravity(_, state):
        return np.r_[state[3:], -GM_M3_S2 * state[:3] / np.linalg.norm(state[:3]) ** 3]

    start_m = np.array([radius_m, 0, 0]) + error[:3]
    start = np.r_[start_m, error[3:] + np.cross(spin, start_m)]
    end = integrate.solve_ivp(gravity, (0, span_s), start, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    cos, sin = np.cos(rate * span_s), np.sin(rate * span_s)
    axes = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    position_m, velocity_m_s = axes @ end[:3], axes @ (end[3:] - np.cross(spin, end[:3]))

    linear = linalg.expm(space_segment.hill(radius_m) * span_s) @ error
    assert np.linalg.norm(linear[:3]) > 1
    assert linear[:3] == pytest.approx(position_m - [radius_m, 0, 0], abs=0.002)
    assert linear[3:] == pytest.approx(velocity_m_s, abs=0.002 * rate)


def test_the_rows_of_h_are_what_moved_satellites_do_to_distances():
    chosen = kp.Network(stations=3)
    day = network.tracks(chosen)
    *_, epoch = itertools.islice(space_segment.epochs(chosen, day), 8)
    moves_m = np.random.default_rng(1).normal(size=(30, 3))
    x = np.zeros(epoch.H.shape[1])
    x[:330].reshape(30, 11)[:, :3] = moves_m

    def distances_m(position_m):
        station, seen = np.nonzero(day.in_view[7])
        ground = np.linalg.norm(position_m[seen] - day.stations_m[station], axis=1)
        links = np.linalg.norm(np.subtract(*position_m[day.links[7].T]), axis=1)
        return np.r_[ground, ground, links, 0 * links]

    moved_m = day.satellites_m[7] + np.einsum("ki,kij->kj", moves_m, day.axes[7])
    expected_m = distances_m(moved_m) - distances_m(day.satellites_m[7])
    assert epoch.H @ x == pytest.approx(expected_m, abs=1e-5)


def test_drawn_errors_are_as_large_as_the_sigmas():
    chosen, runs, rng = kp.Network(stations=2, low_orbiters=2), 600, np.random.default_rng(2)
    true, x, P = np.zeros((0, runs)), np.zeros((0, runs)), np.zeros((0, 0))
    epochs = itertools.islice(space_segment.epochs(chosen, network.tracks(chosen)), 48)
    for epoch in epochs:
        true = epoch.Phi @ true
        moves = epoch.Q.diagonal() > 0
        root = np.linalg.cholesky(epoch.Q[np.ix_(moves, moves)])
        true[moves] += root @ rng.normal(size=(len(root), runs))
        noise = np.sqrt(epoch.variance)[:, None] * rng.normal(size=(len(epoch.variance), runs))
        x, P = kp.predict(x, P, epoch.Q, epoch.Phi)
        x, P, _, _ = kp.update(x, P, epoch.H @ true + noise, epoch.H, epoch.variance)

    errors = (x - true)[: 24 * 11].reshape(24, 11, runs).swapaxes(0, 1)
    radial, along, cross, rising, ahead, aside, *_, clock, _ = errors

    def seen(lengthwise, *sideways):
        return (lengthwise - lengthwise.mean(axis=0)) ** 2 + np.square(sideways).sum(axis=0) / 61

    squares = [radial**2, along**2, cross**2]
    squares += [seen(0.98 * radial - clock, along, cross), seen(0.98 * rising, ahead, aside)]
    # The satellites' errors go together, so each run counts as one draw.
    low, high = np.divide(stats.chi2.interval(0.999, runs), runs)
    ratios = np.mean(squares, axis=(1, 2)) / orbit_sigmas(P) ** 2
    assert np.all((low < ratios) & (ratios < high)), ratios


def test_the_network_has_the_papers_site_and_satellites():
    day, sky = network.tracks(kp.Network()), kp.sky(kp.Scenario(duration_s=600, interval_s=300))
    assert day.stations_m[0] == pytest.approx(sky.receiver_m[0], abs=1e-6)
    assert day.satellites_m[:3, :24] == pytest.approx(sky.satellite_m, abs=500)  # at sending


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stations": 0}, "cannot tie orbits to the Earth"),
        ({"stations": 2.5}, "stations must be a whole number"),
        ({"stations": 10_000}, "stations: 10000 would take too long"),
        ({"low_orbiters": 5}, "must be even"),
        ({"low_orbiters": -2}, "low_orbiters must be at least 0"),
        ({"low_orbiters": 600}, "low_orbiters: 600 would take too long"),
        ({"rings": "false"}, "rings must be True or False"),
        ({"link_noise_m": 0}, "link_noise_m must be a number from"),
        ({"link_bias_m": float("nan")}, "link_bias_m"),
        ({"clock_walk_m": -1}, "clock_walk_m"),
    ],
)
def test_impossible_networks_are_refused_as_they_are_made(changes, words):
    with pytest.raises(ValueError, match=words):
        kp.Network(**changes)
