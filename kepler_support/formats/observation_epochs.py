"""Finds the epochs of RINEX observation files, and the records that belong to each."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from kepler_support.formats import epoch_order, headers, text_files
from kepler_support.formats.lines import Lines
from kepler_support.formats.observation_records import FIELD

_EPOCH = re.compile(r">([ \d.]{29}) ([0-6 ])([ \d]{0,3})(?![^-\s\d.A-Z])")
_OLD_EPOCH = re.compile(
    r"[ &]((?:[ \d]\d ){4}[ \d]{5}\.[ \d]{8}| {26}(?= [2-5])) ([0-6 ])([ \d]{0,3})(?![^\s\dA-Z])"
)
_NAME = re.compile(r"[A-Z][ \d]\d")
_OLD_ROW = re.compile(r"[-+.\d ]*")
_LONGEST_EPOCH = 10_000  # lines


class Epoch(NamedTuple):
    flag: int
    announced: int  # the number of satellites, or of an event's lines
    seconds: float  # NaN for an event

    @property
    def is_event(self) -> bool:
        return 2 <= self.flag <= 5


class Block(NamedTuple):
    """An epoch's records, as RINEX 3 writes them."""

    records: list[str]
    numbers: Sequence[int]  # of their lines
    sure: int  # how many; the rest are in doubt, as in `epoch_order.own_records`


@lru_cache(maxsize=4)
def epoch_of(line: str, old: bool) -> Epoch | None:
    if not (found := (_OLD_EPOCH if old else _EPOCH).match(line)):
        return None
    try:
        flag, count = int(found[2].strip() or 0), int(found[3].strip() or 0)
        if 2 <= flag <= 5:
            return Epoch(flag, count, math.nan)
        fields = found[1].split()
        return Epoch(flag, count, text_files.epoch_seconds(fields)) if len(fields) == 6 else None
    except (ValueError, OverflowError):
        return None


def is_epoch(line: str) -> bool:
    return bool(epoch_of(line, False) or epoch_of(line, True))


def event_rows(lines: Lines, count: int) -> list[headers.Row]:
    rows: list[headers.Row] = []
    for line in lines.peek(count):
        label, content = headers.labelled(line)
        if not label and is_epoch(line):
            lines.flaw(f"an event has fewer than its {count} lines")
            break
        lines.skip(1)
        if not label:
            lines.stray(line)
        rows.append(headers.Row(label, content, lines.number))
    return rows


class Blocks:
    """Reads what follows an epoch line. None stands for an epoch that the file's end cuts."""

    def __init__(self, lines: Lines) -> None:
        self.lines, self.cut = lines, False
        self._names: set[str] = set()  # those that have proved to be satellites'
        self._before: list[str] = []

    def _rows(self, expected: int, old: bool) -> tuple[list[str], bool]:
        """The lines up to the next epoch, and whether the file ends with them."""
        rows: list[str] = []
        while (ahead := self.lines.peek(2)) and not headers.starts(ahead):
            if epoch_of(ahead[0], old) or len(rows) > _LONGEST_EPOCH:
                return rows, False
            rows.append(next(self.lines))
        if len(rows) > expected and not self.lines.ended and len(rows[-1]) < 35:
            self.cut |= bool(rows.pop().strip())  # the start of one more epoch
        return rows, True

    def _whole(self, block: Block) -> Block:
        self._before = block.records or self._before
        return block

    def new(self, count: int) -> Block | None:
        lines, first = self.lines, self.lines.number + 1
        *rows, after = lines.peek(count + 1) or [""]
        names = {row[:3] for row in rows}
        if not names <= self._names:
            self._names.update(filter(_NAME.fullmatch, names))
        if len(names) == count and after[:1] == ">" and names <= self._names:
            lines.skip(count)
            return self._whole(Block(rows, range(first, first + count), count))

        rows, last = self._rows(count, old=False)
        is_open = len(rows) == count and first + count - 1 in lines.unterminated
        short = sum(bool(row.strip()) for row in rows) < count
        if last and (short or (is_open and not self._looks_whole(rows[-1]))):
            return None
        named = [row[:3].replace(" ", "0") if _NAME.match(row) else "" for row in rows]
        sure, doubtful = epoch_order.own_records(lines, first, rows, named, count)
        kept = sure + doubtful
        return self._whole(Block([rows[i] for i in kept], [first + i for i in kept], len(sure)))

    def old(self, line: str, count: int, types: int) -> Block | None:
        """Read a RINEX 2 epoch. Its records name no satellites, so each line must be in place."""
        lines, start = self.lines, self.lines.number
        more, each = max(count - 1, 0) // 12, math.ceil(types / 5)
        expected = more + count * each
        *rows, after = lines.peek(expected + 1) or [""]
        last, sound = False, len(rows) == expected and bool(_OLD_EPOCH.match(after))
        if sound and not any(map(_OLD_EPOCH.match, rows)):
            lines.skip(expected)
        else:
            rows, last = self._rows(expected, old=True)
        found, is_open = len(rows), last and start + len(rows) in lines.unterminated
        if found > expected:
            rows = self._without_surplus(rows, start + 1, more, expected)
        if last and found <= expected - each:
            return None
        names = "".join(row[32:68].ljust(36) for row in [line, *rows[:more]])
        data = "%-80.80s" * len(rows[more:expected]) % tuple(rows[more:expected])
        records = [
            _old_name(names[3 * i : 3 * i + 3]) + data[80 * each * i : 80 * each * (i + 1)]
            for i in range(count)
        ]
        if last and (found < expected or (is_open and found == expected and count)):
            if not (self._looks_whole(records[-1]) and self._same_blank_lines(records, each)):
                return None
        elif len(rows) != expected:
            # Blank lines after the epoch do no harm, but a line too many within it looks the same
            # if the last record ends with a blank one. The epoch before must speak against that.
            harmless = len(rows) > expected and not "".join(rows[expected:]).strip()
            if harmless and count:
                known = records[-1][:3] in {record[:3] for record in self._before}
                full = all(map(str.strip, rows[:expected])) and (each == 1 or not self._before)
                harmless = (last or known or full) and self._same_blank_lines(records, each)
            if not harmless:
                cause = f"an epoch of {expected} lines has {found}"
                lines.flaw(cause, start, 1 + len(rows))
                return Block([], [], 0)
        numbers = range(start + more + 1, start + expected + 1, each)
        sure = data.find("\0") // (80 * each) if "\0" in data else count
        return self._whole(self._named(Block(records, numbers, sure), start))

    def _named(self, block: Block, line: int) -> Block:
        names = [record[:3] for record in block.records]
        if len(distinct := set(names)) == len(names) and "???" not in distinct:
            return block
        # A character too many or too few shifts the later names, and may show only one name late.
        end = names.index("???") - 1 if "???" in distinct else len(names)
        kept = [i for i in range(end) if names.count(names[i]) == 1]
        self.lines.flaw("the list of satellites is damaged", line, len(names) - len(kept))
        sure = sum(i < block.sure for i in kept)
        return Block([block.records[i] for i in kept], [block.numbers[i] for i in kept], sure)

    def _without_surplus(self, rows: list[str], first: int, more: int, expected: int) -> list[str]:
        """The epoch's own rows if it is clear which they are, or else all."""
        fits = [bool(_OLD_ROW.fullmatch(row)) for row in rows]
        listing = [row[:32].isspace() and bool(_NAME.match(row, 32)) for row in rows]
        kept = [
            i
            for i, row in enumerate(rows)
            if (fits[i] or listing[i]) and not (i and row.strip() and row == rows[i - 1])
        ]
        # The next epoch's line is damaged, or is lost from before as many rows again.
        next_lost = kept[:expected] == list(range(expected)) and not any(listing[more:expected])
        next_lost &= not fits[expected] or len(rows) == 2 * expected
        if next_lost:
            kept = kept[:expected]
        elif len(kept) < expected or "".join(rows[i] for i in kept[expected:]).strip():
            return rows
        for i in sorted({*range(len(rows))} - {*kept}):
            self.lines.stray(rows[i], first + i)
        return [rows[i] for i in kept]

    def _same_blank_lines(self, records: list[str], each: int) -> bool:
        def blanks(record: str) -> list[bool]:
            return [not record[3 + 80 * i : 83 + 80 * i].strip() for i in range(each)]

        earlier = {record[:3]: record for record in self._before}
        return all(blanks(r) == blanks(earlier.get(r[:3], r)) for r in records)

    def _looks_whole(self, record: str) -> bool:
        """Whether a file's last record, which lacks its line end or its blank lines, is complete.

        It must end with a field, and reach as far as the same satellite's record before it.
        """
        size = len(record.rstrip())
        earlier = next((row.rstrip() for row in self._before if row[:3] == record[:3]), "")
        return size > 3 and (size - 3) % FIELD in (0, 14, 15) and size >= len(earlier) - 2


@lru_cache(maxsize=1024)
def _old_name(word: str) -> str:
    try:
        return text_files.satellite_name(word)
    except ValueError:
        return "???"
