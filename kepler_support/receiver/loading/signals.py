"""From the records of observation files to one code and one phase for each satellite and band."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kepler_support.core import checks, execution
from kepler_support.core.constants import BANDS, SYSTEMS, Array, wavelengths_m
from kepler_support.core.notes import Note
from kepler_support.formats.rinex_observations import Observations

MAX_MEASUREMENTS = 100_000_000  # epochs × satellites × bands; a day at 1 Hz has about 15 million
_BYTES_EACH = 30  # while they are loaded
_LOST_LOCK, _HALF_CYCLE = 1, 2
_MOSTLY = 0.7
_MANY_SLIPS = 0.2  # arcs then last five epochs
_MANY_HALVES = 0.2  # most receivers flag only the first seconds of an arc


@dataclass(frozen=True)
class ChosenSignals:
    gps_s: Array  # (E,), rising
    satellites: tuple[str, ...]
    bands: tuple[str, ...]
    code_m: Array  # (E, K, M)
    phase_m: Array
    slip: Array
    code_types: Array  # (K, M), such as "C1C"; empty where a satellite lacks the band
    phase_types: Array
    whole: Array  # (K, M): nothing is known to spoil the integers

    @property
    def systems(self) -> str:
        return "".join(dict.fromkeys(name[0] for name in self.satellites))


def _types(kind: str, band: str) -> list[str]:
    # GPS clocks refer to the W codes, while L1's best phase is C.
    modes = ("C" if (kind, band) == ("L", "L1") else "") + SYSTEMS[BANDS[band].system].modes
    return [kind + BANDS[band].digit + mode for mode in dict.fromkeys(modes)]


def _holds(file: Observations, kind: str, band: str) -> bool:
    own = file.satellite // 100 == ord(BANDS[band].system)
    return any(
        np.isfinite(file.values[t][own]).any() for t in _types(kind, band) if t in file.values
    )


class _Track(NamedTuple):
    """One satellite's code or phase on one band, at every epoch."""

    type: str
    values: Array
    flags: Array
    mixed: bool  # other tracking modes fill in


def _track(parts: Sequence[tuple[Observations, Array, Array]], types: list[str], E: int) -> _Track:
    """The preferred type among those that the satellite has most of the time.

    Each part is a file, its rows for the satellite, and their epochs. If the receiver changed its
    mode, so that no type serves throughout, the others fill in, with a slip at each change.
    """
    types = [name for name in types if any(name in file.values for file, _, _ in parts)] or [""]
    values, flags = np.full((len(types), E), np.nan), np.zeros((len(types), E), np.uint8)
    for i, name in enumerate(types):
        for file, rows, epochs in parts:
            if name in file.values:
                held = np.isfinite(given := file.values[name][rows])
                values[i, epochs[held]] = given[held]
            if name in file.flags:
                np.bitwise_or.at(flags[i], epochs, file.flags[name][rows])
    present = np.isfinite(values)
    counts, seen = present.sum(axis=1), np.flatnonzero(present.any(axis=0))
    serving = counts > _MOSTLY * len(seen)
    if serving.any() or not len(seen):
        best = int(serving.argmax())
        return _Track(types[best] if len(seen) else "", values[best], flags[best], False)
    best = int(counts.argmax())
    source = np.where(present[best], best, present.argmax(axis=0))
    chosen = source, np.arange(E)
    flags = flags[chosen]
    flags[seen[1:][np.diff(source[seen]) != 0]] |= _LOST_LOCK
    return _Track(types[best], values[chosen], flags, True)


class TooFewBands(ValueError):
    """None of the systems that were asked for has code and phase on two bands."""


def _unpaired_text(files: Sequence[Observations], systems: Iterable[str]) -> str:
    """Names the bands that have only a code, or only a phase."""
    words = ""
    for kind, other, what in ("C", "L", "code but no phase"), ("L", "C", "phase but no code"):
        bands = [
            name
            for name, band in BANDS.items()
            if band.system in systems
            and any(_holds(file, kind, name) for file in files)
            and not any(_holds(file, other, name) for file in files)
        ]
        if bands:
            words += f", and {what} on {', '.join(bands)}"
    return words


def _choose_bands(
    files: Sequence[Observations], systems: str, wanted: Sequence[str] | None
) -> tuple[tuple[str, ...], list[Note]]:
    """The bands to use. A system with under two is left out, if another remains."""
    held = {letter: list[str]() for letter in systems}
    for name, band in BANDS.items():
        if band.system in held and any(
            _holds(f, "C", name) and _holds(f, "L", name) for f in files
        ):
            held[band.system].append(name)
    names = ", ".join(file.name for file in files)
    found = " and ".join(
        f"{SYSTEMS[letter].name} code and phase on {', '.join(bands) or 'no band'}"
        for letter, bands in held.items()
    )
    if missing := [band for band in wanted or () if band not in held[BANDS[band].system]]:
        raise ValueError(f"{names}: band {missing[0]} is missing; there is {found}")
    enough = [band for bands in held.values() if len(bands) > 1 for band in bands]
    if not enough:
        raise TooFewBands(
            f"{names}: two bands are needed, and there is {found}{_unpaired_text(files, held)}"
        )
    notes = []
    for letter, bands in held.items():
        if not wanted and len(bands) < 2:
            has = f"only on {bands[0]}, and two bands are needed" if bands else "on no band"
            notes.append(Note(f"{SYSTEMS[letter].name} is left out: it has code and phase {has}"))
    return tuple(wanted or enough), notes


def check_bands(bands: Sequence[str] | None, systems: str) -> tuple[str, ...] | None:
    if bands is None:
        return None
    names = []
    for band in checks.bands(bands, apart=len(systems) > 1):
        if not isinstance(band, str):
            raise ValueError(f"bands: files name their bands, such as E1, and hold no {band:g} MHz")
        if BANDS[band].system not in systems:
            name = SYSTEMS[systems].name
            raise ValueError(f"bands: {band} is no {name} band; check system={systems!r}")
        names.append(band)
    return tuple(names)


def _unaligned(phase_types: Array) -> Array:
    """(K, M): the signals that are not tracked in their band's commonest mode."""
    odd = np.zeros(phase_types.shape, bool)
    for m, column in enumerate(phase_types.T):
        names, counts = np.unique(column[column != ""], return_counts=True)
        odd[:, m] = (column != "") & (column != (names[counts.argmax()] if len(names) else ""))
    return odd


def _half_cycles(
    bands: Sequence[str], phase_m: Array, slip: Array, flagged: Array
) -> tuple[Array, list[Note]]:
    """Drop phases that may be half a cycle off, unless a band has many. (K, M): those kept."""
    present = np.isfinite(phase_m)
    flagged &= present
    many = flagged.sum(axis=(0, 1)) > _MANY_HALVES * present.sum(axis=(0, 1))
    phase_m[flagged & ~many] = np.nan
    kept: Array = flagged.any(axis=0) & many
    for k, m in np.argwhere(kept):
        seen = np.flatnonzero(present[:, k, m])
        slip[seen[1:], k, m] |= np.diff(flagged[seen, k, m])
    notes = []
    if many.any():
        words = (
            f"many phases on {', '.join(np.array(bands)[many])} are flagged as perhaps half a"
            " cycle off. They are used, but their ambiguities stay float"
        )
        notes.append(Note(words, alarm=True))
    return kept, notes


def _many_slips(bands: Sequence[str], phase_m: Array, slip: Array) -> list[Note]:
    """A note on bands with many slip flags. That on an arc's first phase does not count."""
    goes_on = np.isfinite(phase_m[1:]) & np.isfinite(phase_m[:-1])
    share = (slip[1:] & goes_on).sum(axis=(0, 1)) / np.maximum(goes_on.sum(axis=(0, 1)), 1)
    if not (many := share > _MANY_SLIPS).any():
        return []
    words = (
        f"{share[many].mean():.0%} of the phases on {', '.join(np.array(bands)[many])} carry the"
        " slip flag (loss of lock). Each flag starts a new ambiguity, which keeps the bounds wide"
    )
    return [Note(words)]


def gather(
    files: Sequence[Observations], systems: str, wanted: Sequence[str] | None
) -> tuple[ChosenSignals, list[Note]]:
    """Join files in order of time. Epochs that come twice are merged."""
    files = sorted(files, key=lambda file: file.gps_s.min())
    bands, notes = _choose_bands(files, systems, wanted)
    gps_s = np.unique(np.concatenate([file.gps_s for file in files]))
    numbers = np.unique(np.concatenate([file.satellite for file in files]))
    numbers = numbers[np.isin(numbers // 100, [ord(BANDS[band].system) for band in bands])]
    shape = len(gps_s), len(numbers), len(bands)
    if np.prod(shape) > MAX_MEASUREMENTS:
        raise ValueError(
            f"{files[0].name}: epochs × satellites × bands is {np.prod(shape):,};"
            f" the limit is {MAX_MEASUREMENTS:,}: load fewer files, or thin them out"
        )
    execution.check_memory(_BYTES_EACH * float(np.prod(shape)))
    code_m, phase_m, slip = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, bool)
    types = np.full((2, *shape[1:]), "", "U3")
    satellites = tuple(f"{chr(number // 100)}{number % 100:02d}" for number in numbers)
    epochs = [np.searchsorted(gps_s, file.gps_s) for file in files]
    mixed, changing, half = [], np.zeros(shape[1:], bool), np.zeros(shape, bool)
    for file, epoch in zip(files, epochs, strict=True):
        slip[epoch[file.power_failed]] = True
    for k, number in enumerate(numbers):
        rows = [np.flatnonzero(file.satellite == number) for file in files]
        parts = [(f, r, e[f.epoch[r]]) for f, r, e in zip(files, rows, epochs, strict=True)]
        for m, (band, wavelength) in enumerate(zip(bands, wavelengths_m(bands), strict=True)):
            if BANDS[band].system != satellites[k][0]:
                continue
            code, phase = (_track(parts, _types(kind, band), len(gps_s)) for kind in "CL")
            if not (code.type and phase.type):
                continue
            types[:, k, m] = code.type, phase.type
            code_m[:, k, m] = code.values
            phase_m[:, k, m] = wavelength * phase.values
            half[:, k, m] = phase.flags & _HALF_CYCLE > 0
            slip[:, k, m] |= phase.flags & _LOST_LOCK > 0
            changing[k, m] = phase.mixed
            if code.mixed or phase.mixed:
                mixed.append(f"{satellites[k]} {band}")
    if mixed:
        words = f"tracking modes change, and one code bias serves them all: {', '.join(mixed)}"
        notes.append(Note(words))
    odd = (changing | _unaligned(types[1])) & (min(file.version for file in files) < 3.01)
    if names := [f"{satellites[k]} {bands[m]}" for k, m in np.argwhere(odd)]:
        words = (
            "before RINEX 3.01, a band's tracking modes may differ by a quarter cycle, so these"
            f" stay float: {', '.join(names)}"
        )
        notes.append(Note(words))
    half_kept, half_notes = _half_cycles(bands, phase_m, slip, half)
    whole = ~(odd | half_kept)
    signals = ChosenSignals(
        gps_s, satellites, bands, code_m, phase_m, slip, types[0], types[1], whole
    )
    return signals, notes + half_notes + _many_slips(bands, phase_m, slip)
