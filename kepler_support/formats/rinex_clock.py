"""Reads the satellite clocks of RINEX clock files, versions 2 and 3."""

import re
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import DAY_S, Array
from kepler_support.core.files import FileError, FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import epoch_order, headers, text_files
from kepler_support.formats.bias_sinex import Bias
from kepler_support.formats.lines import Lines
from kepler_support.models.tables import Series, sampling_s

_LONGEST_INTERVAL_S = 900.0  # a longer step is a gap, however regular
_START = re.compile(r"AS [A-Z]|(AR|CR|DR|MS) ")
_CONTINUED = re.compile(r"[-+.\dEeDd\s]*")
# It matches every line, without groups if that is no record. An offset must show that it is not
# cut: by a whole exponent, or by another number after it.
_RECORD = re.compile(
    r"(?m)^(?:AS ([A-Z][ 0-9][0-9]) ++([0-9][ 0-9]{8,24}+\.[0-9]*+) ++[0-9] ++"
    r"([-+]?+[0-9]*+(\.[0-9]++)(?:E[-+][0-9][0-9]|(?:E[-+]?[0-9])?(?= +[-+]?[0-9]*\.)))"
    r"(?:[-+ ][-+.0-9E ]*+)?|.*)$"
)


class Clocks(NamedTuple):
    clocks_s: dict[str, Series]  # by satellite
    wide_lanes: list[Bias]  # of integer clocks, as the signal "WL" with cycles for metres
    origin: text_files.Origin


class _Header(NamedTuple):
    time_system: str
    wide_lanes: list[Bias]
    origin: text_files.Origin


def read_clock_files(path: FilePath, systems: str) -> tuple[list[Clocks], list[Note]]:
    """The clocks of some systems, such as "GE", in each of the files joined into this one."""
    files: list[tuple[_Header, list[Array]]] = []
    with text_files.read_lines(path, "clocks") as lines:
        while lines.peek(1):
            rows = headers.read(lines, lambda line: _START.match(line) and len(line) > 40)
            if not files or (len(rows) > 2 and files[-1][1]):
                files.append((_header(lines, rows, systems), []))
            elif rows:
                lines.flaw("header lines stand outside a header", rows[0].number, len(rows))
            while (table := _table(lines, systems)) is not None:
                files[-1][1].append(table)
        if not any(tables for _, tables in files):
            raise lines.nothing_whole("record")
        if lines.cut:
            lines.note_cut("its whole records are used")
        found = [
            Clocks(_series(lines, tables, header.time_system), header.wide_lanes, header.origin)
            for header, tables in files
            if tables
        ]
    return found, lines.notes()


def _header(lines: Lines, rows: list[headers.Row], systems: str) -> _Header:
    wide_lanes, time_system, origin = [], "", text_files.Origin()
    for label, line, number in rows:
        try:
            if label == "TIME SYSTEM ID":
                time_system = text_files.time_system(lines, line)
            elif label == "ANALYSIS CENTER":
                origin = origin._replace(
                    centre=line.strip()[:3].strip() if line[:3].strip() else ""
                )
            elif label.endswith("PCVS APPLIED") and text_files.antenna_model(line):
                origin = origin._replace(antenna_model=text_files.antenna_model(line))
            elif re.match(rf" *WL [{systems}]\d", line):
                wide_lanes.append(_wide_lane(line.split()))
            elif label == "COMMENT":
                origin = origin.with_comment(line)
        except FileError:
            raise
        except (ValueError, IndexError, OverflowError):
            lines.flaw(f"{line.strip()[:20]!a} cannot be read", number)
    return _Header(time_system, list(dict.fromkeys(wide_lanes)), origin.with_name(lines.name))


def _wide_lane(words: list[str]) -> Bias:
    """A comment line's bias, which holds for its day."""
    start_s = text_files.epoch_seconds(words[2:8]) // DAY_S * DAY_S
    return Bias(words[1], "WL", "", start_s, start_s + DAY_S, text_files.number(words[9]), False)


def _table(lines: Lines, systems: str) -> Array | None:
    """The next records, (5, N), or None at a header or the end.

    The rows are satellites as numbers, times, offsets, their decimals, and the lines' numbers.
    A record that cannot be read has NaN for its time.
    """
    batch, first = lines.peek(2000), lines.number + 1
    starts, wanted = [line[:4] for line in batch], {f"AS {letter}" for letter in systems}
    if others := {start for start in set(starts) if not _START.match(start)}:
        for i in [i for i, start in enumerate(starts) if start in others]:
            if _CONTINUED.fullmatch(batch[i]):
                continue
            if headers.starts(lines.peek(i + 2)[i:] if headers.labelled(batch[i])[0] else []):
                del batch[i:], starts[i:]
                break
            if first + i not in lines.unterminated or len(batch[i]) > 3:
                lines.stray(batch[i], first + i)
    if not batch:
        return None
    lines.skip(len(batch))
    if not lines.ended and not re.search(r"(^|[EeDd][-+]\d\d)\s*$", batch[-1]):
        lines.note_cut("its whole records are used")
        starts.pop()
    own = [start in wanted for start in starts]
    if not any(own):
        return np.zeros((5, 0))
    rows = "\n".join(compress(batch, own)).replace("D", "E").replace("d", "E").replace("e", "E")
    # Splitting makes one list, where findall would make a tuple for each record.
    parts = _RECORD.split(rows)
    names, dates, offsets, decimals = (parts[group::5] for group in (1, 2, 3, 4))
    numbers = {name: 100 * ord(name[0]) + int(name[1:]) if name else 0 for name in set(names)}
    times_s = {date: _seconds(date or "") for date in set(dates)}
    if None in numbers:
        offsets, decimals = ([part or "0" for part in parts] for parts in (offsets, decimals))
    columns = (
        map(numbers.get, names),
        map(times_s.get, dates),
        map(float, offsets),
        map(len, decimals),
        compress(count(first), own),
    )
    return np.array([np.fromiter(column, float, len(names)) for column in columns])


def _seconds(date: str) -> float:
    try:
        return text_files.epoch_seconds(fields) if len(fields := date.split()) == 6 else np.nan
    except (ValueError, OverflowError):
        return np.nan


def _series(lines: Lines, tables: list[Array], time_system: str) -> dict[str, Series]:
    def without(bad: Array, numbers: Array, cause: str) -> Array:
        if bad.any():
            lines.flaw(cause, int(numbers[bad][0]), int(bad.sum()))
        return ~bad

    table = np.concatenate(tables, axis=1)
    bad = np.isnan(table[1])
    bad[~bad] = epoch_order.unusual(table[3, ~bad].astype(int))
    readable = without(bad, table[4], "the record holds no usable time or clock offset")
    satellite, times_s, offsets_s, _, numbers = table[:, readable]
    lines.refuse_if_mostly_lost(int(bad.sum()), len(satellite))
    shared_s = np.unique(times_s[1:][(np.diff(times_s) == 0) & (np.diff(satellite) != 0)])
    found = {}
    for key in np.unique(satellite):
        own = np.flatnonzero(satellite == key)
        odd = epoch_order.out_of_sequence(times_s[own], shared_s)
        own = own[without(odd, numbers[own], epoch_order.OUT_OF_SEQUENCE)]
        clash = np.append((np.diff(times_s[own]) == 0) & (np.diff(offsets_s[own]) != 0), False)
        own = own[without(clash | np.roll(clash, 1), numbers[own], "one time has two offsets")]
        if len(own):
            found[f"{chr(int(key) // 100)}{key % 100:02.0f}"] = Series.of(
                text_files.to_gps_time(times_s[own], time_system),
                offsets_s[own],
                min(sampling_s(times_s[own]), _LONGEST_INTERVAL_S),
            )
    return found
