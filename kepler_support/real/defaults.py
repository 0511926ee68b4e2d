"""The one set of noise levels for real receivers. docs/real-data.md says how each was found."""

import math
from collections.abc import Sequence

from kepler_support.tuning import Tuning

ELEVATION_MASK_DEG = 7.0
LARGE_CODE_BIAS_M = 2.0
_CODE_NOISE_M = {
    "E1": 0.15, "E5a": 0.15, "E5b": 0.12, "E5": 0.04, "E6": 0.15, "L1": 0.2, "L2": 0.2, "L5": 0.15,
}  # fmt: skip
_CODE_MEMORY_S = 30.0  # faster samples of the code repeat each other's multipath
_L5_DRIFT_M = 0.0005  # GPS IIF satellites' L5 phase wanders against L1 and L2 by centimetres


def code_bias_sigma_m(band: str, code_type: str) -> float:
    """The spread of a satellite code bias that neither the clock nor the ionosphere absorbs."""
    if band in ("L1", "L2"):
        return 0.0 if code_type[2:] in ("W", "P", "Y") else 0.4
    return {"E1": 0.0, "E5a": 0.0, "E5b": 0.1, "E5": 0.1}.get(band, LARGE_CODE_BIAS_M)


def tuning(bands: Sequence[str], interval_s: float) -> Tuning:
    repeats = math.sqrt(max(1.0, _CODE_MEMORY_S / max(interval_s, 0.01)))
    return Tuning(
        bands=tuple(bands),
        code_noise_m=tuple(repeats * _CODE_NOISE_M[band] for band in bands),
        phase_noise_m=0.0015,
        multipath_m=0.15,
        position_walk_m=0.0,
        clock_walk_m=10.0,
        tropo_walk_m=1e-4,
        iono_walk_m=0.01,
        multipath_walk_m=0.001,
        receiver_bias_m=30.0,
        orbit_error_m=0.0,
        orbit_error_time_s=3600.0,
        satellite_clock_error_m=0.005,
        satellite_clock_error_time_s=1800.0,
        phase_multipath_m=0.0015,
        phase_multipath_time_s=120.0,
        motion="static",
        velocity_walk_m_s=1.0,
        acceleration_walk_m_s2=0.5,
        tropo_prior_m=0.12,
        ambiguity_walk_m=tuple(_L5_DRIFT_M if band == "L5" else 0.0 for band in bands),
        elevation_weights=True,
        screen=True,
    )
