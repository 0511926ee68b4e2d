"""Satellite positions and velocities: ideal circles, or a table of precise orbits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from kepler_support.core.constants import EARTH_RATE_RAD_S, GM_M3_S2, Array
from kepler_support.models.frames import turn_about_pole
from kepler_support.models.tables import Series

# The 24-slot GPS baseline of the ED-259 almanac (Stanford GPS Lab, MAAST, alm_gps_ed259.txt):
# the Earth-fixed longitude of each plane's node, and its four arguments of latitude, in degrees.
_GPS_SLOTS = {
    188.085: (239.54, 133.20, 343.09, 13.22),
    248.085: (52.37, 144.75, 281.39, 175.79),
    308.085: (83.29, 343.21, 311.08, 212.97),
    8.085: (106.64, 236.86, 6.57, 138.77),
    68.085: (168.46, 274.01, 37.48, 305.10),
    128.085: (210.30, 316.64, 76.62, 106.76),
}
POLYNOMIAL_NODES = 10


class Orbits(Protocol):
    def states(self, gps_s: Array) -> tuple[Array, Array]:
        """ECEF position, and inertial velocity in the same axes; (E, K, 3), NaN where unknown."""

    def select(self, indices: Sequence[int]) -> Self:
        """The same orbits for some of the satellites."""


@dataclass(frozen=True)
class CircularOrbits:
    """At `origin_gps_s` the inertial and the Earth-fixed axes coincide."""

    origin_gps_s: float
    radius_m: float
    inclination_rad: float
    node_rad: Array
    latitude_argument_rad: Array

    def states(self, gps_s: Array) -> tuple[Array, Array]:
        time_s = (gps_s - self.origin_gps_s)[:, None]
        rate = np.sqrt(GM_M3_S2 / self.radius_m**3)
        angle = self.latitude_argument_rad + rate * time_s
        sin, cos = np.sin(angle), np.cos(angle)
        tilt = np.array([1, np.cos(self.inclination_rad), np.sin(self.inclination_rad)])
        position = self.radius_m * tilt * np.stack([cos, sin, sin], axis=-1)
        velocity = self.radius_m * rate * tilt * np.stack([-sin, cos, cos], axis=-1)
        both = turn_about_pole(
            np.stack([position, velocity]), EARTH_RATE_RAD_S * time_s - self.node_rad
        )
        return both[0], both[1]

    def select(self, indices: Sequence[int]) -> Self:
        return replace(
            self,
            node_rad=self.node_rad[list(indices)],
            latitude_argument_rad=self.latitude_argument_rad[list(indices)],
        )


def walker(
    pattern: Sequence[int], radius_m: float, inclination_deg: float, origin_gps_s: float
) -> CircularOrbits:
    """A Walker constellation of (satellites, planes, phasing), numbered plane by plane."""
    total, planes, phasing = pattern
    plane, slot = np.divmod(np.arange(total), total // planes)
    argument = 2 * np.pi * (slot * planes + plane * phasing) / total
    return CircularOrbits(
        origin_gps_s, radius_m, np.radians(inclination_deg), 2 * np.pi * plane / planes, argument
    )


def gps_baseline(origin_gps_s: float) -> CircularOrbits:
    nodes = np.radians(np.repeat(list(_GPS_SLOTS), 4))
    arguments = np.radians(list(_GPS_SLOTS.values())).ravel()
    return CircularOrbits(origin_gps_s, 26_559_800.0, np.radians(55.0), nodes, arguments)


@dataclass(frozen=True)
class JoinedOrbits:
    """Several constellations, one after the other."""

    parts: tuple[Orbits, ...]
    counts: tuple[int, ...]  # of their satellites

    def states(self, gps_s: Array) -> tuple[Array, Array]:
        both = np.concatenate([part.states(gps_s) for part in self.parts], axis=2)
        return both[0], both[1]

    def select(self, indices: Sequence[int]) -> Self:
        """The indices must rise."""
        parts, counts, first = [], [], 0
        for part, count in zip(self.parts, self.counts, strict=True):
            if own := [index - first for index in indices if first <= index < first + count]:
                parts.append(part.select(own))
                counts.append(len(own))
            first += count
        return replace(self, parts=tuple(parts), counts=tuple(counts))


class _Ellipse:
    """The two-body orbit through a position and a velocity at the time 0, in space-fixed axes."""

    def __init__(self, position_m: Array, velocity_m_s: Array) -> None:
        self._start, radius = np.array([position_m, velocity_m_s]), np.linalg.norm(position_m)
        self._a = 1 / (2 / radius - velocity_m_s @ velocity_m_s / GM_M3_S2)
        self._e_cos = 1 - radius / self._a
        self._e_sin = position_m @ velocity_m_s / np.sqrt(GM_M3_S2 * abs(self._a))
        self.eccentricity = np.hypot(self._e_cos, self._e_sin)

    def states(self, time_s: Array) -> Array:
        """Positions and velocities, (2, E, 3), by Lagrange's f and g."""
        rate, first = np.sqrt(GM_M3_S2 / self._a**3), 1 - self._e_cos
        turn = rate * time_s  # of the eccentric anomaly
        for _ in range(8):
            sin, cos = np.sin(turn), np.cos(turn)
            radius = 1 - self._e_cos * cos + self._e_sin * sin
            misfit = turn - self._e_cos * sin + self._e_sin * (1 - cos) - rate * time_s
            turn = turn - misfit / radius
        f, g = 1 - (1 - cos) / first, time_s - (turn - sin) / rate
        slopes = -rate * sin / (radius * first), 1 - (1 - cos) / radius
        return np.asarray(np.array([[f, g], slopes]).mT @ self._start)


class _Polynomials:
    """One satellite's orbit as a polynomial for each interval between tabulated positions.

    The fit is made in space-fixed axes, where the orbit is smoothest. Of an eccentric orbit, such
    as E14's and E18's, only what is left beside an ellipse is smooth enough.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        self.origin_s = series.gps_s[0] if len(series.gps_s) else 0.0
        time_s = series.gps_s - self.origin_s
        inertial = turn_about_pole(series.values, -EARTH_RATE_RAD_S * time_s)
        self._ellipse: _Ellipse | None = None
        self._fit(time_s, inertial)
        if len(known := np.flatnonzero(np.isfinite(self.coefficients[:, 0, 0]))):
            middle = known[len(known) // 2]
            position, slope = self.coefficients[middle, :2]
            ellipse = _Ellipse(position, slope / series.interval_s[middle])
            if 0.04 < ellipse.eccentricity < 0.5:
                self._ellipse, self._middle_s = ellipse, series.gps_s[middle]
                self._fit(time_s, inertial - ellipse.states(series.gps_s - self._middle_s)[0])

    def _fit(self, time_s: Array, inertial: Array) -> None:
        series = self.series
        self.coefficients = np.full((len(time_s), POLYNOMIAL_NODES, 3), np.nan)
        for run in np.split(np.arange(len(time_s)), np.flatnonzero(~series.joined[:-1]) + 1):
            if len(run) < POLYNOMIAL_NODES:
                continue
            first = np.clip(run - POLYNOMIAL_NODES // 2 + 1, run[0], run[-1] - POLYNOMIAL_NODES + 1)
            nodes = first[:, None] + np.arange(POLYNOMIAL_NODES)
            scaled = (time_s[nodes] - time_s[run, None]) / series.interval_s[run, None]
            powers = scaled[..., None] ** np.arange(POLYNOMIAL_NODES)
            here = inertial[run, None]
            self.coefficients[run] = np.linalg.solve(powers, inertial[nodes] - here)
            self.coefficients[run, :1] += here

    def states(self, gps_s: Array) -> Array:
        both = np.full((2, len(gps_s), 3), np.nan)
        covered, node = self.series.locate(gps_s)
        interval_s = self.series.interval_s[node, None]
        scaled = (gps_s[covered] - self.series.gps_s[node]) / interval_s[:, 0]
        powers = np.zeros((2, POLYNOMIAL_NODES, len(node)))  # and their derivatives
        powers[0, 0] = 1
        for n in range(1, POLYNOMIAL_NODES):
            powers[0, n], powers[1, n] = powers[0, n - 1] * scaled, n * powers[0, n - 1]
        by_epoch = powers.transpose(2, 0, 1).copy() @ self.coefficients[node]
        position, slope = by_epoch.swapaxes(0, 1)
        angle = EARTH_RATE_RAD_S * (gps_s[covered] - self.origin_s)
        inertial = np.stack([position, slope / interval_s])
        if self._ellipse:
            inertial += self._ellipse.states(gps_s[covered] - self._middle_s)
        both[:, covered] = turn_about_pole(inertial, angle)
        return both


@dataclass(frozen=True)
class TabulatedOrbits:
    """Precise orbits. A gap is never bridged, and an arc of under ten points is not used."""

    arcs: tuple[_Polynomials, ...]

    @classmethod
    def through(cls, positions: Sequence[Series]) -> Self:
        return cls(tuple(_Polynomials(series) for series in positions))

    def states(self, gps_s: Array) -> tuple[Array, Array]:
        both = np.stack([arc.states(gps_s) for arc in self.arcs], axis=2)
        return both[0], both[1]

    def select(self, indices: Sequence[int]) -> Self:
        return replace(self, arcs=tuple(self.arcs[k] for k in indices))
