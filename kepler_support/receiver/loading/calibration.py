"""Finds the calibration of the receiver's and each satellite's antenna, on each band,
and the site's ocean loading.
"""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import BANDS, EARTH_RADIUS_M, Array
from kepler_support.core.files import FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import text_files
from kepler_support.formats.antex import Antenna, read_antex
from kepler_support.formats.blq import Site, read_blq
from kepler_support.formats.rinex_observations import Station
from kepler_support.models import frames
from kepler_support.models.antennas import NO_PATTERN, Pattern

_SAME_SITE_M = 10_000.0  # ocean loading changes little over this distance
_SATELLITE = re.compile(r"[A-Z]\d\d")
_BAND_OF = {band.antex_code: name for name, band in BANDS.items()}


class Calibration(NamedTuple):
    receiver: tuple[Pattern, ...]
    satellites: dict[str, tuple[Pattern, ...]]  # without those that are to be left out
    blocks: dict[str, str]  # such as "BLOCK IIF"
    heights_m: dict[str, dict[str, float]]  # each satellite's offset downwards, on all its bands
    models: set[str]  # of the satellites' calibrations, such as "igs20"


def _model_and_radome(kind: str) -> tuple[str, str]:
    words = kind.upper().split()
    if len(words) == 2 and len(words[1]) == 4:  # also when the radome is out of its columns
        return words[0], words[1]
    return kind[:16].strip().upper(), kind[16:20].strip().upper() or "NONE"


def _patterns(antenna: Antenna, bands: Sequence[str]) -> tuple[tuple[Pattern, ...], list[str]]:
    """A pattern for each band, and which of them had to be borrowed from the nearest frequency."""
    known = {_BAND_OF[code]: p for code, p in antenna.patterns.items() if code in _BAND_OF}
    chosen, borrowed = [], []
    for band in bands:
        gaps_hz = {name: abs(BANDS[name].frequency_hz - BANDS[band].frequency_hz) for name in known}
        nearest = band if band in known else min(gaps_hz, key=gaps_hz.__getitem__)
        chosen.append(known[nearest])
        if gaps_hz[nearest]:
            borrowed.append(f"{band} from {nearest}")
    return tuple(chosen), borrowed


def _receiver(
    antennas: list[Antenna], station: Station, bands: Sequence[str], files: str
) -> tuple[tuple[Pattern, ...], list[Note]]:
    model, radome = _model_and_radome(station.antenna)
    candidates = [
        antenna
        for antenna in antennas
        if _model_and_radome(antenna.kind) in ((model, radome), (model, "NONE"))
        and antenna.serial in ("", station.serial)
    ]
    name = f"the receiver antenna {' '.join(station.antenna.split())!r}"
    if not candidates:
        cause = f"{name} is not in {files}" if model else "the header names no receiver antenna"
        words = f"{cause}; expect the height to be off by a decimetre or so"
        words += ". Name it with --antenna, or antenna= in load"
        return (NO_PATTERN,) * len(bands), [Note(words, alarm=True)]
    best = min(
        candidates,
        key=lambda a: (
            _model_and_radome(a.kind)[1] != radome,
            len(_patterns(a, bands)[1]),
            not a.serial,
        ),
    )
    patterns, borrowed = _patterns(best, bands)
    notes = []
    if _model_and_radome(best.kind)[1] != radome:
        notes.append(Note(f"{name} is calibrated only without its radome in {files}"))
    if borrowed:
        notes.append(Note(f"{name} lacks some bands, and takes {', '.join(borrowed)}"))
    return patterns, notes


def _unknown_antenna(name: str, known: set[str], files: str) -> ValueError:
    if not known:
        return ValueError(f"the antenna {name!r} was given, but no ANTEX file of receiver antennas")
    nearest = difflib.get_close_matches(name, known, n=5, cutoff=0)
    nearest = sorted(whole for whole in known if name in whole)[:5] or nearest
    return ValueError(
        f"the antenna {name!r} is not in {files}; the nearest names are {', '.join(nearest)}"
    )


def calibrate(
    paths: Sequence[FilePath],
    station: Station,
    satellites: Sequence[str],
    bands: Sequence[str],
    gps_s: float,
    preferred: set[str],
) -> tuple[Calibration, list[Note]]:
    """The antennas' patterns. A satellite without any is left out, unless none has one.

    Of several calibrations, those of the `preferred` models come first, and then the first file's.
    """
    model = _model_and_radome(station.antenna)[0]
    known = set[str]()

    def wanted(antenna: Antenna) -> bool:
        if not _SATELLITE.fullmatch(antenna.serial):
            known.add(" ".join(antenna.kind.split()))
        return antenna.serial in satellites or _model_and_radome(antenna.kind)[0] == model

    in_files, notes = text_files.merged(read_antex(path, wanted) for path in paths)
    antennas = [
        antenna
        for antenna in in_files
        if antenna.valid_gps_s[0] <= gps_s <= antenna.valid_gps_s[1]
        and antenna.patterns.keys() & _BAND_OF.keys()
    ]
    antennas.sort(key=lambda antenna: antenna.model not in preferred)
    files = ", ".join(map(str, paths)) or "any antenna file"
    receiver, receiver_notes = _receiver(antennas, station, bands, files)
    if station.antenna_given and receiver[0] is NO_PATTERN:
        raise _unknown_antenna(station.antenna, known, files)
    notes += receiver_notes
    by_satellite = {a.serial: a for a in reversed(antennas) if a.serial in satellites}
    if not by_satellite:
        words = f"no satellite antenna of that day is in {files}; expect errors of decimetres"
        notes.append(Note(words, alarm=True))
        by_satellite = {
            name: Antenna("", name, patterns={"E01": NO_PATTERN}) for name in satellites
        }
    if lacking := [name for name in satellites if name not in by_satellite]:
        notes.append(Note(f"left out for want of an antenna in {files}: {', '.join(lacking)}"))
    heights_m, borrowed = {}, set[str]()
    for name, antenna in by_satellite.items():
        own = [band for band in BANDS if BANDS[band].system == name[0]]
        patterns, _ = _patterns(antenna, own)
        heights_m[name] = {b: p.offset_m[2] for b, p in zip(own, patterns, strict=True)}
        if antenna.kind:
            borrowed.update(_patterns(antenna, [band for band in bands if band in own])[1])
    if borrowed:
        words = f"some satellite antennas lack a band, and take {', '.join(sorted(borrowed))}"
        notes.append(Note(words))
    calibration = Calibration(
        receiver,
        {name: _patterns(antenna, bands)[0] for name, antenna in by_satellite.items()},
        {name: antenna.kind.strip() for name, antenna in by_satellite.items()},
        heights_m,
        {antenna.model for antenna in by_satellite.values()} - {""},
    )
    return calibration, notes


def ocean_loading(
    paths: Sequence[FilePath], marker: str, position_m: Array
) -> tuple[Array | None, list[Note]]:
    """The table of the nearest site, or of one that gives no place but has the marker's name."""
    sites, notes = text_files.merged(map(read_blq, paths))
    if not sites:
        return None, notes

    def distance_m(site: Site) -> float:
        if site.place_deg is None:
            named = len(sites) == 1 or site.name[:4].upper() == marker[:4].upper()
            return 0.0 if named else np.inf
        apart = frames.unit(frames.to_ecef(*site.place_deg[::-1], 0)) - frames.unit(position_m)
        return float(EARTH_RADIUS_M * frames.length(apart))

    nearest = min(sites, key=distance_m)
    files = ", ".join(map(str, paths))
    if distance_m(nearest) < _SAME_SITE_M:
        if nearest.with_geocentre:
            words = (
                f"{files}: the loading is marked 'CMC: YES', but orbits and clocks in a crust-fixed"
                " frame, as the IGS's are, need 'CMC: NO'. It is applied as it is, which can shift"
                " a short span by about a centimetre"
            )
            notes.append(Note(words))
        return nearest.table, notes
    words = f"{files}: no site lies within {_SAME_SITE_M / 1000:g} km, so no loading is applied"
    return None, [*notes, Note(words)]
