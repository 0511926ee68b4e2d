"""Checks of what users pass in. Every error is a `ValueError` that names the field."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from kepler_support.core.constants import BANDS, SYSTEMS, Array, BandName, carriers, frequencies_hz

Seed: TypeAlias = int | tuple[int, ...]

MOTIONS = ("static", "velocity", "acceleration")
MAX_EPOCHS = 200_000
MAX_MEASUREMENTS = 25_000_000  # epochs × satellites × bands of one run
MAX_POSITIONS = 20_000_000  # runs × epochs of a batch
_FREQUENCY_RANGE_MHZ = (100, 50_000)
_SOURCES = {
    "Measurements": "kp.simulate(scenario) and kp.load(...) make those",
    "Scenario": "kp.Scenario(...) makes one, and kp.solve takes measurements",
    "Network": "kp.Network(...) makes one",
    "Budget": "kp.error_budget(scenario) makes one",
    "Waits": "kp.waits(cases) makes those",
    "Solution": "kp.solve(measurements) makes one",
}


def choice(field: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the allowed words; otherwise suggest the nearest."""
    if isinstance(value, str) and value in allowed:
        return value
    by_lower = {word.lower(): word for word in allowed}
    close = difflib.get_close_matches(str(value).lower(), by_lower, n=1)
    hint = f"did you mean {by_lower[close[0]]}?" if close else f"choose from {', '.join(allowed)}"
    raise ValueError(f"{field}: {value!r} is not known; {hint}")


def instance(field: str, value: object, kind: type) -> None:
    """Refuse a value of another `kind`, for the public functions' records are easily mixed up.

    They go by name, since after `importlib.reload` a record belongs to its class's older self.
    """
    wanted = kind.__module__, kind.__qualname__
    if wanted not in [(one.__module__, one.__qualname__) for one in type(value).__mro__]:
        raise ValueError(
            f"{field} must be of the type {kind.__name__}, not {type(value).__name__};"
            f" {_SOURCES[kind.__name__]}"
        )


def choices(field: str, values: Iterable[str], allowed: Collection[str]) -> set[str]:
    """One of the allowed words, or several."""
    words = [values] if isinstance(values, str) else values
    return {choice(field, word, allowed) for word in words}


def scalar(value: object) -> object:
    """numpy's booleans, and its arrays without axes, as Python's own values."""
    if isinstance(value, np.bool_) or (isinstance(value, np.ndarray) and not value.ndim):
        return np.nan if np.ma.is_masked(value) else value.item()
    return value


def switch(field: str, value: object) -> bool:
    if not isinstance(value := scalar(value), bool):
        raise ValueError(f"{field} must be True or False, not {value!r}")
    return value


def number(field: str, value: object, low: float, high: float) -> float:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{field} must be a number, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{field} must be a number from {low:g} to {high:g}, not {value}")
    return float(value)


def whole(field: str, value: object, low: int, high: float = math.inf) -> int:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{field} must be a whole number, not {value!r}")
    if not low <= value <= high:
        limit = f"at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(f"{field} must be {limit}, not {value}")
    return int(value)


def seed(value: Seed) -> tuple[int, ...]:
    parts = value if isinstance(value, tuple | list) else (value,)
    return tuple(whole("seed", part, 0) for part in parts)


def items(field: str, value: object, count: int | None = None) -> tuple[Any, ...]:
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise ValueError(f"{field} must be a list, not {value!r}")
    values = tuple(value)
    if count is not None and len(values) != count:
        raise ValueError(f"{field} must hold {count} values, not {len(values)}")
    return values


def in_order(gps_s: Array) -> None:
    if len(backwards := np.flatnonzero(np.diff(gps_s) <= 0)):
        raise ValueError(
            f"measurements: the epochs must go forward in time, and epoch {backwards[0] + 1} is no"
            " later than the one before it"
        )


def positions(field: str, value: object, epochs: int) -> Array:
    found = np.asarray(value, float)
    if found.shape not in ((3,), (epochs, 3)) or not np.isfinite(found).any():
        raise ValueError(f"{field} must be an ECEF position, or one for each epoch")
    return found


def bands(value: object, apart: bool = False) -> tuple[BandName, ...]:
    names = tuple(band("bands", name) for name in items("bands", value))
    if len(names) < 2:
        raise ValueError(f"bands needs two or more, to tell the ionosphere apart; got {names}")
    # E1 and L1 share a frequency, so with both there are two constellations.
    for letter in SYSTEMS if apart or {"E1", "L1"} <= set(names) else [""]:
        pairs = zip(names, carriers(names), strict=True)
        own = [name for name, carrier in pairs if letter in ("", carrier.system)]
        if len(own) == 1:
            raise ValueError(f"bands needs two or more of each system, and {own[0]} is alone")
        if len(set(frequencies_hz(own).round())) < len(own):
            raise ValueError(f"bands holds the same frequency twice: {names}")
    return names


def band(field: str, value: object) -> BandName:
    if isinstance(value, Real) and not isinstance(value, bool):
        return number(f"{field}: a frequency in MHz", value, *_FREQUENCY_RANGE_MHZ)
    return str(choice(field, value, BANDS))


def walker(field: str, value: object, most: int) -> tuple[int, int, int]:
    total, planes, phasing = items(field, value, 3)
    total = whole(f"{field}'s satellites", total, 1, most)
    planes = whole(f"{field}'s planes", planes, 1, total)
    if total % planes:
        raise ValueError(f"{field}: {total} satellites do not divide into {planes} planes")
    return total, planes, whole(f"{field}'s phasing", phasing, 0, planes - 1)


def print_size(width_in: float | None, font_pt: float | None) -> None:
    """Refuse a figure's size unless its width has room for the axes and some twenty letters."""
    if font_pt is not None:
        number("font_pt", font_pt, 4, 48)
    if width_in is not None:
        number("width_in", width_in, 2, 40)
    if font_pt and font_pt > 4 * (width_in or 8.6):
        raise ValueError(f"font_pt of {font_pt:g} needs a width_in of {font_pt / 4:g} or more")


def systems(value: object) -> str:
    """Letters in any order, such as "GE"."""
    if not (isinstance(value, str) and value and set(value) <= SYSTEMS.keys()):
        known = ", ".join(f"{letter} for {system.name}" for letter, system in SYSTEMS.items())
        raise ValueError(f"system: {value!r} is not known; give one or more of {known}")
    return "".join(letter for letter in SYSTEMS if letter in value)
