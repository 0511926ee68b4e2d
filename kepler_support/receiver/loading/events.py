"""Follows the events and headers after the first: changes of the antenna, and new points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.core.notes import Note
from kepler_support.formats.rinex_observations import Station
from kepler_support.models.antennas import NO_PATTERN, Pattern
from kepler_support.models.code_position import fill_gaps
from kepler_support.models.signal_path import Geometry, known_terms
from kepler_support.receiver.loading import movement, receivers
from kepler_support.receiver.loading.movement import Passage, Track, Verdict
from kepler_support.receiver.loading.occupations import Stretch, clock_text, mount_text
from kepler_support.records.measurements import Visit, block_slices

Patterns = Callable[[Station], tuple[Pattern, ...]]  # an antenna's, on each band


@dataclass(frozen=True)
class _Span:
    """A stretch, as the measurements show it to be."""

    stretch: Stretch
    epochs: slice
    settled: slice  # without those on the way from or to another place
    moving: bool
    station: Station  # with the antenna and height that hold
    point: int = 0  # counted back from the last


@dataclass(frozen=True)
class _Decision:
    """What happened between two spans."""

    before: _Span
    after: _Span
    blank: slice  # epochs that fit neither span's height
    restarts: bool  # the ambiguities, at the later span's first epoch
    notes: list[Note]


def follow(
    track: Track, stretches: Sequence[Stretch], starts: Sequence[int], patterns: Patterns
) -> tuple[tuple[Visit, ...], list[Note]]:
    """Make all measurements those of the last antenna at the last height, in place.

    `starts` has each stretch's first epoch. There are no visits if all epochs are of one point.
    """
    spans = []
    for stretch, first, end in zip(stretches, starts, [*starts[1:], len(track.gps_s)], strict=True):
        epochs = slice(first, end)
        moving = stretch.setup.moving and not movement.stands_still(track, epochs)
        spans.append(_Span(stretch, epochs, epochs, moving, stretch.station))
    decisions: list[_Decision] = []
    for i in reversed(range(1, len(spans))):  # a correction reaches back
        decision = _decide(track, spans[i - 1], spans[i], spans[i + 1 :], patterns)
        spans[i - 1], spans[i] = decision.before, decision.after
        decisions.insert(0, decision)

    for decision in decisions:
        track.code_m[decision.blank] = track.phase_m[decision.blank] = np.nan
        track.slip[decision.after.epochs.start] |= decision.restarts
    notes = [note for decision in decisions for note in decision.notes]
    for span in spans:
        if span.station.mount != spans[-1].station.mount:
            _refer(track, span, spans[-1].station, patterns)
    visits = [_visit(track.gps_s, span) for span in spans if not span.moving]
    if not visits:
        return (), [*notes, Note("an event says that the antenna moves; solve with a motion")]
    if len(visits) == len(spans) and spans[0].point == 0:
        return (), notes
    return tuple(visits), [*notes, _points_note(visits, len(visits) < len(spans))]


def _decide(
    track: Track, before: _Span, after: _Span, later: Sequence[_Span], patterns: Patterns
) -> _Decision:
    """Which point the earlier span is of, and which antenna and height it had."""
    old, new = before.station, after.station
    stated_m = partial(_phase_change_m, old, new, patterns)
    found = movement.passage(track, before.settled, after.settled, stated_m)
    if after.stretch.setup.opens_file:
        _check_one_receiver(before.stretch, after.stretch, found)
    verdict, same_height = found.verdict, old.eccentricity_enu_m == new.eccentricity_enu_m
    if verdict is Verdict.UNKNOWN and found.unbroken and same_height:
        verdict = Verdict.STILL  # no antenna is swapped with its lock kept

    if before.moving:
        is_new_point = False
    elif after.moving:
        standing = next((span for span in later if not span.moving), None)
        is_new_point = standing is not None and not receivers.same_marker(old, standing.station)
    else:
        is_new_point = _is_new_point(before, after, verdict, patterns)

    when = f"{after.stretch.name}: at {clock_text(track.gps_s[after.epochs.start])}"
    held, notes = old, []
    if is_new_point and verdict is Verdict.ELSEWHERE and not receivers.renamed(old, new):
        notes.append(Note(f"{when} the antenna moves in a way that the files do not state"))
    if not is_new_point and old.mount != new.mount:
        held = replace(new, marker=old.marker) if verdict is Verdict.STILL else old
        if before.stretch.station.mount != after.stretch.station.mount:
            notes.append(_change_note(when, old, new, verdict))
    of_receiver = _receiver_notes(before.stretch.station, after.stretch.station, when)
    swapped = held.antenna.split() != new.antenna.split()
    unsure = held.mount != new.mount and verdict is Verdict.UNKNOWN

    # Neither height holds while the antenna is raised.
    way, at = found.under_way, after.epochs.start
    blank = way if verdict is Verdict.AS_STATED else slice(at, at)
    before = replace(
        before, epochs=slice(before.epochs.start, blank.start), station=held,
        settled=slice(before.settled.start, way.start), point=after.point + is_new_point,
    )  # fmt: skip
    after = replace(
        after,
        epochs=slice(blank.stop, after.epochs.stop),
        settled=slice(way.stop, after.settled.stop),
    )
    restarts = swapped or unsure or bool(of_receiver)
    return _Decision(before, after, blank, restarts, notes + of_receiver)


def _check_one_receiver(before: Stretch, after: Stretch, found: Passage) -> None:
    a, b = before.station, after.station
    signs = receivers.differences(a, b)
    if found.verdict is Verdict.ELSEWHERE and not receivers.same_serial(a, b):
        if signs := signs + receivers.places_apart(a, b):
            signs.append("the measurements are of two places")
            raise receivers.two_receivers(before.name, after.name, signs)
    elif signs and not (
        found.unbroken or receivers.same_serial(a, b) or receivers.same_marker(a, b)
    ):
        signs.append("no phases carry on from one to the other")
        raise receivers.two_receivers(before.name, after.name, signs)


def _receiver_notes(old: Station, new: Station, when: str) -> list[Note]:
    """An alarm if another receiver takes over, which starts new ambiguities."""
    numbers = [receivers.stated(s.receiver_serial) for s in (old, new)]
    if not all(numbers) or numbers[0] == numbers[1]:
        return []
    words = (
        f"{when} receiver {numbers[1]} takes over from {numbers[0]}; check that they share a marker"
    )
    return [Note(words, alarm=True)]


def _is_new_point(before: _Span, after: _Span, verdict: Verdict, patterns: Patterns) -> bool:
    old, new, setup = before.station, after.station, after.stretch.setup
    both_named = bool(receivers.stated(old.marker) and receivers.stated(new.marker))
    if verdict is Verdict.STILL:  # some converters name the marker after each file
        return both_named and receivers.renamed(old, new) and not setup.opens_file
    if verdict is Verdict.ELSEWHERE or receivers.renamed(old, new):
        return True
    if setup.arrives and not both_named:
        return True
    # Epochs whose height or antenna is unknown cannot be tied to those where it is known.
    lacks_height = new.has_height and not old.has_height
    lacks_pattern = patterns(old)[0] is NO_PATTERN and patterns(new)[0] is not NO_PATTERN
    return verdict is not Verdict.AS_STATED and (lacks_height or lacks_pattern)


def _change_note(when: str, old: Station, new: Station, verdict: Verdict) -> Note:
    change = f"{when}, {mount_text(old)} becomes {mount_text(new)}"
    if verdict is Verdict.STILL:
        return Note(f"{change}. The phases show that nothing moved, so it holds before then too")
    if verdict is Verdict.AS_STATED:
        return Note(f"{change}. The phases agree, so it holds from their step on")
    words = (
        f"{change}. It holds from then on, but the phases cannot tell whether the antenna moved;"
        " if it did not, give the right antenna and height"
    )
    return Note(words, alarm=True)


def _visit(gps_s: Array, span: _Span) -> Visit:
    station, times_s = span.station, gps_s[span.settled]
    return Visit(span.point, times_s[0], times_s[-1], station.marker, *station.antenna_and_height)


def _points_note(visits: Sequence[Visit], moves: bool) -> Note:
    points: dict[int, list[Visit]] = {}
    for visit in visits:
        points.setdefault(visit.point, []).append(visit)
    described = [
        f"{own[-1].marker or 'an unnamed point'} from {clock_text(own[0].first_gps_s)}"
        f" to {clock_text(own[-1].last_gps_s)}"
        for own in points.values()
    ]
    words = f"the antenna stands on {', then on '.join(described)}"
    if moves:
        words += ", and events say that it moves at other times"
    words += ". A static solution is of " + ("the last point" if len(points) > 1 else "that point")
    return Note(f"{words} alone; one with a motion has all epochs", alarm=len(points) > 1)


def _antenna_m(station: Station, patterns: Patterns, sky: Geometry) -> tuple[Array, Array]:
    """What an antenna adds to the codes and to the phases, each (E, K, M)."""
    elevation, azimuth, own = sky.elevation_rad, sky.azimuth_rad, patterns(station)
    level = np.cos(elevation)
    sight_enu = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], -1)
    centres_m = np.array([p.offset_m[[1, 0, 2]] for p in own]) + station.eccentricity_enu_m
    offset_m = -sight_enu @ centres_m.T
    variation_m = np.stack([p.variation_m(np.pi / 2 - elevation, azimuth) for p in own], -1)
    return offset_m, offset_m + variation_m


def _phase_change_m(old: Station, new: Station, patterns: Patterns, sky: Geometry) -> Array:
    return np.asarray(_antenna_m(new, patterns, sky)[1] - _antenna_m(old, patterns, sky)[1])


def _refer(track: Track, span: _Span, last: Station, patterns: Patterns) -> None:
    place_m = fill_gaps(track.gps_s, track.position_m)
    indices = np.arange(len(track.gps_s))[span.epochs]
    for block in block_slices(len(indices)):
        epochs = indices[block]
        gps_s = track.gps_s[epochs]
        sky = known_terms(track.products, gps_s, place_m[epochs], np.zeros(len(gps_s))).geometry
        own_code_m, own_phase_m = _antenna_m(span.station, patterns, sky)
        last_code_m, last_phase_m = _antenna_m(last, patterns, sky)
        track.code_m[epochs] += last_code_m - own_code_m
        track.phase_m[epochs] += last_phase_m - own_phase_m
