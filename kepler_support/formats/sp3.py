"""Reads precise orbits in the SP3 format, versions a to d."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.core.files import FileError, FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import epoch_order, text_files
from kepler_support.formats.lines import Lines
from kepler_support.formats.product_labels import ULTRA_RAPID, Line
from kepler_support.models.tables import Series, sampling_s

_NO_CLOCK_US = 999_999.0
_HEADER = re.compile(r"#[a-d ][PV ]\d{4}|## |\+[ +] |%[cfi] ")
_EPOCH = re.compile(r"\* +\d{4}( +\d\d?){5}\.\d+\s*")
_RECORD = re.compile(r"P[A-Z ][ \d]\d")
_POSITION = re.compile(r"(?:[- \d.]{13}\d){3}(?:[- \d.]{13}\d|\s*$| {14}| *9{6}\.9+)[ \dEPM]*")
_MAKING = re.compile(r"(\S+) +(?:FIT|EXT|BCT|HLM) +(\S{3,4})\s*$")


@dataclass(frozen=True)
class Sp3:
    """By satellite. Values that the file marks as bad or absent are left out."""

    positions_m: dict[str, Series]
    clocks_s: dict[str, Series]
    predicted: dict[str, Series]  # (N, 2): the flags of each record's orbit, and of its clock
    origin: text_files.Origin


@dataclass
class _Epoch:
    seconds: float
    line: int
    rows: list[str] = field(default_factory=list)  # those that follow; "" for what is not needed


@dataclass
class _File:
    origin: text_files.Origin = field(default_factory=text_files.Origin)
    start_s: float = np.inf
    announced: int = 0  # epochs
    listed: int = 0  # satellites
    time_system: str | None = None
    epochs: list[_Epoch] = field(default_factory=list)
    closed: bool = False  # by EOF


def read_sp3_files(path: FilePath, systems: str) -> tuple[list[Sp3], list[Note]]:
    """The orbits of some systems, such as "GE", in each of the files joined into this one."""
    found = []
    with text_files.read_lines(path, "orbits") as lines:
        while lines.peek(1):
            if orbits := _orbits(lines, _split(lines), systems):
                found.append(orbits)
        if not found:
            raise lines.nothing_whole("epoch")
    return found, lines.notes()


def _split(lines: Lines) -> _File:
    """The header and the epochs' lines, up to the next header."""
    file = _File()
    while ahead := lines.peek(2):
        line = ahead[0]
        if file.epochs and line[:1] != "P" and all(map(_HEADER.match, ahead)):
            break
        lines.skip(1)
        if line[:1] == "*" and _EPOCH.fullmatch(line) and lines.ended:
            with suppress(ValueError):
                file.epochs.append(_Epoch(text_files.epoch_seconds(line[1:].split()), lines.number))
                file.epochs[-1].rows += lines.take_while(_RECORD.match)
                file.closed = False
                continue
        if file.epochs:
            file.closed |= line.startswith("EOF")
            unused = line.startswith(("V", "EP", "EV", "/*", "EOF"))
            cut = not lines.ended and not file.closed and len(line) < 60
            file.epochs[-1].rows.append("" if unused or cut else line)
        else:
            try:
                _take(lines, file, line)
            except FileError:
                raise
            except (ValueError, IndexError, OverflowError):
                lines.stray(line)
    return file


def _take(lines: Lines, file: _File, line: str) -> None:
    if line.startswith("/* PCV:"):
        file.origin = file.origin._replace(antenna_model=text_files.antenna_model(line[7:17]))
    elif line.startswith("/*"):
        file.origin = file.origin.with_comment(line)
    elif not _HEADER.match(line):
        raise ValueError
    elif line.startswith("+ ") and not file.listed:
        file.listed = int(line[1:8].strip() or 0)
    elif line.startswith("%c") and file.time_system is None:
        file.time_system = ""
        file.time_system = text_files.time_system(lines, line.split()[3].replace("ccc", ""))
    elif line.startswith("#") and not line.startswith("##"):
        file.start_s, file.announced = text_files.epoch_seconds(line[3:].split()), int(line[32:39])
        making = _MAKING.search(line)
        frame, centre = making.groups() if making else (line[46:51], line[56:60])
        centre = centre.strip() if len(centre.strip()) > 2 else ""
        file.origin = file.origin._replace(centre=centre, frame=frame.strip())


def _orbits(lines: Lines, file: _File, systems: str) -> Sp3 | None:
    epochs = file.epochs
    names = [[row[1:4] if _RECORD.match(row) else "" for row in e.rows] for e in epochs]
    sizes = Counter(sum(map(bool, own)) for own in names)
    count = file.listed
    if sizes and (file.closed or len(epochs) > 1) and sizes[count] < max(sizes.values()) / 2:
        count = sizes.most_common(1)[0][0]  # the header's number is damaged, or was not kept up
    short = bool(epochs) and sum(bool(row.strip()) for row in epochs[-1].rows) < count
    if cut := short and not file.closed:
        epochs.pop()
    if cut or (not file.closed and len(epochs) < file.announced):
        lines.note_cut(f"its {len(epochs)} whole epochs are used")
    if not epochs:
        return None
    times_s = np.array([epoch.seconds for epoch in epochs])
    odd = epoch_order.out_of_sequence(times_s, [file.start_s])
    followed = epoch_order.followed_in_step(times_s)
    followed[-1] = cut or not short or len(epochs) == file.announced
    # Each row: the epoch's number, X, Y, Z (km), clock (µs), and the four flags of `_record`.
    rows: dict[str, list[tuple[float, ...]]] = {}
    lost = 0
    for e, i in enumerate(np.flatnonzero(~odd)):
        epoch, first = epochs[i], epochs[i].line + 1
        sure, doubtful = epoch_order.own_records(lines, first, epoch.rows, names[i], count)
        # Lines that are lost up to the same place in a later epoch leave one that looks whole.
        gap_follows = i + 1 < len(epochs) < file.announced and not followed[i]
        if gap_follows and len(sure) == sum(map(bool, epoch.rows)):
            sure, doubtful = [], sure
        if followed[i]:
            sure = sure + doubtful
        else:
            lines.flaw("the records may be another epoch's", epoch.line, len(doubtful))
        for k in sure:
            name = text_files.satellite_name(names[i][k])
            if name[0] in systems:
                try:
                    record = (e, *_record(epoch.rows[k]))
                    rows.setdefault(name, []).append(record)
                except ValueError:
                    lines.flaw(f"the record of {name} holds what is not a usable number", first + k)
                    lost += 1
    for i in np.flatnonzero(odd):
        lines.flaw(epoch_order.OUT_OF_SEQUENCE, epochs[i].line, 1 + len(epochs[i].rows))
    lines.refuse_if_mostly_lost(lost, sum(map(len, rows.values())))
    gps_s = text_files.to_gps_time(times_s[~odd], file.time_system or "")
    return _series(rows, gps_s, file.origin.with_name(lines.name))


def _record(line: str) -> tuple[float, ...]:
    """X, Y, Z, the clock and four flags. A number that is cut or shifted is refused."""
    x, y, z, clock = line[4:18], line[18:32], line[32:46], line[46:60]
    if not (_POSITION.fullmatch(line, 4) and 0 < x.find(".") == y.find(".") == z.find(".")):
        raise ValueError
    if clock.strip() and clock.find(".") != x.find(".") and "999999.9" not in clock:
        raise ValueError
    manoeuvre, clock_jump = line[78:79] == "M", line[74:75] == "E"
    flags = manoeuvre, clock_jump, line[79:80] == "P", line[75:76] == "P"  # predicted orbit, clock
    return float(x), float(y), float(z), float(clock.strip() or _NO_CLOCK_US), *flags


def _series(
    rows: dict[str, list[tuple[float, ...]]], gps_s: Array, origin: text_files.Origin
) -> Sp3:
    interval_s = sampling_s(gps_s)
    positions, clocks, predicted, votes = {}, {}, {}, np.zeros(len(gps_s))
    for name in sorted(rows):
        table = np.array(rows[name])
        when = gps_s[table[:, 0].astype(int)]
        votes[table[:, 0].astype(int)] += table[:, 7] - 0.5
        predicted[name] = Series.of(when, table[:, 7:] > 0, interval_s)
        if (good := (table[:, 1:4] != 0).any(axis=1)).any():
            metres = table[good, 1:4] * 1e3
            positions[name] = Series.of(when[good], metres, interval_s, table[good, 5] > 0)
        if (good := np.abs(table[:, 4]) < _NO_CLOCK_US).any():
            seconds = table[good, 4] * 1e-6
            clocks[name] = Series.of(when[good], seconds, interval_s, table[good, 6] > 0)
    if (votes > 0).any():
        origin = origin._replace(line=origin.line.filled_from(Line(latency=ULTRA_RAPID)))
    return Sp3(positions, clocks, predicted, origin)
