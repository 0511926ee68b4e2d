"""The errors at a good station, as measured, with four kinds of products.

docs/worlds.md says how each level was found, and a test holds it to its source.
"""

from collections.abc import Mapping
from typing import Any

from kepler_support.records.levels import FrozenDict

# The twin of the station ESBC, for samples 30 s apart. The atmosphere's levels are assumed.
_STATION = FrozenDict(
    elevation_weights=True,
    code_noise_m=FrozenDict(
        E1=0.05, E5a=0.07, E5b=0.02, E5=0.01, E6=0.12, L1=0.08, L2=0.03, L5=0.06
    ),
    code_multipath_m=FrozenDict(
        E1=0.04, E5a=0.08, E5b=0.06, E5=0.03, E6=0.05, L1=0.03, L2=0.09, L5=0.06
    ),
    code_multipath_time_s=180.0,
    phase_noise_m=0.0007,
    phase_multipath_m=0.0008,
    phase_multipath_time_s=300.0,
    multipath_m=0.0,
    multipath_walk_m=0.0,
    iono_walk_m=0.005,
    tropo_walk_m=0.0001,
    tropo_prior_m=0.12,
)


def _world(
    constant_m: dict[str, float], changing_m: dict[str, float], time_s: float
) -> Mapping[str, Any]:
    """The station with these satellite errors. The clock's field holds the orbit's error too."""
    return FrozenDict(
        _STATION,
        satellite_bias_m=FrozenDict(constant_m),
        satellite_clock_error_m=FrozenDict(changing_m),
        satellite_clock_error_time_s=time_s,
    )


WORLDS: Mapping[str, Mapping[str, Any]] = FrozenDict(
    {
        "perfect products": _world({"E": 0.0, "G": 0.0}, {"E": 0.0, "G": 0.0}, 180.0),
        "final products": _world({"E": 0.0, "G": 0.17}, {"E": 0.0, "G": 0.0}, 180.0),
        "good real time": _world({"E": 0.06, "G": 0.3}, {"E": 0.003, "G": 0.003}, 60.0),
        "rough real time": _world({"E": 0.06, "G": 0.38}, {"E": 0.017, "G": 0.031}, 180.0),
    }
)
