"""The satellites of a scenario: ideal circles, an SP3 file's orbits or a twin's, and its shells."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kepler_support.core.constants import EQUATOR_RADIUS_M, SYSTEMS, Array, carried, first_system
from kepler_support.core.notes import texts
from kepler_support.models import orbits, timescale
from kepler_support.models.tables import Series, join_by_satellite
from kepler_support.records import fields
from kepler_support.records.tracked_sky import TrackedSky

if TYPE_CHECKING:
    from kepler_ppp import Scenario

ORIGIN_GPS_S = timescale.gps_seconds(2020, 6, 25)  # start_s = 0; sets the Sun and the Moon


@dataclass(frozen=True)
class Constellation:
    """K satellites over the E epochs of a scenario."""

    names: tuple[str, ...]
    orbits: orbits.Orbits
    gps_s: Array  # (E,)
    shell_satellites: frozenset[str]
    carried: Array  # (K, M): the bands that each satellite sends on
    arcs: Array | None  # (E, K, M), of a twin: 0 where its receiver did not track the satellite
    notes: tuple[str, ...]  # on an orbit file


def time_s(scenario: "Scenario") -> Array:
    """(E,), since the first epoch."""
    count = int(scenario.duration_s / scenario.interval_s + 1e-9) + 1
    return np.asarray(scenario.interval_s * np.arange(count))


def of(scenario: "Scenario") -> Constellation:
    since_s = scenario.start_s + time_s(scenario)
    systems, sky = fields.systems(scenario.bands, scenario.orbits), scenario.orbits
    notes: tuple[str, ...] = ()
    if isinstance(sky, TrackedSky):
        names, own, origin_gps_s = _as_tracked(sky, systems, since_s[-1])
    elif sky is None or sky == "gps":
        names, own, origin_gps_s = _ideal(scenario, systems)
    else:
        table, notes = read_orbits(sky, systems)
        try:
            names, own, origin_gps_s = _from_file(sky, table, systems, since_s[-1])
        except ValueError as error:  # the notes may tell why, as of a file that is cut short
            raise ValueError("; ".join([str(error), *notes])) from None

    parts, counts, letter = [own], [len(names)], first_system(scenario.bands)
    for shell in scenario.shells:
        last = max(int(name[1:]) for name in names if name[0] == letter)
        names += [f"{letter}{last + k + 1:02d}" for k in range(shell.satellites)]
        pattern = shell.satellites, shell.planes, shell.phasing
        radius_m = EQUATOR_RADIUS_M + shell.altitude_m
        parts.append(orbits.walker(pattern, radius_m, shell.inclination_deg, origin_gps_s))
        counts.append(shell.satellites)
    joined = orbits.JoinedOrbits(tuple(parts), tuple(counts)) if scenario.shells else own

    gps_s, in_shells = origin_gps_s + since_s, frozenset(names[counts[0] :])
    sends, arcs = carried(names, scenario.bands), None
    if isinstance(sky, TrackedSky):
        chosen = sky.of_systems(systems)
        in_shells |= {sky.satellites[k] for k in chosen if sky.in_shell[k]}
        sends[: len(chosen)] &= sky.carried(scenario.bands)[chosen]
        arcs = np.ones((len(gps_s), *sends.shape), np.int32)
        arcs[:, : len(chosen)] = sky.arcs(gps_s, scenario.bands)[:, chosen]
        arcs[:, sends.sum(axis=1) < 2] = 0  # one band cannot tell the ionosphere apart
    return Constellation(tuple(names), joined, gps_s, in_shells, sends, arcs, notes)


def _ideal(scenario: "Scenario", systems: str) -> tuple[list[str], orbits.Orbits, float]:
    """The circular orbits' names, the orbits, and the time of `start_s` = 0, as the next two do."""
    shape = scenario.walker, scenario.semi_major_axis_m, scenario.inclination_deg
    walker, gps = orbits.walker(*shape, ORIGIN_GPS_S), orbits.gps_baseline(ORIGIN_GPS_S)
    parts = (walker, gps) if len(systems) > 1 else (gps if scenario.orbits else walker,)
    counts = tuple(len(part.node_rad) for part in parts)
    names = [
        f"{letter}{k + 1:02d}"
        for letter, count in zip(systems, counts, strict=True)
        for k in range(count)
    ]
    return names, orbits.JoinedOrbits(parts, counts) if len(parts) > 1 else parts[0], ORIGIN_GPS_S


def read_orbits(path: str, systems: str) -> tuple[dict[str, Series], tuple[str, ...]]:
    """The positions in an SP3 file by satellite, and the notes on that file."""
    from kepler_support.formats.sp3 import read_sp3_files  # few scenarios need the readers

    try:
        files, notes = read_sp3_files(path, systems)
    except ValueError as error:
        raise ValueError(f"orbits: {error}") from None
    return join_by_satellite(file.positions_m for file in files), texts(notes)


def _from_file(
    path: str, table: dict[str, Series], systems: str, end_s: float
) -> tuple[list[str], orbits.Orbits, float]:
    for letter in set(systems) - {name[0] for name in table}:
        raise ValueError(f"orbits: {path} holds no {SYSTEMS[letter].name} satellite")
    times = np.unique(np.concatenate([series.gps_s for series in table.values()]))
    if len(times) < orbits.POLYNOMIAL_NODES:
        raise ValueError(
            f"orbits: {path} holds {len(times)} epochs;"
            f" interpolation needs {orbits.POLYNOMIAL_NODES}"
        )
    if end_s > times[-1] - times[0]:
        raise ValueError(
            f"start_s + duration_s is {end_s:g} s, but the orbits of {path}"
            f" end after {times[-1] - times[0]:g} s"
        )
    return list(table), orbits.TabulatedOrbits.through(list(table.values())), times[0]


def _as_tracked(
    sky: TrackedSky, systems: str, end_s: float
) -> tuple[list[str], orbits.Orbits, float]:
    for letter in set(systems) - set(sky.systems):
        raise ValueError(
            f"bands: the twin's receiver tracked no {SYSTEMS[letter].name} satellite;"
            " load both systems, or take an ideal sky with orbits=None"
        )
    if end_s > sky.span_s + sky.interval_s:
        raise ValueError(
            f"start_s + duration_s is {end_s:g} s, but the twin's sky ends after {sky.span_s:g} s"
        )
    chosen = sky.of_systems(systems)
    return [sky.satellites[k] for k in chosen], sky.orbits.select(chosen), sky.origin_gps_s
