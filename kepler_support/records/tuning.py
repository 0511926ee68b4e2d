"""What the filter assumes about noise and motion."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import Array, BandName
from kepler_support.records.fields import PER_BAND, normalise
from kepler_support.records.levels import PerSystem
from kepler_support.records.terms import Term

InOrder: TypeAlias = float | tuple[float, ...]  # one for all bands, or one for each

_LOW_SINE = 0.15
ANY_TAG_MS = 100.0  # as `time_tag_error_ms`, it leaves the tags' error to the measurements


def noise_growth(elevation_rad: Array) -> Array:
    """Real noise over that at the zenith: 1/sin(elevation), levelling off below about 9°."""
    return np.asarray(np.sqrt((1 + _LOW_SINE**2) / (np.sin(elevation_rad) ** 2 + _LOW_SINE**2)))


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What the filter believes. `assume={name: value}` replaces any of these but `bands`.

    bands, code_noise_m, phase_noise_m, multipath_m, multipath_walk_m, position_walk_m,
        clock_walk_m, tropo_walk_m, iono_walk_m, receiver_bias_m, orbit_error_m, orbit_error_time_s,
        satellite_clock_error_m, satellite_clock_error_time_s, phase_multipath_m,
        phase_multipath_time_s, motion, velocity_walk_m_s, acceleration_walk_m_s2,
        system_offset_walk_m, elevation_weights, code_multipath_m, code_multipath_time_s,
        satellite_bias_m, terms: as in `Scenario`. Levels by band are kept in the bands' order.
    iono_prior_m: likewise. Real data refuses it.
    tropo_prior_m: the σ of the first zenith delay: round 2.3 m in a simulation, and round the
        standard atmosphere for loaded measurements.
    tropo_gradient_m: the σ of the troposphere's gradients, north and east.
    ambiguity_walk_m: the walk of the satellites' phase biases, by band.
    phase_bias_cycles, wide_lane_bias_cycles, narrow_lane_bias_cycles: the error of those biases, on
        each band and by lane, which the integers allow for. The first, given alone, sets the lanes'
        to zero.
    receiver_bias_walk_m: the walk of each band's codes against its phases.
    time_tag_error_ms, time_tag_drift_ms, time_tag_walk_ms: how far the time tags may disagree with
        the ranges; that error's drift in an hour; its walk.
    lasting_horizontal_m, lasting_vertical_m: errors of the position that no measurement shows. They
        are added to its σ.
    screen: each epoch is tested for outliers and slips, and the run judges itself. Not for batches.
    """

    bands: tuple[BandName, ...]
    code_noise_m: InOrder
    phase_noise_m: InOrder
    multipath_m: float
    position_walk_m: float
    clock_walk_m: float
    tropo_walk_m: float
    iono_walk_m: float
    multipath_walk_m: float
    receiver_bias_m: float
    orbit_error_m: PerSystem
    orbit_error_time_s: float
    satellite_clock_error_m: PerSystem
    satellite_clock_error_time_s: float
    phase_multipath_m: float
    phase_multipath_time_s: float
    motion: str
    velocity_walk_m_s: float
    acceleration_walk_m_s2: float
    system_offset_walk_m: float
    iono_prior_m: float = math.inf
    tropo_prior_m: float = math.inf
    elevation_weights: bool = False
    code_multipath_m: InOrder = 0.0
    code_multipath_time_s: float = 120.0
    satellite_bias_m: PerSystem = 0.0
    terms: tuple[Term, ...] = ()
    tropo_gradient_m: float = 0.0
    ambiguity_walk_m: InOrder = 0.0
    phase_bias_cycles: float = 0.0
    wide_lane_bias_cycles: float = 0.0
    narrow_lane_bias_cycles: float = 0.0
    receiver_bias_walk_m: float = 0.0
    time_tag_error_ms: float = 0.0
    time_tag_drift_ms: float = 0.0
    time_tag_walk_ms: float = 0.0
    lasting_horizontal_m: float = 0.0
    lasting_vertical_m: float = 0.0
    screen: bool = False

    def __post_init__(self) -> None:
        normalise(self)
        for name in PER_BAND:
            if isinstance(level := getattr(self, name), Mapping):
                object.__setattr__(self, name, tuple(level[band] for band in self.bands))

    @classmethod
    def of(cls, scenario: object) -> Self:
        """Returns the tuning that matches a `scenario`."""
        given = vars(scenario)
        return cls(**{f.name: given[f.name] for f in fields(cls) if f.name in given})

    def assuming(self, changes: Mapping[str, Any] | None, motion: str | None = None) -> Self:
        """Returns a copy with these `changes`, and this `motion`, as `solve` makes it."""
        if not isinstance(changes, Mapping | None):
            raise ValueError("assume must be a dict, such as {'phase_noise_m': 0.01}")
        changes = dict(changes or {})
        for name in changes:
            checks.choice("assume", name, [f.name for f in fields(self) if f.name != "bands"])
        if motion is not None:
            changes["motion"] = motion
        if "phase_bias_cycles" in changes:  # unless lanes are named too, it is the whole error
            changes = {"wide_lane_bias_cycles": 0.0, "narrow_lane_bias_cycles": 0.0} | changes
        return replace(self, **changes)
