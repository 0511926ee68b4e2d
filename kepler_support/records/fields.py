"""Checks and stores the fields of a `Scenario` or a `Tuning`."""

import dataclasses
import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from kepler_support.core.checks import (
    MAX_EPOCHS,
    MOTIONS,
    bands,
    choice,
    items,
    number,
    scalar,
    switch,
    walker,
)
from kepler_support.core.constants import SYSTEMS, BandName, carriers, first_system
from kepler_support.core.notes import warn_of
from kepler_support.records import levels, shells
from kepler_support.records.terms import Term
from kepler_support.records.tracked_sky import TrackedSky

YEAR_S = 366 * 86_400
LATEST_START_S = 10 * YEAR_S
_MAX_WALKER_SATELLITES = 200
_RANGES: dict[str, tuple[float, float]] = {
    "latitude_deg": (-90, 90),
    "longitude_deg": (-360, 360),
    "height_m": (-1000, 100_000),
    "start_s": (0, LATEST_START_S),
    "duration_s": (0, YEAR_S),
    "interval_s": (0.001, 86_400),
    "semi_major_axis_m": shells.RADIUS_RANGE_M,
    "inclination_deg": (0, 180),
    "clock_walk_m": (0, 10_000),
    "position_walk_m": (0, 10),
    "speed_m_s": (0, 300),
    "tropo_prior_m": (0, math.inf),
    "iono_prior_m": (0, math.inf),
    "orbit_error_time_s": (0.001, YEAR_S),
    "satellite_clock_error_time_s": (0.001, YEAR_S),
    "phase_multipath_time_s": (0.001, YEAR_S),
    "code_multipath_time_s": (0.001, YEAR_S),
}
PER_BAND = ("code_noise_m", "phase_noise_m", "code_multipath_m", "ambiguity_walk_m")
_PER_SYSTEM = ("orbit_error_m", "satellite_clock_error_m", "satellite_bias_m")


def _mask(field: str, value: object) -> float | tuple[float, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return number(field, value, 0, 90)
    if not (sectors := tuple(number(field, one, 0, 90) for one in value)):
        raise ValueError(f"{field} must be a number, or a list with one for each sector")
    return sectors


def _records(field: str, value: object, kind: type) -> tuple[Any, ...]:
    """Shells or terms. Each may also be a dict or a list of its arguments, as `-p` gives them."""
    names = ", ".join(one.name for one in dataclasses.fields(kind))
    records = []
    for one in items(field, [value] if isinstance(value, kind | Mapping) else value):
        try:
            if isinstance(one, Mapping):
                one = kind(**one)
            elif not isinstance(one, kind):
                one = kind(*items(f"each of {field}", one))
        except TypeError:
            raise ValueError(f"{field}: {one!r} is no {kind.__name__}, which has {names}") from None
        records.append(one)
    return tuple(records)


def _shells(value: object) -> tuple[shells.Shell, ...]:
    found = _records("shells", value, shells.Shell)
    if (total := sum(shell.satellites for shell in found)) > shells.MAX_SATELLITES:
        raise ValueError(
            f"shells hold {total:,} satellites; the limit is {shells.MAX_SATELLITES:,}"
        )
    return found


def _terms(value: object) -> tuple[Term, ...]:
    found = _records("terms", value, Term)
    for name, count in Counter(term.name for term in found).items():
        if count > 1:
            raise ValueError(f"terms: the name {name!r} is used {count} times")
    return found


def _field(name: str, value: Any, own_bands: Sequence[BandName]) -> object:
    match name:
        case "bands":
            return tuple(value)
        case "walker":
            return walker(name, value, _MAX_WALKER_SATELLITES)
        case "shells":
            return _shells(value)
        case "terms":
            return _terms(value)
        case "motion":
            return choice(name, value, MOTIONS)
        case "route":
            return choice(name, value, ("random", "drive"))
        case "outage_s":
            return tuple(number(name, part, 0, YEAR_S) for part in items(name, value, 2))
        case "elevation_mask_deg":
            return _mask(name, value)
        case "orbits" if isinstance(value, TrackedSky):
            return value
        case "orbits":
            if not (value is None or isinstance(value, str | os.PathLike)):
                raise ValueError(f"orbits must be an SP3 file, 'gps' or None, not {value!r}")
            return value if value is None else os.fspath(value)
        case "elevation_weights" | "screen":
            return switch(name, value)
    if name in PER_BAND:
        return levels.per_band(name, value, own_bands)
    if name in _PER_SYSTEM:
        return levels.per_system(name, value)
    return number(name, value, *_RANGES.get(name, levels.SIZE_RANGE))


def normalise(record: Any) -> None:
    """Check every field of a frozen scenario or tuning, and store lists as tuples."""
    for name, value in vars(record).items():
        object.__setattr__(record, name, _field(name, scalar(value), record.bands))


def systems(bands: Sequence[BandName], orbits: object) -> str:
    """The letters of the constellations that fly."""
    if isinstance(orbits, TrackedSky) and len(orbits.systems) > 1:
        named = {carrier.system for carrier in carriers(bands)}
        return "".join(letter for letter in SYSTEMS if letter in named)
    return "EG" if {"E1", "L1"} <= set(bands) else first_system(bands)


def scenario(record: Any) -> None:
    """`normalise`, and the rules that join several fields of a scenario."""
    apart = isinstance(record.orbits, TrackedSky) and len(record.orbits.systems) > 1
    object.__setattr__(record, "bands", bands(record.bands, apart))
    normalise(record)
    for name in _PER_SYSTEM:
        levels.check_systems(name, getattr(record, name), systems(record.bands, record.orbits))
    if record.orbits == "gps" and {"E1", "L1"} <= set(record.bands):
        raise ValueError(
            "orbits: with E1 and L1, GPS flies beside the Walker pattern; leave it None"
        )
    if record.duration_s / record.interval_s >= MAX_EPOCHS:
        raise ValueError(
            f"duration_s / interval_s gives {record.duration_s / record.interval_s + 1:,.0f}"
            f" epochs; the limit is {MAX_EPOCHS:,}: shorten duration_s or lengthen interval_s"
        )
    if record.route == "drive" and record.motion == "static":
        raise ValueError("route='drive' needs motion='velocity' or 'acceleration'")
    if record.outage_s[0] == 0 < record.outage_s[1]:
        raise ValueError("outage_s is (start, length), and must start after the first epoch")
    _warn_of_misplaced_bands(record)


def _warn_of_misplaced_bands(record: Any) -> None:
    """Table II's code noise goes by place, and not by name."""
    table = dict(zip(type(record).bands, type(record).code_noise_m, strict=True))
    if record.code_noise_m != tuple(table.values()):
        return
    given = zip(record.bands, table.items(), strict=True)
    if misplaced := [
        f"{band} gets the {level_m:g} m of {owner}"
        for band, (owner, level_m) in given
        if band in table and band != owner
    ]:
        words = (
            f"the default code_noise_m goes by place, so {' and '.join(misplaced)};"
            f" a dict goes by name, as in code_noise_m={table}"
        )
        warn_of([words])


def changed_fields(record: Any) -> str:
    """A scenario as the call that makes it, with a line for each field that is not the paper's."""
    lines = [
        f"    {field.name}={value!r},\n"
        for field in dataclasses.fields(record)
        if (value := getattr(record, field.name)) != field.default
    ]
    name = type(record).__name__
    return f"{name}(\n{''.join(lines)})" if lines else f"{name}()"


def plain(value: Any) -> Any:
    """As lists and dicts: papermill would turn a tuple or a record into text."""
    if isinstance(value, TrackedSky):
        raise ValueError(
            "orbits: a twin's sky cannot be written as text; to keep its noise levels under an"
            " ideal constellation, use dataclasses.replace(twin, orbits=None, elevation_mask_deg=5)"
        )
    if isinstance(value, shells.Shell):
        return list(vars(value).values())
    if isinstance(value, Term):
        if callable(value.code) or callable(value.phase):
            raise ValueError(f"term {value.name!r}: a function cannot be given on a command line")
        return {name: given for name, given in vars(value).items() if given != math.inf}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    return value
