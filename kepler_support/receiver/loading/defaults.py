"""The noise levels for real receivers. docs/real-data.md says how each was found."""

import math
from collections.abc import Sequence

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.models import frames, timescale
from kepler_support.records.tuning import Tuning

ANTENNA_HEIGHT_M = 1.0  # the σ of one that is not given: pillars have less, and tripods more
GROUP_DELAY_M = 5.0
LARGE_CODE_BIAS_M = 4.0
# Twice the scatter at the zenith, for multipath lasts and so averages away more slowly than noise.
_CODE_NOISE_M = {
    "E1": 0.20, "E5a": 0.24, "E5b": 0.18, "E5": 0.09, "E6": 0.30,
    "L1": 0.24, "L2": 0.24, "L5": 0.20,
}  # fmt: skip
_MEMORY_S = 30.0  # faster samples repeat each other's multipath
_L5_DRIFT_M = 0.0004  # GPS IIF satellites' L5 phase wanders against L1 and L2 by centimetres


def code_bias_sigma_m(band: str, code_type: str) -> float:
    """The spread of a satellite code bias that is left beside the clock and the group delay."""
    if band in ("L1", "L2"):
        return 0.1 if code_type[2:] in ("W", "P", "Y") else 0.4
    return {"E1": 0.0, "E5a": 0.0, "E5b": 0.1, "E5": 0.05}.get(band, LARGE_CODE_BIAS_M)


def code_noise_m(band: str, interval_s: float) -> float:
    """A band's code noise at the zenith, for samples this far apart."""
    return _CODE_NOISE_M[band] * math.sqrt(max(1.0, _MEMORY_S / max(interval_s, 0.01)))


def usual_wet_delay_m(site_m: Array, gps_s: float) -> float:
    """The wet delay of a rough climate: largest under the summer's sun, and least at the poles."""
    latitude_rad, _, height_m = frames.to_geodetic(site_m)
    day = timescale.day_of_year(np.array([gps_s]))[0]
    wettest_deg = 15 * math.cos(2 * math.pi * (day - 210) / 365.25)
    away_deg = math.degrees(latitude_rad) - wettest_deg
    at_sea_level_m = 0.03 + 0.32 * math.exp(-((away_deg / 38) ** 2))
    return at_sea_level_m * math.exp(-max(float(height_m), 0) / 3000)


def tuning(
    bands: Sequence[str], code_noises_m: Sequence[float], interval_s: float, clock_step_s: float,
    calibrated: bool, wet_delay_m: float,
) -> Tuning:  # fmt: skip
    """The levels for epochs `interval_s` apart, and clocks tabulated every `clock_step_s`."""
    # What passes for white phase noise at 30 s is mostly multipath, which faster samples share.
    shared = max(0.0, 1 - interval_s / _MEMORY_S)
    humid_m = max(wet_delay_m, 0.12)  # the wetter the air, the more it changes
    return Tuning(
        bands=tuple(bands),
        code_noise_m=tuple(code_noises_m),
        phase_noise_m=0.002,
        multipath_m=0.1,
        position_walk_m=0.0,
        clock_walk_m=50.0,  # of what is left once the clock of a code solution is taken off
        tropo_walk_m=humid_m / 1200,
        iono_walk_m=0.005,
        multipath_walk_m=0.001,
        receiver_bias_m=30.0,
        orbit_error_m=0.005,
        orbit_error_time_s=3600.0,
        satellite_clock_error_m=0.0,  # to which `load` adds the error of interpolating the clocks
        satellite_clock_error_time_s=max(30.0, clock_step_s / 3),  # as of a walk tied at both ends
        phase_multipath_m=0.001 * math.sqrt(1 + 3 * shared),
        phase_multipath_time_s=60.0,
        motion="static",
        velocity_walk_m_s=1.0,
        acceleration_walk_m_s2=0.5,
        system_offset_walk_m=0.001,
        tropo_prior_m=humid_m,
        tropo_gradient_m=humid_m / 100,
        ambiguity_walk_m=tuple(_L5_DRIFT_M if band == "L5" else 0.0 for band in bands),
        wide_lane_bias_cycles=0.04,
        narrow_lane_bias_cycles=0.02,
        receiver_bias_walk_m=0.1,
        time_tag_error_ms=1e-4,  # too small to matter, but enough to test for more
        time_tag_drift_ms=1e-4,
        lasting_horizontal_m=0.005 if calibrated else 0.015,
        lasting_vertical_m=0.010 if calibrated else 0.11,
        elevation_weights=True,
        screen=True,
    )
