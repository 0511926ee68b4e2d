"""Noise levels that differ by band or by system."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn, TypeAlias

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import SYSTEMS, Array, BandName, band_label

PerBand: TypeAlias = float | tuple[float, ...] | Mapping[Any, float]
PerSystem: TypeAlias = float | Mapping[str, float]

SIZE_RANGE = (0, 1000)
SHELLS = "shells"


class FrozenDict(dict[Any, Any]):
    """A dict that cannot change, and so can be hashed with the record that holds it."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("this dict is read-only; `it | {name: value}` gives a changed copy")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _labelled(value: Any, names: Sequence[object]) -> list[tuple[Any, Any]] | None:
    """The items of a dict, or of a pandas Series unless its labels only number its rows."""
    if not hasattr(value, "items"):
        return None
    items = list(value.items())
    if isinstance(value, Mapping) or any(isinstance(k, str) or k in names for k, _ in items):
        return items
    return None


def per_band(field: str, value: object, bands: Sequence[BandName]) -> PerBand:
    """One number, one for each band, or a dict that names at least those bands."""
    if (named := _labelled(value, bands)) is not None:
        levels = _by_name(field, ((_band(field, key), level) for key, level in named))
        if missing := [band_label(band) for band in bands if band not in levels]:
            raise ValueError(f"{field} has no level for {', '.join(missing)}, which bands holds")
        return levels
    if isinstance(value, str) or not isinstance(value, Iterable):
        return checks.number(field, value, *SIZE_RANGE)
    values = tuple(checks.number(field, one, *SIZE_RANGE) for one in value)
    if len(values) != len(bands):
        raise ValueError(
            f"{field} has {len(values)} values but bands has {len(bands)}:"
            " give one a band, one number, or a dict by the bands' names"
        )
    return values


def _band(field: str, key: object) -> BandName:
    if isinstance(key, str):  # JSON turns a frequency into text
        with suppress(ValueError):
            key = float(key)
    return checks.band(field, key)


def _by_name(field: str, given: Iterable[tuple[BandName, Any]]) -> FrozenDict:
    """The levels of bands or systems, each checked. A name that comes twice is refused."""
    levels = {}
    for name, level in given:
        if name in levels:
            raise ValueError(f"{field} names {band_label(name)} twice")
        levels[name] = checks.number(f"{field} of {band_label(name)}", level, *SIZE_RANGE)
    return FrozenDict(levels)


def per_system(field: str, value: object) -> PerSystem:
    if (named := _labelled(value, ())) is None:
        return checks.number(field, value, *SIZE_RANGE)
    known = [*SYSTEMS, SHELLS]
    return _by_name(field, ((checks.choice(field, key, known), level) for key, level in named))


def check_systems(field: str, level: PerSystem, letters: Iterable[str]) -> None:
    for letter in letters:
        if isinstance(level, Mapping) and letter not in level:
            raise ValueError(f'{field} has no level for "{letter}", {SYSTEMS[letter].name}')


def of_satellites(field: str, level: PerSystem, letters: Array, in_shell: Array) -> Array | float:
    """Each satellite's level, (K,), or one number for all."""
    if not isinstance(level, Mapping):
        return level
    keys = np.where(in_shell & (SHELLS in level), SHELLS, letters).tolist()
    check_systems(field, level, set(keys) - {SHELLS})
    return np.array([level[key] for key in keys])


def changed(level: PerBand | PerSystem, change: Callable[[Any], Any]) -> Any:
    """Each of its numbers changed by a numpy function, in the same form."""
    if isinstance(level, Mapping):
        return {key: change(one).item() for key, one in level.items()}
    return change(level).tolist()
