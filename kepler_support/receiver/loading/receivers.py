"""Tells two receivers' files apart, by their headers and by the epochs that they share."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.formats.rinex_observations import Observations, Station
from kepler_support.models import timescale

_PLACEHOLDERS = {"UNKNOWN", "UNKN", "UNK", "NONE", "N/A", "NA", "DEFAULT", "MARKER", "UNNAMED"}
_SAME_PLACE_M = 3.0  # of approximate positions
_COMPARED_EPOCHS = 20
_ROUNDING = {"C": 0.03, "L": 0.02}  # metres and cycles, of a copy that went through RTCM
_FEW_TURNS = 4  # a file that fills another's gaps takes over only now and then


def stated(words: str) -> str:
    """A name or number in capitals, or "" for what programs write where they have none."""
    words = " ".join(words.upper().split())
    return "" if words in _PLACEHOLDERS or not words.strip("-_0?*. ") else words


def same_marker(a: Station, b: Station) -> bool:
    """Whether both are named, and alike. WTZZ00DEU is the long form of WTZZ."""
    short, long = sorted((stated(a.marker), stated(b.marker)), key=len)
    is_long_form = len(long) == 9 and long[4:6].isdigit() and long[6:].isalpha()
    return bool(short) and (short == long or (is_long_form and short == long[:4]))


def renamed(a: Station, b: Station) -> bool:
    return stated(a.marker) != stated(b.marker) and not same_marker(a, b)


def same_serial(a: Station, b: Station) -> bool:
    return stated(a.receiver_serial) == stated(b.receiver_serial) != ""


def _differ(a: str, b: str) -> bool:
    return bool(stated(a) and stated(b)) and stated(a) != stated(b)


def differences(a: Station, b: Station) -> list[str]:
    """What two headers say differently of the marker and the equipment."""
    pairs = {
        "marker numbers": (a.marker_number, b.marker_number),
        "receiver numbers": (a.receiver_serial, b.receiver_serial),
        "receiver types": (a.receiver, b.receiver),
        "antenna numbers": (a.serial, b.serial),
        "antenna types": (a.antenna, b.antenna),
    }
    found = [
        f"the {what} are {stated(ours)!r} and {stated(theirs)!r}"
        for what, (ours, theirs) in pairs.items()
        if _differ(ours, theirs)
    ]
    if renamed(a, b):
        found.append(f"the markers are {a.marker!r} and {b.marker!r}")
    if a.has_height and b.has_height and a.eccentricity_enu_m != b.eccentricity_enu_m:
        found.append("the antenna heights or eccentricities differ")
    return found


def places_apart(a: Station, b: Station) -> list[str]:
    """Words on how far the headers' positions differ. That is no proof: they can be far off."""
    if not (a.approximate_m and b.approximate_m):
        return []
    apart_m = math.dist(a.approximate_m, b.approximate_m)
    return [f"the headers' positions are {apart_m:,.0f} m apart"] if apart_m > _SAME_PLACE_M else []


def two_receivers(first: str, second: str, signs: Sequence[str]) -> ValueError:
    files = f"the files joined in {first}" if first == second else f"{first} and {second}"
    return ValueError(
        f"{files} seem to be of two receivers or two points: {'; '.join(signs)}. Solve them apart"
    )


def check_headers(first: str, a: Station, second: str, b: Station) -> None:
    """Refuse what needs no look at the measurements. A named marker may get a new receiver."""
    other_marker = _differ(stated(a.marker)[:4], stated(b.marker)[:4])
    other_receiver = _differ(a.receiver_serial, b.receiver_serial) and not same_marker(a, b)
    if other_marker or other_receiver:
        raise two_receivers(first, second, differences(a, b) + places_apart(a, b))


class _Part(NamedTuple):
    """A file, or one of several that were joined."""

    file: Observations
    station: Station
    epochs: slice

    @property
    def gps_s(self) -> Array:
        return self.file.gps_s[self.epochs]


class Interleaved(NamedTuple):
    """Two files that take turns, with no epoch in common. Only their phases can join them."""

    gps_s: float  # at which one takes over from the other
    error: ValueError  # to raise if they do not


def check_overlaps(files: Sequence[Observations]) -> list[Interleaved]:
    """Refuse files that hold different measurements for the same epochs."""
    parts = sorted((p for file in files for p in _parts(file)), key=lambda p: p.gps_s.min())
    interleaved = []
    for i, a in enumerate(parts):
        for b in parts[i + 1 :]:
            if b.gps_s.min() > a.gps_s.max():
                break
            signs = differences(a.station, b.station) + places_apart(a.station, b.station)
            shared_s = np.intersect1d(a.gps_s, b.gps_s)
            turns_s = _turns_s(a.gps_s, b.gps_s)
            if len(shared_s) and _disagree(a, b, shared_s):
                words = f"both cover {timescale.span_text(shared_s)}, with different measurements"
                raise two_receivers(a.file.name, b.file.name, [words, *signs])
            if not len(shared_s) and len(turns_s) > _FEW_TURNS:
                words = f"both cover {timescale.span_text(turns_s)}, with phases that do not join"
                error = two_receivers(a.file.name, b.file.name, [words, *signs])
                interleaved.append(Interleaved(turns_s[len(turns_s) // 2], error))
    return interleaved


def _parts(file: Observations) -> Iterator[_Part]:
    headers = [setup for setup in file.setups if setup.opens_file]
    ends = [setup.first_epoch for setup in headers[1:]] + [len(file.gps_s)]
    for setup, end in zip(headers, ends, strict=True):
        if end > setup.first_epoch:
            yield _Part(file, setup.station, slice(setup.first_epoch, end))


def _turns_s(first_s: Array, second_s: Array) -> Array:
    all_s = np.union1d(first_s, second_s)
    return np.asarray(all_s[1:][np.diff(np.isin(all_s, first_s))])


def _records(part: _Part, at_s: Array) -> tuple[Array, Array]:
    """The rows of these epochs, and for each a key that is the same in any file."""
    file, epochs = part.file, part.epochs.start + np.flatnonzero(np.isin(part.gps_s, at_s))
    rows = np.flatnonzero(np.isin(file.epoch, epochs))
    return rows, 10_000 * np.searchsorted(at_s, file.gps_s[file.epoch[rows]]) + file.satellite[rows]


def _disagree(a: _Part, b: _Part, shared_s: Array) -> bool:
    """Whether codes and phases both differ, as a converter may smooth codes or add cycles."""
    at_s = shared_s[:: 1 + len(shared_s) // _COMPARED_EPOCHS]
    (rows_a, keys_a), (rows_b, keys_b) = _records(a, at_s), _records(b, at_s)
    _, in_a, in_b = np.intersect1d(keys_a, keys_b, return_indices=True)
    verdicts = []
    for kind, rounding in _ROUNDING.items():
        apart = [
            values[rows_a[in_a]] - b.file.values[name][rows_b[in_b]]
            for name, values in a.file.values.items()
            if name[0] == kind and name in b.file.values
        ]
        sizes = np.abs(np.concatenate([np.zeros(0), *apart]))
        if np.isfinite(sizes).any():
            verdicts.append(np.nanmedian(sizes) > rounding)
    return bool(verdicts) and all(verdicts)
