"""Waits over a day of starts, for the tests and the benchmark of the twin."""

import warnings
from dataclasses import replace

import numpy as np

import kepler_ppp as kp
from tests.helpers.real_sets import arguments, cold_starts

DAY = {"duration_s": 86_370, "interval_s": 30}
REAL_DAYS = "ESBC", "BOR1 CODE", "BOR1 GRG"
_TWO_BANDS = {"G": ("L1", "L2"), "E": ("E1", "E5a")}


def made_worlds():
    """Three simulated days, of which a twin is to predict the waits."""
    good, rough = kp.WORLDS["final products"], kp.WORLDS["rough real time"]
    noisy = good | {name: 3 * good[name] for name in ("phase_noise_m", "phase_multipath_m")}
    for name in "code_noise_m", "code_multipath_m":
        noisy[name] = {band: 3 * level_m for band, level_m in good[name].items()}
    return {
        "a good station": kp.Scenario(**good, **DAY, bands=("E1", "E5a")),
        "rough real time": kp.Scenario(**rough, **DAY, bands=("L1", "L2"), orbits="gps"),
        "a noisy site": kp.Scenario(**noisy, **DAY, bands=("E1", "E5", "E6")),
    }


def waits_s(scenario, hours, runs, fix=False, threshold_m=0.2):
    """Of so many runs of an hour, from each of these hours."""
    waits = []
    for hour in hours:
        duration_s = min(3599, scenario.duration_s - 3600 * hour)
        start = replace(scenario, start_s=3600 * hour, duration_s=duration_s)
        waits.append(kp.monte_carlo(start, runs, hour, fix).convergence_time_s(threshold_m))
    return np.ravel(waits)


def real_run(data, name, system):
    """Of "G" or "E" on two bands, or of "GE" on all."""
    bands = ("E1", "E5b") if (name, system) == ("F9P", "E") else _TWO_BANDS.get(system)
    return kp.load(**arguments(data, name), system=system, bands=bands)


def median_waits(name, system, run, fix=False):
    """A real run's beside its twin's, as notebook C reads them from the recording "twin"."""
    hours, threshold_m = range(max(1, round(run.time_s[-1] / 3600))), 0.05 if fix else 0.2
    runs = (5 if fix else 40) if name in REAL_DAYS else 100
    real_s = [one.convergence_time_s(threshold_m) for one in cold_starts(run, hours, fix)]
    return {
        "set": name,
        "signals": "all bands" if system == "GE" else "/".join(run.bands),
        "ambiguities": fix or "float",
        "threshold_m": threshold_m,
        "starts": len(hours),
        "real_min": np.median(real_s) / 60,
        "twin_min": np.median(waits_s(kp.twin(run), hours, runs, fix, threshold_m)) / 60,
    }


SOURCES = {
    "the satellites' errors": ("satellite_clock_error_m", "orbit_error_m", "satellite_bias_m"),
    "their changing part": ("satellite_clock_error_m", "orbit_error_m"),
    "their constant part": ("satellite_bias_m",),
    "phase multipath": ("phase_multipath_m",),
    "phase noise": ("phase_noise_m",),
    "code multipath": ("code_multipath_m", "multipath_walk_m"),
    "code noise": ("code_noise_m",),
}
SYSTEMS = {
    "Galileo": {"bands": ("E1", "E5a")},
    "GPS": {"bands": ("L1", "L2"), "orbits": "gps"},
    "both": {"bands": ("E1", "E5a", "L1", "L2")},
}


def advice(world, system, seeds, sources=SOURCES, **options):
    """For each source of error, the twins' median waits without it, over the true one."""
    station = kp.Scenario(**kp.WORLDS[world], **SYSTEMS[system], interval_s=30, duration_s=7200)
    with warnings.catch_warnings(action="ignore", category=kp.DataWarning):
        both = [station, *(kp.twin(kp.simulate(station, seed)) for seed in seeds)]
    cases = {
        (source, i): replace(one, **dict.fromkeys(fields, 0))
        for source, fields in sources.items()
        for i, one in enumerate(both)
    }
    study = kp.waits(cases, [0], 200, progress=False, **options)
    waits_s = np.reshape([np.median(study.wait_s[name]) for name in cases], (len(sources), -1))
    return dict(zip(sources, waits_s[:, 1:] / waits_s[:, :1], strict=True))


def moved(run, enu_m, share):
    """The run of an antenna that is `share(time_s)` of this way from its place."""
    way_m = np.asarray(enu_m) @ kp.local_axes(run.truth.position_m[0])
    range_m = kp.precorrect(run).geometry.direction @ way_m * share(run.time_s)[:, None]
    return replace(
        run, code_m=run.code_m + range_m[..., None], phase_m=run.phase_m + range_m[..., None]
    )
