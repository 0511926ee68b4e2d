"""A text file's lines, and the tally of those that had to be left out."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import IO

from kepler_support.core.files import FileError
from kepler_support.core.notes import Note

_CHUNK = 2**18
_MAX_LINE = 10_000
_MARKS = ("\xef\xbb\xbf", "\ufeff", "\x1a")  # of byte order, and of a file's end under DOS
# The first line of a file, which `cat` glues to the last of one that lacks its final line end
_OPENING_WORDS = {"V": re.compile("EX VERS"), "%": re.compile("%=B"), "#": re.compile("#[a-d][PV]")}
_OPENING = re.compile(
    r"(?=[ \d.]{9} {11}[A-Z].{39}RINEX VERSION)|(?=3\.\d\d {17}C.{43}RINEX VERSION)"
    r"|(?=\d\.\d {17}.{40}CRINEX VERS)|(?=[ \d.]{8} {12}.{40}ANTEX VERSION)"
    r"|%=BIA \d|#[a-d][PV]\d{4} "
)


@dataclass
class Flaws:
    count: int = 0  # of lines
    excused: int = 0  # those of them that are lost only through damage to another
    first: tuple[int, str] = (0, "")  # the line's number, and the cause
    cut: tuple[int, str] | None = None  # where the file breaks off, and what is kept


class Lines:
    """Lines without their ends. Each byte is one column, whatever the encoding.

    A line that is overlong or holds NULs comes as nothing but NULs, which no format accepts.
    """

    def __init__(self, name: str, stream: IO[str], cut: bool) -> None:
        self.name, self._stream = name, stream
        self.cut = cut  # the packing ended early
        self.flaws = Flaws()
        self.number = 0  # of the latest line
        self.joins: list[int] = []  # the lines to which another file was glued
        self.unterminated: set[int] = set()  # those, and a last line without its end
        self._lines: list[str] = []
        self._at, self._rest = 0, ""  # the next of `_lines`; the start of the line after them

    @property
    def ended(self) -> bool:
        """Whether the latest line had its line end."""
        return self.number not in self.unterminated

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        if self._at == len(self._lines) and not self._read():
            raise StopIteration
        self.number += 1
        self._at += 1
        return self._lines[self._at - 1]

    def peek(self, count: int) -> list[str]:
        """The next lines, or as many as are left, without moving on."""
        while self._at + count > len(self._lines) and self._read():
            pass
        return self._lines[self._at : self._at + count]

    def skip(self, count: int) -> None:
        """Move on by lines that `peek` has shown."""
        self.number += count
        self._at += count

    def batches(self) -> Iterator[list[str]]:
        """The rest, many lines at a time."""
        while batch := self.peek(4096):
            self.skip(len(batch))
            yield batch

    def take_while(self, fits: Callable[[str], object]) -> list[str]:
        """Move on up to the first line that does not fit, or lacks its line end."""
        taken: list[str] = []
        while found := list(takewhile(fits, self.peek(128))):
            numbers = range(self.number + 1, self.number + 1 + len(found))
            if self.unterminated and (unterminated := self.unterminated.intersection(numbers)):
                del found[min(unterminated) - numbers[0] :]
            self.skip(len(found))
            taken += found
            if len(found) < 128:
                break
        return taken

    def _read(self) -> bool:
        found: list[str] = []
        more = whole = ""
        while not found and (more := self._stream.read(_CHUNK)):
            whole = self._rest[:_MAX_LINE] + more
            for mark in _MARKS:
                whole = whole.replace(mark, "") if mark[0] in whole else whole
            *found, self._rest = whole.split("\n")
        if not found and self._rest:
            found, whole, self._rest = [self._rest], self._rest, ""
        if not found:
            return False
        self._lines, self._at = self._lines[self._at :], 0
        if "\0" in whole or max(map(len, found)) >= _MAX_LINE:
            found = [_nuls_if_unreadable(line) for line in found]
        if any(sign in whole and words.search(whole) for sign, words in _OPENING_WORDS.items()):
            self._split_joined_files(found)
        else:
            self._lines += found
        if not more:
            self.unterminated.add(self.number + len(self._lines))
        return True

    def _split_joined_files(self, found: list[str]) -> None:
        for line in found:
            likely = "VERS" in line or "#" in line or "%" in line
            if likely and (opening := _OPENING.search(line)) and line[: opening.start()].strip():
                self._lines += [line[: opening.start()], line[opening.start() :]]
                self.joins.append(self.number + len(self._lines) - 1)
                self.unterminated.add(self.joins[-1])
            else:
                self._lines.append(line)

    def place(self, line: int) -> str:
        """The number that an editor shows."""
        return f"line {line - bisect_left(self.joins, line)}"

    def error(self, cause: str, line: int | None = None) -> FileError:
        return FileError(f"{self.name}, {self.place(line or self.number)}: {cause}")

    def flaw(self, cause: str, line: int | None = None, count: int = 1) -> None:
        line = line or self.number
        if count and (not self.flaws.count or line < self.flaws.first[0]):
            self.flaws.first = line, cause
        self.flaws.count += count

    def stray(self, text: str, line: int | None = None) -> None:
        if text.strip():
            shown = "NULs or an overlong line" if text[0] == "\0" else ascii(text.strip()[:30])
            self.flaw(f"{shown} does not belong there", line)

    def note_cut(self, kept: str) -> None:
        self.flaws.cut = self.flaws.cut or (self.number, kept)

    def damage(self) -> str:
        count, (line, cause) = self.flaws.count, self.flaws.first
        if count == 1:
            return f"1 damaged or stray line, at {self.place(line)}: {cause}"
        return f"{count} damaged or stray lines, the first at {self.place(line)}: {cause}"

    def notes(self) -> list[Note]:
        """Where the file breaks off, and which lines were left out."""
        notes = []
        if self.flaws.cut:
            line, kept = self.flaws.cut
            notes.append(Note(f"{self.name} is cut short at {self.place(line)}; {kept}"))
        if self.flaws.count:
            notes.append(Note(f"{self.name} has {self.damage()}; the rest is used"))
        return notes

    def refuse_if_mostly_lost(self, lost: int, kept: int) -> None:
        """Refuse the file if most of its lines or records are lost, and not just one or two."""
        if lost > max(kept, 2):
            raise FileError(f"{self.name} is mostly damaged; get it again. It has {self.damage()}")

    def nothing_whole(self, what: str) -> FileError:
        return self.error(
            f"the file holds no whole {what}; get it again"
            + (f". It has {self.damage()}" if self.flaws.count else "")
        )


def _nuls_if_unreadable(line: str) -> str:
    padded = len(line) <= 85 and line[60:63].strip("# ").isalpha()  # as some receivers' headers are
    if len(line) >= _MAX_LINE or ("\0" in line and not padded):
        return "\0" * min(len(line), _MAX_LINE)
    return line
