"""Waits drawn from the covariance alone, with no measurement simulated and no filter run on one.

At rest, the position's error is a random walk backward in time, whose steps have the covariance
P(k) - P(k + 1). The tests and the benchmark of `waits` hold it to these.
"""

from dataclasses import replace

import numpy as np

import kepler_ppp as kp

_TWO_HOURS = {"interval_s": 30, "duration_s": 7200}
_GPS = {"orbits": "gps", "bands": ("L1", "L2")}
CASES = {
    "Kepler": kp.Scenario(**kp.WORLDS["perfect products"], **_TWO_HOURS),
    "GPS, good": kp.Scenario(**kp.WORLDS["good real time"], **_TWO_HOURS, **_GPS),
    "GPS, rough": kp.Scenario(**kp.WORLDS["rough real time"], **_TWO_HOURS, **_GPS),
    "both, good": kp.Scenario(
        **kp.WORLDS["good real time"], **_TWO_HOURS, bands=("E1", "E5a", "L1", "L2")
    ),
    "the paper": kp.Scenario(duration_s=1800),
}


def drawn_errors_m(P, runs, rng):
    """(R, E), in 3-D, for the position's covariances, (E, 3, 3)."""
    variances, axes = np.linalg.eigh(P - np.append(P[1:], np.zeros((1, 3, 3)), axis=0))
    roots = axes * np.sqrt(variances.clip(min=0))[:, None]
    steps = roots @ rng.normal(size=(len(P), 3, runs))
    return np.linalg.norm(steps[::-1].cumsum(axis=0)[::-1], axis=1).T


def dense_day_s(case, starts, runs):
    """(S, R): the waits for 20 cm."""
    rng, waits_s = np.random.default_rng(0), []
    for i in range(starts):
        analysis = kp.covariance_analysis(replace(case, start_s=86_400 * i / starts))
        outside = drawn_errors_m(analysis.position_covariance_m2, runs, rng) >= 0.2
        last = np.where(outside.any(axis=1), outside.shape[1] - outside[:, ::-1].argmax(axis=1), 0)
        waits_s.append(np.append(analysis.time_s, np.inf)[last])
    return np.array(waits_s)


def quantile(waits_s, share):
    return np.quantile(waits_s, share, method="inverted_cdf")


def study_of(duration_s=7200.0, **waits_s):
    """A `Waits` that holds these arrays."""
    waits_s = {name: np.array(values, float) for name, values in waits_s.items()}
    start_s = np.arange(len(next(iter(waits_s.values()))), dtype=float)
    return kp.Waits(start_s, waits_s, dict.fromkeys(waits_s, duration_s), 0.2, "3d", (0,), {}, "")


def studies(days_s, count, starts=24, runs=50):
    """Many studies out of dense days, with their starts spread evenly from a random first one."""
    rng = np.random.default_rng(1)
    dense, most = next(iter(days_s.values())).shape
    for _ in range(count):
        rows = (rng.integers(dense) + dense * np.arange(starts) // starts) % dense
        picks = rows[:, None], rng.integers(most, size=(starts, runs))
        yield study_of(**{name: day_s[picks] for name, day_s in days_s.items()})


def holds(interval, true):
    return interval.low <= true <= interval.high
