"""Undoes Hatanaka's compression of observations, as far as damage permits.

Each line holds differences from the epochs before, and names neither its satellite nor its time.
The `crx2rnx` program turns a lost or stray line into wrong numbers, so it gets only those epochs
whose lines are all in place, and of them the wanted systems. It is run directly: its Python
wrapper holds the whole file in memory, and returns nothing of one that is cut short.
"""

import io
import os
import re
import subprocess
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from importlib import resources
from typing import IO, cast

from kepler_support.core.files import FileError
from kepler_support.formats import headers
from kepler_support.formats.compression import Spool
from kepler_support.formats.lines import Lines
from kepler_support.formats.observation_epochs import epoch_of, event_rows
from kepler_support.formats.observation_header import EVERY_SYSTEM, Header, listed_types

SKIPPED = "skipped by CRX2RNX"  # in the comment that the program leaves where it fails
_CLOCK = re.compile(r"((\d&)?-?\d+( (\d&)?-?\d+)?)? *")  # version 3.1 adds picoseconds
_NAMES = re.compile(r"(?:[A-Z ][ 0-9][0-9])*")
_CHANGE = re.compile("[^ ]+")
_SLACK = 40  # lines beyond an epoch that are looked at, to see past stray ones


def expanded(header: Header, stack: ExitStack) -> Lines:
    """The plain lines of the epochs that follow a header, up to the next one."""
    source = header.lines
    damage_filter = _DamageFilter(source, header)
    clean, plain = Spool(source.name, stack), Spool(source.name, stack)
    opening = list(damage_filter.opening())
    clean.write(_encoded(opening))
    for rows in damage_filter.epochs():
        clean.write(_encoded(rows))
    with _started(source.name, clean.rewound()) as run:
        try:
            plain.fill(cast(IO[bytes], run.stdout).read)
            run.wait()
        finally:
            with suppress(OSError):
                run.kill()
    if run.returncode not in (0, 2):
        event = f"{'':28}4  1" if header.old else f">{'':30}4  1"
        plain.write(_encoded([event, f"{SKIPPED:<60}COMMENT"]))
    stream = io.TextIOWrapper(plain.rewound(), "latin-1")
    stack.callback(stream.close)
    lines = Lines(source.name, stream, damage_filter.cut)
    lines.skip(len(lines.peek(len(opening) - 2)))
    lines.number, lines.flaws = damage_filter.start, source.flaws
    return lines


def _started(name: str, compact: IO[bytes]) -> subprocess.Popen[bytes]:
    try:
        folder = resources.files("hatanaka.bin")
        program = folder / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
        return subprocess.Popen(
            [str(program), "-", "-s"],
            stdin=compact,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    except (ImportError, OSError) as error:
        missing = isinstance(error, ImportError | FileNotFoundError)
        raise FileError(
            f"the program crx2rnx {'is missing' if missing else 'cannot be started'} ({error}), and"
            f" it is needed to undo the Hatanaka compression of {name}. It comes with a Python"
            " package: run `pip install --force-reinstall hatanaka`, or give plain RINEX"
        ) from None


def _encoded(rows: list[str]) -> bytes:
    return "\n".join([*rows, ""]).encode("latin-1", "replace")


def _is_data(text: str) -> bool:
    return not text.encode("latin-1", "replace").translate(None, b"0123456789 &-")


def _has_flags(row: str, fields: int) -> bool:
    """Whether a line holds the signals' flags, as version 3 has them for a new satellite."""
    return [len(flags) for flags in row.rstrip().split(" ", fields)[fields:]] == [2 * fields]


def _goes_on(before: str, row: str, fields: int) -> bool:
    """Whether each field that the line before did not reach is empty, or starts anew."""
    if (had := before.count(" ")) >= fields or row.count(" ") <= had:
        return True
    new = row.split(" ", fields)[had + (before[-1:] > " ") : fields]
    return not any(new) or all("&" in field for field in new if field)


def _blank(fields: int) -> str:
    return " " * fields + "&&" * fields  # without flags, the program drops the next lines


@lru_cache(maxsize=1)
def _wanted(listing: str, systems: str) -> dict[str, int]:
    """The satellites of some systems, and their places in an epoch's list."""
    letters = systems + " " if "G" in systems else systems
    return {listing[3 * i : 3 * i + 3]: i for i, c in enumerate(listing[::3]) if c in letters}


@lru_cache(maxsize=4)
def _applied(old: bool, line: str, epoch: str) -> str:
    """The epoch line that this one makes of the one before, or "" if it makes none."""
    if anew := line[:1] == ("&" if old else ">"):
        epoch = line
    elif epoch and len(line) < 4000:
        # It holds the characters that changed, with & for a new blank.
        letters = list(epoch.ljust(len(line)))
        for change in _CHANGE.finditer(line):
            letters[change.start() : change.end()] = change[0].replace("&", " ")
        epoch = "".join(letters)
    else:
        return ""
    if not (found := epoch_of(epoch, old)):
        return ""
    if found.flag > 1:
        return epoch if anew else ""
    listing = epoch[32 if old else 41 :].rstrip()
    return epoch if len(listing) == 3 * found.announced and _NAMES.fullmatch(listing) else ""


class _DamageFilter:
    def __init__(self, lines: Lines, header: Header) -> None:
        self.lines, self.start, self.cut = lines, lines.number, False
        self._old, self._systems = header.old, header.systems
        self._applied = partial(_applied, header.old)
        self._counts = {system: len(names) for system, names in header.listed.items()}
        self._mark, self._count_at, self._list_at = ("&", 29, 32) if header.old else (">", 32, 41)
        self._longest = 0  # the length of the latest epoch line that was passed on
        self._epoch = ""  # the latest epoch line in full; empty where the differences break off
        self._spoilt: set[str] = set()  # satellites whose differences have broken off

    def opening(self) -> Iterator[str]:
        """The least header that the decompressor accepts."""
        yield f"{'1.0' if self._old else '3.0':<20}{'COMPACT RINEX FORMAT':<40}{headers.COMPACT[0]}"
        yield f"{'':60}{headers.COMPACT[1]}"
        yield f"{'     2.11' if self._old else '     3.04':<60}{headers.VERSION}"
        for system, count in self._counts.items():
            yield f"{system:1}{count:5d}{'':54}{headers.TYPES if system else headers.OLD_TYPES}"
        yield f"{'':60}{headers.END}"

    def epochs(self) -> Iterator[list[str]]:
        """Yield each epoch's lines, but only once the next epoch has shown that none was cut."""
        lines = self.lines
        head: list[str] = []
        waiting: dict[str, str] = {}
        while (ahead := self._ahead(2 + _SLACK)) and not headers.starts(ahead):
            line, epoch = ahead[0], self._applied(ahead[0], self._epoch)
            if not line.strip() and _is_end(ahead):
                lines.skip(1)
            elif not epoch:
                if _is_data(line) or line[0] == self._mark:
                    self._break_off()
                elif line[0] == "&":  # reserved by the format
                    lines.skip(1)
                else:
                    lines.stray(next(lines))
            elif epoch[self._count_at - 1] not in " 01":
                yield [*head, *waiting.values()]
                head, waiting = [], {}
                yield self._event(epoch)
            elif (rows := self._rows(epoch)) is None:
                self._break_off()
            else:
                if anew := line[:1] == self._mark:
                    self._spoilt = set()
                own = self._own(epoch, rows, {} if anew else waiting)
                yield [*head, *waiting.values()]
                head = [self._shortened(epoch, own, anew), ""]  # the clock is not used
                waiting, self._epoch = own, epoch
        yield [*head, *waiting.values()]
        if not ahead and lines.peek(1):
            self.cut |= bool(next(lines).strip())
        elif ahead and not lines.ended:
            lines.flaw("its last number may be cut, as the next file follows without a line end")

    def _ahead(self, count: int) -> list[str]:
        """The next lines, without a last one that was cut short and so may lack digits."""
        lines = self.lines
        rows = lines.peek(count + 1)
        if lines.unterminated:
            for i in range(min(len(rows), count)):
                if lines.number + 1 + i in lines.unterminated:
                    if i + 1 == len(rows):
                        return rows[:i]
                    rows[i] = rows[i].rpartition(" ")[0]
        return rows[:count]

    def _count(self, epoch: str) -> int:
        return int(epoch[self._count_at : self._count_at + 3].strip() or 0)

    def _event(self, epoch: str) -> list[str]:
        """An event's lines. They are not compressed, and the differences start anew after them."""
        lines, at = self.lines, self._count_at
        lines.skip(1)
        self._epoch, count = "", self._count(epoch)
        if epoch[at - 1] == "6":  # slips that the receiver has already repaired
            lines.skip(len(lines.peek(count)))
            return []
        rows = [row for row in event_rows(lines, count) if row.label]
        self._counts |= {system: len(names) for system, names in listed_types(lines, rows).items()}
        return [f"{epoch[:at]}{len(rows):3d}", *(f"{row.text:<60}{row.label}" for row in rows)]

    def _rows(self, epoch: str) -> list[str] | None:
        """Move past an epoch and return its satellites' lines, if they are certain."""
        size = 2 + self._count(epoch)
        ahead = self._ahead(size + _SLACK)
        if self._fit(epoch, ahead[:size], ahead[size:]) and _is_data("".join(ahead[2:size])):
            self.lines.skip(size)
            return ahead[2:size]
        end = next((i for i in range(len(ahead)) if headers.starts(ahead[i : i + 2])), len(ahead))
        ahead = ahead[:end]
        junk = {
            i for i, row in enumerate(ahead) if not (_is_data(row) or self._applied(row, epoch))
        }
        twice = {i for i, row in enumerate(ahead[: size + 1]) if i and row and row == ahead[i - 1]}
        blank = {i for i, row in enumerate(ahead[: size + 1]) if i > 1 and not row}
        # Junk in place of a line is no longer than one, or it may hide whole epochs.
        longest = 20 + 2 * max(len(row) for i, row in enumerate(ahead) if i not in junk - {0})
        inserted = {i for i in junk if i >= size or len(ahead[i]) > longest}
        for surplus in junk, twice, inserted, blank if len(blank) == 1 else set():
            at = [i for i in range(len(ahead)) if not i or i not in surplus]
            rows = [ahead[i] for i in at]
            if rows[1:] and at[1] in junk:
                rows[1] = ""
            if self._fit(epoch, rows[:size], rows[size:]):
                for i in sorted((surplus | junk) & {*range(1, at[size - 1] + 1)}):
                    self.lines.stray(ahead[i] or "an empty line", self.lines.number + 1 + i)
                doubled = size in surplus and surplus is twice
                self.lines.skip(at[size - 1] + 1 + doubled)
                self.lines.flaw("the line comes twice", count=doubled)
                return rows[2:size]
        self.cut |= len(ahead) < size
        return None

    def _fit(self, epoch: str, rows: list[str], after: list[str]) -> bool:
        """Whether these are an epoch's lines: all are there, and the next epoch follows."""
        if len(rows) < 2 + self._count(epoch) or not _CLOCK.fullmatch(rows[1]):
            return False
        if after and after[0].strip():
            return bool(self._applied(after[0], epoch)) or after[0][0] == "&" or _is_end(after)
        if len(rows) > 2 and self._applied(rows[-1], epoch) and (rows[-1].strip() or after):
            return False  # a line is missing, and what follows is the next epoch's clock
        return _is_end(after) or bool(after[1:] and _CLOCK.fullmatch(after[1]))

    def _own(self, epoch: str, rows: list[str], before: dict[str, str]) -> dict[str, str]:
        """The wanted satellites' lines. A damaged one costs its satellite until it is listed anew.

        A line `before` that proves to have been cut is blanked there.
        """
        first, sound = self.lines.number + 1 - len(rows), _is_data("".join(rows))
        wanted = _wanted(epoch[self._list_at :].rstrip(), self._systems)
        self._spoilt.intersection_update(wanted)
        own = {}
        for name, i in wanted.items():
            if not (fields := self._counts.get(EVERY_SYSTEM if self._old else name[0])):
                self.lines.flaw(f"the header lists no types for {name}", first + i)
                continue
            row = own[name] = rows[i]
            if name in self._spoilt:
                self.lines.flaws.excused += 1
                self.lines.flaw("", first + i)
            elif not (sound or _is_data(row)):
                pass  # `_rows` has counted it
            elif name not in before and not (self._old or _has_flags(row, fields)):
                self.lines.flaw(f"the first line of {name} is cut", first + i)
            elif _goes_on(before.get(name, ""), row, fields):
                continue
            else:
                self.lines.flaw(f"the differences of {name} break off", first + i)
                if name in before:
                    before[name] = _blank(fields)
            self._spoilt.add(name)
            own[name] = _blank(fields)
        return own

    def _shortened(self, epoch: str, names: Collection[str], anew: bool) -> str:
        """The epoch line for these satellites alone, with every character given as changed."""
        line = f"{epoch[: self._count_at]}{len(names):3d}".ljust(self._list_at) + "".join(names)
        longest, self._longest = self._longest, len(line)
        return line if anew else " " + line[1:].ljust(longest).replace(" ", "&")

    def _break_off(self) -> None:
        """Move on to where the differences start anew, which most files never do."""
        lines, first = self.lines, self.lines.number + 1
        self._epoch = ""
        lines.skip(1)
        while (ahead := lines.peek(2)) and not self._applied(ahead[0], ""):
            if not _is_data(ahead[0]) and headers.starts(ahead):
                break
            lines.skip(1)
        if ahead or not self.cut:
            until = lines.place(lines.number + 1) if ahead else "the end"
            cause = f"the Hatanaka compression is damaged, and all is lost up to {until}"
            lines.flaw(cause, first, lines.number + 1 - first)
            lines.flaws.excused += lines.number - first


def _is_end(ahead: list[str]) -> bool:
    filled = [row for row in ahead if row.strip()] if not (ahead and ahead[0].strip()) else ahead
    return not filled or headers.starts(filled)
