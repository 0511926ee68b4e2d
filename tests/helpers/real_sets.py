"""The sets of real data, which `sets.json` in the folder of test data describes."""

import json
import warnings
from functools import cache

import numpy as np

import kepler_ppp as kp
from kepler_support.models import timescale


def arguments(data, name):
    given = json.loads((data / "sets.json").read_text())[name]
    return {k: v if k == "known_position_m" else [data / p for p in v] for k, v in given.items()}


@cache
def station(data, name, system="GE"):
    with warnings.catch_warnings(action="ignore", category=kp.DataWarning):
        return kp.load(**arguments(data, name), system=system)


def cold_starts(measurements, hours, fix="weighted", **options):
    """An hour's run from each of these hours."""
    with warnings.catch_warnings(action="ignore", category=kp.DataWarning):
        return [kp.solve(measurements.window(3600 * h, 3599), fix, **options) for h in hours]


def errors_and_sigmas(solutions, true_m=None):
    """The 3-D sizes, at all epochs that have both."""
    errors = [s.position_error_m if true_m is None else s.position_m - true_m for s in solutions]
    error, sigma = (
        np.linalg.norm(np.concatenate(parts), axis=1)
        for parts in (errors, [s.position_sigma_m for s in solutions])
    )
    return error[np.isfinite(error)], sigma[np.isfinite(error)]


def reference_track_m(data, measurements):
    """Of the moving receiver: RTK against a nearby station where that is fixed, and else NaN."""
    track_m = np.full((len(measurements), 3), np.nan)
    for line in (data / "SEPT_moving/reference_rtk.pos").read_text().splitlines():
        words = line.replace("/", " ").replace(":", " ").split()
        if line[0] != "%" and words[9] == "1":
            gps_s = timescale.gps_seconds(*map(int, words[:5]), float(words[5]))
            track_m[np.abs(measurements.gps_s - gps_s) < 0.01] = words[6:9]
    return track_m
