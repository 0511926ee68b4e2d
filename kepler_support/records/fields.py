"""Checks and stores the fields of a `Scenario` or a `Tuning`."""

import copy
import dataclasses
import json
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import SYSTEMS, BandName, carriers, first_system
from kepler_support.models import frames
from kepler_support.records import levels, shells
from kepler_support.records.terms import Term
from kepler_support.records.tracked_sky import TrackedSky

YEAR_S = 366 * 86_400
LATEST_START_S = 10 * YEAR_S
_MAX_WALKER_SATELLITES = 200
_NEARBY_M = 1000.0  # a twin that is moved no further may as well keep its sky
_SIZES = (
    "multipath_m", "multipath_walk_m", "tropo_walk_m", "iono_walk_m", "receiver_bias_m",
    "phase_multipath_m", "system_offset_walk_m", "velocity_walk_m_s", "acceleration_walk_m_s2",
    "tropo_gradient_m", "phase_bias_cycles", "wide_lane_bias_cycles", "narrow_lane_bias_cycles",
    "receiver_bias_walk_m", "time_tag_error_ms", "time_tag_drift_ms", "time_tag_walk_ms",
    "lasting_horizontal_m", "lasting_vertical_m",
)  # fmt: skip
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
} | dict.fromkeys(_SIZES, levels.SIZE_RANGE)
PER_BAND = ("code_noise_m", "phase_noise_m", "code_multipath_m", "ambiguity_walk_m")
_PER_SYSTEM = ("orbit_error_m", "satellite_clock_error_m", "satellite_bias_m")


def _mask(field: str, value: object) -> float | tuple[float, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return checks.number(field, value, 0, 90)
    if not (sectors := tuple(checks.number(field, one, 0, 90) for one in value)):
        raise ValueError(f"{field} must be a number, or a list with one for each sector")
    return sectors


def _outage(field: str, value: object) -> tuple[float, ...]:
    parts = checks.items(field, value)
    if any(np.ndim(part) for part in parts):
        raise ValueError(
            f"{field} is the start and the length of one outage, such as (300, 10), and takes no"
            " list of outages; for several, set those epochs' code_m and phase_m to NaN"
        )
    return tuple(checks.number(field, part, 0, YEAR_S) for part in checks.items(field, parts, 2))


def _records(field: str, value: object, kind: type) -> tuple[Any, ...]:
    """The value as shells or terms. Each may be a dict or a list of arguments, as from `-p`."""
    names = ", ".join(one.name for one in dataclasses.fields(kind))
    records = []
    for one in checks.items(field, [value] if isinstance(value, kind | Mapping) else value):
        try:
            if isinstance(one, Mapping):
                one = kind(**one)
            elif not isinstance(one, kind):
                one = kind(*checks.items(f"each of {field}", one))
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
            return checks.walker(name, value, _MAX_WALKER_SATELLITES)
        case "shells":
            return _shells(value)
        case "terms":
            return _terms(value)
        case "motion":
            return checks.choice(name, value, checks.MOTIONS)
        case "route":
            return checks.choice(name, value, ("random", "drive"))
        case "outage_s":
            return _outage(name, value)
        case "elevation_mask_deg":
            return _mask(name, value)
        case "orbits" if isinstance(value, TrackedSky):
            return value
        case "orbits":
            if not (value is None or isinstance(value, str | os.PathLike)):
                raise ValueError(f"orbits must be an SP3 file, 'gps' or None, not {value!r}")
            return value if value is None else os.fspath(value)
        case "elevation_weights" | "screen":
            return checks.switch(name, value)
    if name in PER_BAND:
        return levels.per_band(name, value, own_bands)
    if name in _PER_SYSTEM:
        return levels.per_system(name, value)
    if name not in _RANGES:
        raise TypeError(f"the field {name} must state its range, in {__name__}")
    return checks.number(name, value, *_RANGES[name])


def normalise(record: Any) -> None:
    """Check every field of a frozen scenario or tuning, and store lists as tuples."""
    for name, value in vars(record).items():
        object.__setattr__(record, name, _field(name, checks.scalar(value), record.bands))


def systems(bands: Sequence[BandName], orbits: object) -> str:
    """The letters of the constellations that fly."""
    if isinstance(orbits, TrackedSky) and len(orbits.systems) > 1:
        named = {carrier.system for carrier in carriers(bands)}
        return "".join(letter for letter in SYSTEMS if letter in named)
    return "EG" if {"E1", "L1"} <= set(bands) else first_system(bands)


def scenario(record: Any) -> list[str]:
    """`normalise`, and the rules that join several fields of a scenario. Returns its notes."""
    apart = isinstance(record.orbits, TrackedSky) and len(record.orbits.systems) > 1
    object.__setattr__(record, "bands", checks.bands(record.bands, apart))
    normalise(record)
    for name in _PER_SYSTEM:
        levels.check_systems(name, getattr(record, name), systems(record.bands, record.orbits))
    if record.orbits == "gps" and {"E1", "L1"} <= set(record.bands):
        raise ValueError(
            "orbits: with E1 and L1, GPS flies beside the Walker pattern; leave it None"
        )
    if record.duration_s / record.interval_s >= checks.MAX_EPOCHS:
        raise ValueError(
            f"duration_s / interval_s gives {record.duration_s / record.interval_s + 1:,.0f}"
            f" epochs; the limit is {checks.MAX_EPOCHS:,}:"
            " shorten duration_s or lengthen interval_s"
        )
    if record.route == "drive" and record.motion == "static":
        raise ValueError("route='drive' needs motion='velocity' or 'acceleration'")
    if record.outage_s[0] == 0 < record.outage_s[1]:
        raise ValueError("outage_s is (start, length), and must start after the first epoch")
    notes = list(_on_misplaced_bands(record))
    if isinstance(record.orbits, TrackedSky):
        notes += _on_a_kept_sky(record, record.orbits)
    elif record.orbits is not None and (unused := _own_pattern(record)):
        words = f"{' and '.join(unused)}: without effect beside orbits={record.orbits!r}"
        notes.append(f"{words}; for a Walker pattern, leave orbits as None")
    return notes


def replaced(record: Any, **changes: Any) -> Any:
    """As `dataclasses.replace`, but without the warnings that the scenario has given already."""
    new = copy.copy(record)
    vars(new).update(changes)
    scenario(new)
    return new


def _own_pattern(record: Any) -> list[str]:
    """The fields of the Walker pattern that are not the paper's."""
    pattern = "walker", "semi_major_axis_m", "inclination_deg"
    return [name for name in pattern if getattr(record, name) != getattr(type(record), name)]


def _on_a_kept_sky(record: Any, sky: TrackedSky) -> Iterator[str]:
    """A note if a twin is moved or given another pattern, for it keeps its receiver's sky."""
    changes = [f"another {name}" for name in _own_pattern(record)]
    place_m = frames.to_ecef(record.latitude_deg, record.longitude_deg, record.height_m)
    if sky.site_m is not None and (away_m := frames.length(place_m - sky.site_m)) > _NEARBY_M:
        changes.append(f"a place {away_m / 1000:,.0f} km away")
    if changes:
        yield (
            f"this twin is given {' and '.join(changes)}, but keeps the satellites that its"
            " receiver tracked; for an ideal sky, also give orbits=None and elevation_mask_deg=5"
        )


def _on_misplaced_bands(record: Any) -> Iterator[str]:
    """A note if a band gets another's default code noise, which goes by place and not by name."""
    table = dict(zip(type(record).bands, type(record).code_noise_m, strict=True))
    if record.code_noise_m != tuple(table.values()):
        return
    given = zip(record.bands, table.items(), strict=True)
    if misplaced := [
        f"{band} gets the {level_m:g} m of {owner}"
        for band, (owner, level_m) in given
        if band in table and band != owner
    ]:
        yield (
            f"the default code_noise_m goes by place, so {' and '.join(misplaced)};"
            f" a dict goes by name, as in code_noise_m={table}"
        )


def changed(record: Any, kind: type) -> dict[str, Any]:
    """The fields of a scenario that differ from the defaults of the class `kind`."""
    usual = {field.name: field.default for field in dataclasses.fields(kind)}
    return {name: getattr(record, name) for name in usual if getattr(record, name) != usual[name]}


def as_call(record: Any) -> str:
    """A scenario as the call that makes it, with a line for each field that is not the paper's."""
    lines = [f"    {name}={value!r},\n" for name, value in changed(record, type(record)).items()]
    name = type(record).__name__
    return f"{name}(\n{''.join(lines)})" if lines else f"{name}()"


def plain(value: Any) -> Any:
    """The value as lists and dicts: papermill would turn a tuple or a record into text."""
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


def as_json(values: Mapping[str, Any]) -> str:
    """The values as one line of JSON. A function or a twin's sky can only be named."""

    def described(value: Any) -> Any:
        if isinstance(value, Term | shells.Shell):
            return vars(value)
        if isinstance(value, set):
            return sorted(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        return getattr(value, "__name__", repr(value))

    return json.dumps(values, default=described, ensure_ascii=False)
