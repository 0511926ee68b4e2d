"""Orders in time the stretches of epochs that share a marker and an antenna."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from kepler_support.core.notes import Note
from kepler_support.formats.rinex_observations import Observations, Placement, Station
from kepler_support.models import timescale
from kepler_support.receiver.loading import receivers
from kepler_support.receiver.loading.antenna_overrides import Overrides


@dataclass(frozen=True)
class Stretch:
    name: str  # of its file
    setup: Placement
    first_gps_s: float
    last_gps_s: float

    @property
    def station(self) -> Station:
        return self.setup.station

    def with_station(self, station: Station) -> "Stretch":
        return replace(self, setup=replace(self.setup, station=station))


def clock_text(gps_s: float) -> str:
    return f"{timescale.calendar(round(gps_s)):%Y-%m-%d %H:%M:%S}"


def mount_text(station: Station) -> str:
    east, north, up = station.eccentricity_enu_m
    words = " ".join(station.antenna.split()) or "an unnamed antenna"
    words += f" at {up:.4f} m" if station.has_height else " at an unknown height"
    return words + (f", {east:g} m east and {north:g} m north" if east or north else "")


def in_order(
    files: Sequence[Observations], overrides: Overrides
) -> tuple[list[Stretch], list[Note]]:
    """The stretches in order, each until the next begins. One within another is merged into it."""
    found = [stretch for file in files for stretch in _of_file(file, overrides)]
    found.sort(key=lambda stretch: (stretch.first_gps_s, -stretch.last_gps_s))
    stretches = found[:1]
    for stretch in found[1:]:
        before = stretches[-1]
        within = stretch.last_gps_s <= before.last_gps_s
        if stretch.setup.opens_file:
            receivers.check_headers(before.name, before.station, stretch.name, stretch.station)
        stretch = stretch.with_station(_completed(stretch.station, before.station))
        if within:
            stretches[-1] = _merged(before, stretch)
        else:
            stretches.append(stretch)
    last_file = max(files, key=lambda file: file.gps_s.max())
    stretches[-1], notes = _with_last_word(stretches[-1], last_file, overrides)
    return stretches, notes


def _of_file(file: Observations, overrides: Overrides) -> list[Stretch]:
    stretches = []
    ends = [setup.first_epoch for setup in file.setups[1:]] + [len(file.gps_s)]
    opens_file = arrives = False  # they outlast a setup that has no epochs
    for setup, end in zip(file.setups, ends, strict=True):
        opens_file |= setup.opens_file
        arrives |= setup.arrives
        if len(gps_s := file.gps_s[setup.first_epoch : end]):
            station = overrides.applied_to(setup.station)
            setup = replace(setup, station=station, opens_file=opens_file, arrives=arrives)
            stretches.append(Stretch(file.name, setup, gps_s.min(), gps_s.max()))
            opens_file = arrives = False
    return stretches


def _completed(station: Station, other: Station) -> Station:
    """The station with `other`'s antenna and height where its own header leaves them blank."""
    if not station.antenna.strip():
        station = replace(station, antenna=other.antenna, serial=other.serial)
    if not station.has_height:
        station = replace(
            station, eccentricity_enu_m=other.eccentricity_enu_m, has_height=other.has_height
        )
    return station


def _merged(outer: Stretch, inner: Stretch) -> Stretch:
    station = _completed(outer.station, inner.station)
    if station.mount != inner.station.mount:
        raise ValueError(
            f"from {clock_text(inner.first_gps_s)}, {outer.name} has {mount_text(station)} and"
            f" {inner.name} has {mount_text(inner.station)}. If these are two receivers, solve"
            " them apart; if not, give the right antenna and height"
        )
    return outer.with_station(replace(station, marker=station.marker or inner.station.marker))


def _with_last_word(
    stretch: Stretch, file: Observations, overrides: Overrides
) -> tuple[Stretch, list[Note]]:
    """Correct the stretch by an event after the last epoch, which has no epochs of its own."""
    setup = file.setups[-1]
    station = _completed(overrides.applied_to(setup.station), stretch.station)
    trails = setup.first_epoch == len(file.gps_s) and not setup.opens_file
    leaves = setup.arrives or setup.moving or station.marker != stretch.station.marker
    if not trails or leaves or station.mount == stretch.station.mount:
        return stretch, []
    words = (
        f"{file.name}: an event after the last epoch gives {mount_text(station)}. That is taken"
        f" to correct {mount_text(stretch.station)}"
    )
    return stretch.with_station(station), [Note(words, alarm=True)]
