"""A scenario's fields in plain words and units."""

import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from kepler_support.core.constants import SYSTEMS, band_label
from kepler_support.records.fields import PER_BAND, systems
from kepler_support.records.worlds import WORLDS

_MOST_LETTERS = 150  # two lines under a title
# What a caption lists first, and what last, as the axes show it.
_RANKS = {"orbits": -2, "bands": -1, "motion": -1, "route": -1, "start_s": 1, "duration_s": 2}
_OF_A_MINUTE = ("tropo_walk_m", "iono_walk_m")  # as Table III gives them
# Any other field goes by its name, less its unit.
_NAMES = {
    "duration_s": "a run of",
    "interval_s": "an epoch every",
    "start_s": "start after",
    "multipath_m": "multipath at the start",
    "multipath_walk_m": "multipath's walk",
    "position_walk_m": "position's walk",
    "clock_walk_m": "clock's walk",
    "tropo_walk_m": "troposphere's walk",
    "iono_walk_m": "ionosphere's walk",
    "tropo_prior_m": "troposphere at the start",
    "iono_prior_m": "ionosphere at the start",
    "semi_major_axis_m": "orbits' radius",
    "receiver_bias_m": "receiver's code bias",
    "satellite_clock_error_m": "satellites' changing error",
    "satellite_bias_m": "satellites' constant error",
    "system_offset_walk_m": "walk between the systems' clocks",
    "velocity_walk_m_s": "velocity's walk",
    "acceleration_walk_m_s2": "acceleration's walk",
}
_UNITS = ("_m_s2", "_m_s", "_deg", "_m", "_s")


def name_of(field: str) -> str:
    if field.endswith("_time_s"):
        return f"{name_of(field.removesuffix('_time_s') + '_m')} lasting"
    unit = next(filter(field.endswith, _UNITS), "")
    return _NAMES.get(field, field.removesuffix(unit).replace("_", " "))


def describe(scenario: Any) -> str:
    """Returns a caption that says how a simulated `scenario` differs from the paper's tables.

    Where it is nearer to one of the `WORLDS`, it names that. A long list is cut short.

    >>> kp.plot.describe(kp.Scenario(phase_noise_m=0.01, interval_s=30))
    "Simulated with the paper's tables, but: an epoch every 30 s; phase noise 10 mm"
    """
    if not hasattr(scenario, "walker"):
        raise ValueError(f"scenario must be a Scenario, not a {type(scenario).__name__}")
    paper = {field.name: field.default for field in fields(scenario)}
    bases = {"the paper's tables": paper}
    bases |= {f'measured errors ("{name}")': paper | dict(one) for name, one in WORLDS.items()}
    changes = {words: _changed(scenario, base) for words, base in bases.items()}
    # Two worlds may differ only for a system that does not fly.
    unequal = {w: sum(v != base[n] for n, v in vars(scenario).items()) for w, base in bases.items()}
    nearest = min(bases, key=lambda words: (len(changes[words]), unequal[words]))
    names = sorted(changes[nearest], key=lambda name: _RANKS.get(name, 0))
    listed = [_phrase(scenario, name) for name in names]

    opening = f"Simulated with {nearest}"
    if not listed:
        return opening
    opening += ", but: " if bases[nearest] is paper else "; "
    for count in range(len(listed), -1, -1):
        rest = [f"and {len(listed) - count} more"] if count < len(listed) else []
        if len(caption := opening + "; ".join(listed[:count] + rest)) <= _MOST_LETTERS:
            break
    return caption


def _changed(scenario: Any, base: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name, value in vars(scenario).items()
        if _acting(scenario, name, value) != _acting(scenario, name, base[name])
    ]


def _acting(scenario: Any, name: str, value: Any) -> Any:
    """A level as it acts on this scenario's bands and systems: one number, if they are alike."""
    if isinstance(value, Mapping):
        keys = scenario.bands if name in PER_BAND else _flying(scenario, value)
        value = tuple(value.get(key) for key in keys)
    elif name not in PER_BAND or not isinstance(value, tuple):
        return value
    return value[0] if len(set(value)) == 1 else value


def _flying(scenario: Any, level: Mapping[str, float]) -> list[str]:
    shells = ["shells"] if scenario.shells and "shells" in level else []
    return [*systems(scenario.bands, scenario.orbits), *shells]


def _phrase(scenario: Any, name: str) -> str:
    given = getattr(scenario, name)
    value = _acting(scenario, name, given)
    match name:
        case "bands":
            return f"bands {', '.join(map(band_label, value))}"
        case "orbits" if isinstance(value, str):
            return "GPS's orbits" if value == "gps" else f"the orbits of {Path(value).name}"
        case "orbits":
            return "the satellites that a receiver tracked"
        case "walker":
            return f"a Walker pattern of {'/'.join(map(str, value))}"
        case "motion":
            return f"a moving receiver ({value} estimated)"
        case "route":
            return "a level drive"
        case "outage_s":
            return f"no signals for {duration(value[1])} after {duration(value[0])}"
        case "terms":
            names = ", ".join(term.name for term in value)
            return f"further {'errors' if len(value) > 1 else 'error'} {names}"
        case "shells":
            return f"{sum(shell.satellites for shell in value)} further satellites"
        case "elevation_weights":
            return "more noise at low elevations" if value else "equal noise at all elevations"
    words = f"{name_of(name)} {_amount(name, np.atleast_1d(value))}"
    if isinstance(value, tuple) and isinstance(given, Mapping) and name not in PER_BAND:
        flying = (SYSTEMS[key].name if key in SYSTEMS else key for key in _flying(scenario, given))
        words += f" ({'/'.join(flying)})"
    return words


def _amount(name: str, values: Any) -> str:
    """The values in words, with one unit for all, such as "3/5 mm"."""
    if not np.isfinite(values).all():
        return "unknown"
    unit = next(filter(name.endswith, _UNITS), "")
    if unit == "_s":
        return duration(values[0])
    per = " in a second" if "_walk_" in name else ""
    if name in _OF_A_MINUTE:
        values, per = values * math.sqrt(60), " in a minute"
    scale, symbol = 1.0, {"_m_s2": " m/s²", "_m_s": " m/s", "_deg": "°"}.get(unit, "")
    if unit == "_m":
        steps = [(1e4, 1e-3, " km"), (1, 1, " m"), (0.0101, 100, " cm"), (0, 1000, " mm")]
        scale, symbol = next(step[1:] for step in steps if np.abs(values).max() >= step[0])
    return f"{'/'.join(_number(scale * value) for value in values)}{symbol}{per}"


def duration(time_s: float) -> str:
    if time_s >= 7200 and time_s % 900 == 0:
        return f"{_number(time_s / 3600)} h"
    return f"{_number(time_s / 60)} min" if time_s >= 60 and time_s % 30 == 0 else f"{time_s:g} s"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
