"""What a receiver is told: orbits, clocks, biases and antenna calibrations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.models.antennas import Pattern
from kepler_support.models.orbits import Orbits
from kepler_support.models.tables import Series


@dataclass(frozen=True)
class Biases:
    """b^k_m and β^k_m of Eq. (1)-(2), constant over each of B spans of time."""

    starts_gps_s: Array  # (B,), the first at minus infinity
    code_m: Array  # (B, K, M), NaN where unknown
    phase_m: Array
    held: Array | None = None  # (B, K, M): the phase bias is applied, but makes no integers

    @property
    def fixable(self) -> Array:
        known: Array = np.isfinite(self.phase_m)
        return known if self.held is None else known & ~self.held

    def select(self, keep: list[int]) -> Self:
        held = None if self.held is None else self.held[:, keep]
        return replace(self, code_m=self.code_m[:, keep], phase_m=self.phase_m[:, keep], held=held)

    def span(self, gps_s: Array) -> Array:
        return np.asarray(np.searchsorted(self.starts_gps_s, gps_s, side="right") - 1)


@dataclass(frozen=True)
class Products:
    """Everything is in the order of `satellites` (K) and `bands` (M)."""

    satellites: tuple[str, ...]
    bands: tuple[Any, ...]  # names; in a simulation, also frequencies in MHz
    orbits: Orbits
    clocks_s: tuple[Series, ...]
    biases: Biases
    satellite_antennas: tuple[tuple[Pattern, ...], ...]
    receiver_antenna: tuple[Pattern, ...]
    eccentricity_enu_m: Array  # from the marker to the antenna's reference point
    code_bias_sigma_m: Array  # (K, M): the size of the code biases that `biases` lacks
    group_delay_m: Array  # (K, M): likewise, of one more that all bands of a satellite share
    clock_sigma_m: Array  # (K,): the error of interpolating the clocks
    niell: bool  # hydrostatic delay and Niell's mapping, in place of the simulation's one delay
    ocean_loading: Array | None = None  # the site's BLQ table
    shell_satellites: frozenset[str] = frozenset()  # in a simulation, those of its `shells`

    @cached_property
    def system(self) -> Array:
        """(K,): each satellite's letter, "E" or "G"."""
        return np.array([name[0] for name in self.satellites])

    @cached_property
    def in_shell(self) -> Array:
        """(K,): the satellites that belong to a shell."""
        return np.array([name in self.shell_satellites for name in self.satellites])

    @cached_property
    def other_system(self) -> Array:
        """(K,): the satellites that are not of the first one's system."""
        return np.asarray(self.system != self.system[0])

    def select(self, indices: Sequence[int]) -> Self:
        """The same products for some of the satellites."""
        keep = list(indices)
        return replace(
            self,
            satellites=tuple(self.satellites[k] for k in keep),
            orbits=self.orbits.select(keep),
            clocks_s=tuple(self.clocks_s[k] for k in keep),
            biases=self.biases.select(keep),
            satellite_antennas=tuple(self.satellite_antennas[k] for k in keep),
            code_bias_sigma_m=self.code_bias_sigma_m[keep],
            group_delay_m=self.group_delay_m[keep],
            clock_sigma_m=self.clock_sigma_m[keep],
        )

    def clock_offsets_s(self, gps_s: Array) -> Array:
        """(E, K), NaN where unknown."""
        return np.stack([series.linear(gps_s) for series in self.clocks_s], axis=1)
