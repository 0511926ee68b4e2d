"""Reads the codes and phases of RINEX observation files, versions 2, 3 and 4."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.core.files import FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import epoch_order, hatanaka, headers, spliced_epochs, text_files
from kepler_support.formats.lines import Lines
from kepler_support.formats.observation_epochs import (
    Blocks,
    epoch_of,
    event_rows,
    is_epoch,
)
from kepler_support.formats.observation_header import EVERY_SYSTEM, Header, Station
from kepler_support.formats.observation_records import Records
from kepler_support.models import timescale

__all__ = ["Observations", "Placement", "Station", "read_observations"]

_CHUNK = 20_000  # records that are turned into numbers at once


@dataclass(frozen=True)
class Placement:
    """What a header, or the events after it, say from one epoch on."""

    first_epoch: int  # the number of epochs, if none follows
    station: Station
    opens_file: bool = False
    arrives: bool = False  # on a new site: flag 3
    moving: bool = False  # from flag 2 to flag 3


@dataclass(frozen=True)
class Observations:
    """N records, each of one satellite at one of E epochs."""

    name: str
    version: float  # the oldest, if several files were joined
    setups: tuple[Placement, ...]  # in the file's order
    gps_s: Array  # (E,), in the file's order
    power_failed: Array  # (E,)
    epoch: Array  # (N,): an index into `gps_s`
    satellite: Array  # (N,): 100 times the code of the system's letter, plus the number
    values: dict[str, Array]  # by type, such as "L1C": (N,) metres or cycles, NaN if absent
    flags: dict[str, Array]  # by phase type: (N,) loss-of-lock digits


def read_observations(path: FilePath, systems: str) -> tuple[Observations, list[Note]]:
    """The records of some satellite systems, such as "E" or "GE"."""
    with text_files.read_lines(path, "observations") as lines:
        reader = _Reader(lines, systems)
        while lines.peek(1):
            reader.read_header()
            with ExitStack() as stack:
                compact = reader.header.compact and reader.header.listed
                reader.read_epochs(hatanaka.expanded(reader.header, stack) if compact else lines)
        observations = reader.observations()
    remarks = [Note(f"{lines.name}: {remark}") for remark in reader.remarks]
    return observations, remarks + lines.notes()


@dataclass
class _Stamp:
    """An epoch, with the time of its own file's system."""

    seconds: float
    power_failed: bool
    line: int
    sure: int  # how many records; see `epoch_order.own_records`
    doubtful: int
    lost: bool


class _Reader:
    """Goes through a file, or through several that were joined."""

    def __init__(self, lines: Lines, systems: str) -> None:
        self.lines, self.remarks = lines, dict[str, None]()
        self.header = Header(lines, systems, self.remarks)
        self._records = Records()  # tagged with twice their epoch's number, plus 1 if in doubt
        self._setups: list[Placement] = []  # whose epochs count the lost ones too
        self._stamps: list[_Stamp] = []
        self._gps_s: list[float] = []  # of the files that are finished
        self._versions: list[float] = []
        self._cut = self._moving = False

    def read_header(self) -> None:
        rows = headers.read(self.lines, is_epoch)
        labels = {row.label for row in rows}
        self._records.convert(self.header)
        begun = len(self._stamps) > len(self._gps_s)
        if len(labels) > 2 and (headers.VERSION in labels or (begun and headers.END in labels)):
            self._finish_file()
            self.header = Header(self.lines, self.header.systems, self.remarks)
            self._moving = False
        elif rows and self.header.listed:
            self.lines.flaw("header lines stand outside a header", rows[0].number)
            rows = [row for row in rows if row.label not in (headers.VERSION, *headers.COMPACT)]
        self.header.take(rows)
        self._note_change()
        if not self.header.listed:
            self.lines.flaw(f"the header has no usable {headers.TYPES} or {headers.OLD_TYPES}")
        self._cut |= not self.lines.peek(1) and headers.END not in labels

    def read_epochs(self, lines: Lines) -> None:
        """Read the epochs and events up to the next header lines."""
        header, blocks, records = self.header, Blocks(lines), self._records
        while ahead := lines.peek(2):
            line = ahead[0]
            epoch = epoch_of(line, header.old) if header.listed else None
            if not epoch and lines is self.lines and headers.starts(ahead):
                break
            lines.skip(1)
            if not lines.ended and line.strip() and (epoch or len(line) < 35):
                self._cut = True
            elif not epoch:
                lines.stray(line)
            elif epoch.is_event:
                self._event(lines, epoch.flag, epoch.announced)
            else:
                number, count = lines.number, epoch.announced
                types = len(header.listed.get(EVERY_SYSTEM, []))
                block = blocks.old(line, count, types) if header.old else blocks.new(count)
                self._cut |= not block
                if not block or epoch.flag == 6:  # slips that the receiver has already repaired
                    continue
                tag, sure, found = 2 * len(self._stamps), block.sure, len(block.records)
                records.waiting += [
                    (tag + (i >= sure), block.numbers[i], record)
                    for i, record in enumerate(block.records)
                    if record[0] in header.systems
                ]
                if len(self._stamps) == len(self._gps_s):
                    station = replace(header.station)
                    self._setups.append(
                        Placement(len(self._stamps), station, True, False, self._moving)
                    )
                lost = count > 0 and not found
                self._stamps.append(
                    _Stamp(epoch.seconds, epoch.flag == 1, number, sure, found - sure, lost)
                )
                if len(records.waiting) > _CHUNK:
                    records.convert(header)
        self._cut |= blocks.cut or lines.cut

    def _event(self, lines: Lines, flag: int, count: int) -> None:
        rows = event_rows(lines, count)
        self._cut |= len(rows) < count and not lines.peek(1)
        if not lines.ended:
            return
        if any("TYPES" in row.label or "SCALE" in row.label for row in rows):
            self._records.convert(self.header)
        if any(hatanaka.SKIPPED in row.text for row in rows):
            lines.flaw("the Hatanaka compression is damaged, and epochs are lost")
            for stamp in self._stamps[-1:]:  # damage shows only an epoch later
                stamp.lost = True
        self.header.take(rows)
        if rows and not any(row.label for row in rows):  # an epoch whose flag is damaged
            return
        if flag in (2, 3):
            self._moving = flag == 2
        self._note_change(arrives=flag == 3)

    def _note_change(self, arrives: bool = False) -> None:
        """Add a setup if the station changed. Events before a first epoch count as its header."""
        if len(self._stamps) == len(self._gps_s):
            return
        last, now = self._setups[-1], replace(self.header.station)
        same = (last.station.marker, last.station.mount) == (now.marker, now.mount)
        same &= last.station.receiver_serial == now.receiver_serial
        if arrives or not same or last.moving != self._moving:
            self._setups.append(Placement(len(self._stamps), now, False, arrives, self._moving))

    def _finish_file(self) -> None:
        header, stamps = self.header, self._stamps[len(self._gps_s) :]
        if not stamps:
            return
        times_s = np.array([stamp.seconds for stamp in stamps])
        odd = epoch_order.out_of_sequence(times_s, [header.first_s, header.last_s])
        followed = epoch_order.followed_in_step(times_s)
        for i in np.flatnonzero(odd | ~followed):
            stamp = stamps[i]
            if odd[i]:
                self.lines.flaw(epoch_order.OUT_OF_SEQUENCE, stamp.line, 1 + stamp.sure)
            stamp.lost |= bool(odd[i] or (stamp.doubtful and not stamp.sure))
            self.lines.flaw("the records may be another epoch's", stamp.line, stamp.doubtful)
            stamp.doubtful = 0
        self._gps_s += text_files.to_gps_time(times_s, header.time_system).tolist()
        self._versions.append(header.version)
        times_s = times_s[~odd]
        step_s = abs(times_s[-1] - times_s[-2]) if len(times_s) > 1 else 0
        if not self._cut and header.last_s > times_s.max(initial=0) + step_s + 1:
            promised = f"{timescale.calendar(header.last_s):%H:%M}"
            self.lines.note_cut(
                f"its header goes on to {promised}; its {len(times_s)} epochs are used"
            )

    def observations(self) -> Observations:
        records, lines = self._records, self.lines
        records.convert(self.header)
        self._finish_file()
        usable = np.array([not stamp.lost for stamp in self._stamps], bool)
        if not usable.any():
            raise lines.nothing_whole("epoch")
        if self._cut or lines.cut:
            lines.note_cut(f"its {usable.sum()} whole epochs are used")
        names = sorted({name for chunk in records.chunks for name in chunk if name[0] in "CL"})
        values = {name: records.column(name, np.array([np.nan])) for name in names}
        flags = {
            n: records.column(f"flag {n}", np.zeros(1, np.uint8)) for n in names if n[0] == "L"
        }
        satellite, tag = (records.column(n, np.zeros(1, np.int32)) for n in ("satellite", "tag"))
        lines.refuse_if_mostly_lost(records.lost, len(tag))
        spliced = spliced_epochs.spliced(np.array(self._gps_s), tag // 2, satellite, values)
        for i in np.flatnonzero(usable & spliced):
            lines.flaw(spliced_epochs.CAUSE, self._stamps[i].line, 1 + self._stamps[i].sure)
            usable[i] = False
        trusted = usable & [stamp.doubtful > 0 for stamp in self._stamps]
        if not (kept := np.column_stack([usable, trusted]).ravel()[tag]).all():
            satellite, tag = satellite[kept], tag[kept]
            for table in values, flags:
                for name in table:
                    table[name] = table[name][kept]
        setups = [replace(s, first_epoch=int(usable[: s.first_epoch].sum())) for s in self._setups]
        return Observations(
            lines.name,
            min(self._versions),
            tuple(setups),
            np.array(self._gps_s)[usable],
            np.array([stamp.power_failed for stamp in self._stamps])[usable],
            (np.cumsum(usable, dtype=np.int32) - 1)[tag // 2],
            satellite,
            values,
            flags,
        )
