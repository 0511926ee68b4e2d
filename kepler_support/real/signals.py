"""From the records of observation files to one code and one phase for each satellite and band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kepler_support import checks
from kepler_support.constants import BANDS, SYSTEMS, Array, wavelengths_m
from kepler_support.formats.observations import Observations

MAX_MEASUREMENTS = 100_000_000  # epochs × satellites × bands; a day at 1 Hz has about 15 million
# Tracking modes, best first. GPS clocks refer to the W codes, while L1's best phase is C.
_MODES = {"G": "WPYCLQXSID", "E": "CQXBIZA"}
_LOST_LOCK, _HALF_CYCLE = 1, 2


@dataclass(frozen=True)
class Signals:
    gps_s: Array  # (E,), rising
    satellites: tuple[str, ...]
    bands: tuple[str, ...]
    code_m: Array  # (E, K, M)
    phase_m: Array
    slip: Array
    code_types: Array  # (K, M), such as "C1C"; empty where a satellite lacks the band
    phase_types: Array


def _best(file: Observations, rows: Array, kind: str, band: str) -> str:
    """The preferred type among those that a satellite has nearly as often as any other."""
    modes = ("C" if (kind, band) == ("L", "L1") else "") + _MODES[BANDS[band].system]
    types = [name for mode in modes if (name := kind + BANDS[band].digit + mode) in file.values]
    counts = [np.isfinite(file.values[name][rows]).sum() for name in types]
    return next((t for t, n in zip(types, counts, strict=True) if n > 0.7 * max(counts)), "")


def _choose_bands(
    files: Sequence[Observations], system: str, wanted: Sequence[str] | None
) -> tuple[str, ...]:
    held = tuple(
        name
        for name, band in BANDS.items()
        if band.system == system
        and any(all(_best(f, np.arange(len(f.epoch)), kind, name) for kind in "CL") for f in files)
    )
    names = ", ".join(file.name for file in files)
    found = f"{SYSTEMS[system]} code and phase on {', '.join(held) or 'no band'}"
    if missing := [band for band in wanted or () if band not in held]:
        raise ValueError(f"{names}: band {missing[0]} is missing; there is {found}")
    if len(held) < 2:
        raise ValueError(f"{names}: two bands are needed, and there is {found}")
    return tuple(wanted or held)


def _check_one_station(files: Sequence[Observations]) -> None:
    first = files[0]
    for file in files[1:]:
        a, b = first.station, file.station
        for what, ours, theirs in [
            ("marker", a.marker[:4].upper(), b.marker[:4].upper()),
            ("antenna", a.antenna.split(), b.antenna.split()),
            ("antenna height", a.eccentricity_enu_m, b.eccentricity_enu_m),
        ]:
            if ours != theirs:
                raise ValueError(
                    f"{file.name}: its {what} is not that of {first.name}; load them apart"
                )


def check_bands(bands: Sequence[str] | None, system: str) -> tuple[str, ...] | None:
    if bands is None:
        return None
    for band in (names := checks.bands(bands)):
        if BANDS[band].system != system:
            raise ValueError(f"bands: {band} is no {SYSTEMS[system]} band; check system={system!r}")
    return names


def gather(files: Sequence[Observations], system: str, wanted: Sequence[str] | None) -> Signals:
    """Join files in order of time. An epoch that comes twice is taken once."""
    _check_one_station(files)
    files = sorted(files, key=lambda file: file.gps_s.min())
    bands = _choose_bands(files, system, wanted)
    gps_s = np.unique(np.concatenate([file.gps_s for file in files]))
    numbers = np.unique(np.concatenate([file.number for file in files]))
    shape = len(gps_s), len(numbers), len(bands)
    if np.prod(shape) > MAX_MEASUREMENTS:
        raise ValueError(
            f"{files[0].name}: epochs × satellites × bands is {np.prod(shape):,};"
            f" the limit is {MAX_MEASUREMENTS:,}: load fewer files, or thin them out"
        )
    code_m, phase_m, slip = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, bool)
    types = np.full((2, *shape[1:]), "", "U3")
    for file in files:
        epoch = np.searchsorted(gps_s, file.gps_s)
        slip[epoch[file.power_failed]] = True
        for k, number in enumerate(numbers):
            rows = np.flatnonzero(file.number == number)
            e = epoch[file.epoch[rows]]
            for m, (band, wavelength) in enumerate(zip(bands, wavelengths_m(bands), strict=True)):
                code, phase = (_best(file, rows, kind, band) for kind in "CL")
                if not (code and phase):
                    continue
                flags = file.flags[phase][rows]
                code_m[e, k, m] = file.values[code][rows]
                cycles = np.where(flags & _HALF_CYCLE, np.nan, file.values[phase][rows])
                phase_m[e, k, m] = wavelength * cycles
                slip[e, k, m] |= flags & _LOST_LOCK > 0
                slip[e.min(), k, m] |= types[1, k, m] not in ("", phase)
                types[:, k, m] = code, phase
    satellites = tuple(f"{system}{number:02d}" for number in numbers)
    return Signals(gps_s, satellites, bands, code_m, phase_m, slip, types[0], types[1])
