"""Finds the calibration of the receiver's and each satellite's antenna, on each band."""

from collections.abc import Sequence
from typing import NamedTuple

from kepler_support.constants import BANDS
from kepler_support.files import FilePath
from kepler_support.formats import text
from kepler_support.formats.antex import Antenna, read_antex
from kepler_support.formats.observations import Station
from kepler_support.models.antennas import NO_PATTERN, Pattern

_BAND_OF = {band.antex_code: name for name, band in BANDS.items()}


class Calibration(NamedTuple):
    receiver: tuple[Pattern, ...]
    satellites: dict[str, tuple[Pattern, ...]]  # without those that are to be left out
    blocks: dict[str, str]  # such as "BLOCK IIF"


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
) -> tuple[Pattern, ...]:
    model, radome = _model_and_radome(station.antenna)
    candidates = [
        antenna
        for antenna in antennas
        if _model_and_radome(antenna.kind) in ((model, radome), (model, "NONE"))
        and antenna.serial in ("", station.serial)
    ]
    name = f"the receiver antenna {' '.join(station.antenna.split())!r}"
    if not candidates:
        text.warn(f"{name} is not in {files}; expect the height to be off by a decimetre or so")
        return (NO_PATTERN,) * len(bands)
    best = min(
        candidates,
        key=lambda a: (
            _model_and_radome(a.kind)[1] != radome,
            len(_patterns(a, bands)[1]),
            not a.serial,
        ),
    )
    patterns, borrowed = _patterns(best, bands)
    if _model_and_radome(best.kind)[1] != radome:
        text.warn(f"{name} is calibrated only without its radome in {files}")
    if borrowed:
        text.warn(f"{name} lacks some bands, and takes {', '.join(borrowed)}")
    return patterns


def calibrate(
    paths: Sequence[FilePath],
    station: Station,
    satellites: Sequence[str],
    bands: Sequence[str],
    gps_s: float,
) -> Calibration:
    """A satellite without a calibration is left out, unless none has one."""
    model = _model_and_radome(station.antenna)[0]

    def wanted(antenna: Antenna) -> bool:
        return antenna.serial in satellites or _model_and_radome(antenna.kind)[0] == model

    antennas = [
        antenna
        for path in paths
        for antenna in read_antex(path, wanted)
        if antenna.valid_gps_s[0] <= gps_s <= antenna.valid_gps_s[1]
        and antenna.patterns.keys() & _BAND_OF.keys()
    ]
    files = ", ".join(map(str, paths)) or "any antenna file"
    receiver = _receiver(antennas, station, bands, files)
    aloft = {a.serial: a for a in reversed(antennas) if a.serial in satellites}
    if not aloft:
        text.warn(f"no satellite antenna of that day is in {files}; expect errors of decimetres")
        return Calibration(receiver, dict.fromkeys(satellites, (NO_PATTERN,) * len(bands)), {})
    if lacking := [name for name in satellites if name not in aloft]:
        text.warn(f"left out for want of an antenna in {files}: {', '.join(lacking)}")
    found = {name: _patterns(antenna, bands) for name, antenna in aloft.items()}
    if borrowed := sorted({loan for _, loans in found.values() for loan in loans}):
        text.warn(f"some satellite antennas lack a band, and take {', '.join(borrowed)}")
    return Calibration(
        receiver,
        {name: patterns for name, (patterns, _) in found.items()},
        {name: antenna.kind.strip() for name, antenna in aloft.items()},
    )
