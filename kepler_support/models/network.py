"""The space segment's parts: where its satellites and stations are, and who measures whom.

The plan is DLR's: rings of links, six relays, one station. The numbers are our assumptions.
"""

from dataclasses import dataclass

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import DAY_S, Array
from kepler_support.models import frames, orbits

STEP_S = 300.0
HIGH, PLANES = 24, 3
HIGH_RADIUS_M, LOW_RADIUS_M = 29_599_800.0, 7_587_000.0
_INCLINATION_DEG = 56.0
_PAPERS_SITE = 48.084836, 11.277638, 580.0
_GOLDEN_ANGLE_DEG = 137.508  # spreads any number of stations evenly
_MASK_DEG = 10.0
_MOST_STATIONS, _MOST_LOW_ORBITERS = 120, 48  # the work grows with the cube: these take minutes


@dataclass(frozen=True, kw_only=True)
class Network:
    """What measures the orbits and clocks of the 24 satellites. The default is Kepler's.

    stations: receivers on the ground. One stands at the paper's site; several are spread evenly.
    rings: an optical link from each satellite to the next in its plane.
    low_orbiters: an even number of relays in low Earth orbit, each linked to the nearest satellite
        of each plane. They send no ranging signal.
    time_transfer: a link gives the difference of two clocks, and not only a range.
    link_noise_m: the σ of each range and each difference of clocks.
    link_bias_m: the unknown, constant delay that a satellite's terminals add to its ranges.
    clock_walk_m: a satellite clock's change over one second.
    force_m_s2: the σ of the unknown forces on a high satellite. A relay's is ten times that.
    """

    stations: int = 1
    rings: bool = True
    low_orbiters: int = 6
    time_transfer: bool = True
    link_noise_m: float = 0.001
    link_bias_m: float = 0.005
    clock_walk_m: float = 0.0003
    force_m_s2: float = 1e-9

    def __post_init__(self) -> None:
        if checks.whole("stations", self.stations, 0) == 0:
            raise ValueError("stations must be at least 1: links cannot tie orbits to the Earth")
        checks.whole("low_orbiters", self.low_orbiters, 0)
        for name, most in ("stations", _MOST_STATIONS), ("low_orbiters", _MOST_LOW_ORBITERS):
            if (count := getattr(self, name)) > most:
                raise ValueError(f"{name}: {count} would take too long; the most is {most}")
        if self.low_orbiters % 2:
            raise ValueError(f"low_orbiters must be even, for two planes, not {self.low_orbiters}")
        for name in "rings", "time_transfer":
            checks.switch(name, getattr(self, name))
        checks.number("link_noise_m", self.link_noise_m, 1e-5, 10)
        checks.number("link_bias_m", self.link_bias_m, 0, 10)
        checks.number("clock_walk_m", self.clock_walk_m, 0, 1)
        checks.number("force_m_s2", self.force_m_s2, 0, 1e-5)


@dataclass(frozen=True, repr=False)
class Tracks:
    """A day of K satellites, the high ones first, of S stations and of L links. Axes are ECEF."""

    time_s: Array  # (E,)
    satellites_m: Array  # (E, K, 3)
    axes: Array  # (E, K, 3, 3): radial, along-track and cross-track, as rows
    stations_m: Array  # (S, 3)
    sin_elevation: Array  # (E, S, 24)
    in_view: Array  # (E, S, 24)
    links: Array  # (E, L, 2): the satellites at both ends


def tracks(network: Network) -> Tracks:
    time_s = np.arange(0, DAY_S + 1, STEP_S)
    high = orbits.walker((HIGH, PLANES, 1), HIGH_RADIUS_M, _INCLINATION_DEG, 0)
    low = _low_orbits(network.low_orbiters)
    position_m, velocity_m_s = np.concatenate([high.states(time_s), low.states(time_s)], axis=2)
    radial, along = frames.unit(position_m), frames.unit(velocity_m_s)
    axes = np.stack([radial, along, frames.cross(radial, along)], axis=-2)

    stations_m = _stations_m(network.stations)
    sight = frames.unit(position_m[:, None, :HIGH] - stations_m[:, None])
    sin_elevation = frames.dot(sight, frames.local_axes(stations_m)[:, None, 2])
    in_view = sin_elevation > np.sin(np.radians(_MASK_DEG))
    links = np.array([_links(network, now_m) for now_m in position_m])
    return Tracks(time_s, position_m, axes, stations_m, sin_elevation, in_view, links)


def _low_orbits(count: int) -> orbits.CircularOrbits:
    """Two polar planes at right angles."""
    plane, slot = np.divmod(np.arange(count), max(count // 2, 1))
    argument_rad = 2 * np.pi * (2 * slot + plane) / max(count, 1)
    return orbits.CircularOrbits(0, LOW_RADIUS_M, np.pi / 2, plane * np.pi / 2, argument_rad)


def _stations_m(count: int) -> Array:
    if count == 1:
        return frames.to_ecef(*_PAPERS_SITE)[None]
    latitudes_deg = np.degrees(np.arcsin(1 - (2 * np.arange(count) + 1) / count))
    return np.array(
        [frames.to_ecef(north, _GOLDEN_ANGLE_DEG * j, 0) for j, north in enumerate(latitudes_deg)]
    )


def _links(network: Network, position_m: Array) -> Array:
    """(L, 2) at one epoch: the rings, then each relay to the nearest of each plane."""
    ends: list[tuple[int, int]] = []
    planes = np.arange(HIGH).reshape(PLANES, -1)
    if network.rings:
        ends += zip(planes.ravel(), np.roll(planes, -1, axis=1).ravel(), strict=True)
    for low in range(HIGH, len(position_m)):
        distance_m = frames.length(position_m[planes] - position_m[low])
        ends += [(low, plane[k]) for plane, k in zip(planes, distance_m.argmin(1), strict=True)]
    return np.array(ends, int).reshape(-1, 2)
