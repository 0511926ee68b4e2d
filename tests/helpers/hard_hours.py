"""Simulated hours of humid air with fronts, an active ionosphere and strong multipath.

Neither the antenna nor the time tags are at fault in any of them. Each seed draws the place, the
time, the systems, and which of the three troubles occur and how strongly.
"""

import tempfile
import warnings

import numpy as np

import kepler_ppp as kp

E1_HZ = 1575.42e6


def slant(signals):
    return 1 / np.hypot(np.sin(signals.elevation_rad), 0.045)


def northward(signals):
    return slant(signals) ** 2 * np.cos(signals.elevation_rad) * np.cos(signals.azimuth_rad)


def eastward(signals):
    return slant(signals) ** 2 * np.cos(signals.elevation_rad) * np.sin(signals.azimuth_rad)


def delay(signals):
    return (E1_HZ / signals.frequency_hz) ** 2 / np.hypot(np.sin(signals.elevation_rad), 0.33)


def advance(signals):
    return -delay(signals)


def near_the_ground(signals):
    return 1 / np.hypot(np.sin(signals.elevation_rad), 0.3)


def humid_air(rng):
    front = {"sigma": rng.uniform(0.002, 0.006), "correlation_s": 3600}
    cells = {"sigma": rng.uniform(0.001, 0.004), "correlation_s": 600}
    return [
        kp.Term("vapour", sigma=0.2, walk=rng.uniform(2e-4, 6e-4), code=slant, phase=slant),
        kp.Term("front north", **front, code=northward, phase=northward),
        kp.Term("front east", **front, code=eastward, phase=eastward),
        kp.Term("cells", "satellite", **cells, code=slant, phase=slant),
    ]


def active_ionosphere(rng):
    walk = rng.uniform(0.005, 0.04)
    return [kp.Term("storm", "satellite", sigma=3, walk=walk, code=delay, phase=advance)]


def strong_multipath(rng):
    lasting = {"correlation_s": rng.uniform(60, 400)}
    of_code = {"sigma": rng.uniform(0.3, 1.5), "code": near_the_ground, "phase": 0}
    of_phase = {"sigma": rng.uniform(0.003, 0.01), "code": 0, "phase": near_the_ground}
    return [
        kp.Term("echo of code", "signal", **of_code, **lasting),
        kp.Term("echo of phase", "signal", **of_phase, **lasting),
    ]


def hard_hour(seed):
    """As `load` reads its files with the defaults for real receivers."""
    rng = np.random.default_rng(seed)
    troubles = [humid_air, active_ionosphere, strong_multipath]
    chosen = rng.choice(troubles, rng.integers(1, 4), replace=False)
    scenario = kp.Scenario(
        latitude_deg=rng.uniform(-60, 60),
        longitude_deg=rng.uniform(-180, 180),
        start_s=30 * rng.integers(2880),
        duration_s=3600,
        interval_s=30,
        bands=("E1", "E5a", "L1", "L2"),
        code_noise_m=0.15,
        phase_noise_m=0.002,
        multipath_m=0.03,
        multipath_walk_m=0.0003,
        terms=[term for trouble in chosen for term in trouble(rng)],
    )
    simulated = kp.simulate(scenario, seed)
    real = {"assume": None, "bands": None, "system": ("GE", "G", "E")[seed % 3]}
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=kp.DataWarning),
    ):
        files = kp.write_files(simulated, folder)
        return kp.load(**files | real, known_position_m=simulated.truth.position_m[0])
