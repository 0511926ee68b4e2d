"""What `network_analysis` returns: how well a network knows the 24 orbits and clocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.models.network import Tracks


@dataclass(frozen=True, repr=False)
class NetworkErrors:
    """How well a network knows its orbits. Each σ is (E,), an RMS over the 24 after each update.

    time_s: (E,).
    radial_m, along_m, cross_m: the σ of the orbits.
    range_error_m: that of a user's range (SISRE). With d = 0.98·radial − clock, it is √(var(d − the
        mean of d) + (var along + var cross)/61).
    range_drift_m_s: the same of the velocities, without the clocks.
    satellites_m, stations_m: ECEF, (E, K, 3) and (S, 3). The 24 come first, and then the relays.
    links: (E, L, 2), the satellites at both ends of each link.
    in_view: (E, S, 24), the satellites that each station measures.
    """

    time_s: Array
    radial_m: Array
    along_m: Array
    cross_m: Array
    range_error_m: Array
    range_drift_m_s: Array
    satellites_m: Array
    stations_m: Array
    links: Array
    in_view: Array

    def __repr__(self) -> str:
        return f"NetworkErrors({len(self.time_s)} epochs)"

    @classmethod
    def of(cls, tracks: Tracks, sigmas: Sequence[Array]) -> Self:
        radial, along, cross, range_error, drift = np.transpose(sigmas)
        places = tracks.satellites_m, tracks.stations_m, tracks.links, tracks.in_view
        return cls(tracks.time_s, radial, along, cross, range_error, drift, *places)
