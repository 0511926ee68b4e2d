"""Turns the records of RINEX observation files into numbers, many at a time."""

import re

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.formats.observation_header import Header

FIELD = 16  # F14.3, the loss-of-lock digit, the signal strength digit
_BLANK, _ZERO = np.uint8(ord(" ")), np.uint8(ord("0"))
_NUMERIC = re.compile(r"[-+.\d\s]*")
_RIGHT_ALIGNED = re.compile(rb" *-?\d*\.\d+")


class Records:
    """Gathers records as text, and converts them column by column."""

    def __init__(self) -> None:
        self.waiting: list[tuple[int, int, str]] = []  # a tag, the line's number, the record
        self.chunks: list[dict[str, Array]] = []
        self.lost = 0

    def convert(self, header: Header) -> None:
        waiting, self.waiting = self.waiting, []
        for system in header.systems:
            if own := [entry for entry in waiting if entry[2][0] == system]:
                self._convert(header, system, own)

    def _convert(self, header: Header, system: str, entries: list[tuple[int, int, str]]) -> None:
        tags, line_numbers, records = zip(*entries, strict=True)
        if not (columns := header.columns(system)):
            cause = f"the header's SYS / # / OBS TYPES lists no types for {records[0][:3]}"
            self._lose(header, cause, line_numbers[0], len(records))
            return
        width = 3 + FIELD * len(columns)
        padded = "".join([record[:width].ljust(width) for record in records])
        grid = np.frombuffer(padded.encode("latin-1", "replace"), np.uint8).reshape(-1, width)
        bad = np.zeros(len(grid), bool)
        if grid.min() < _BLANK or grid[:, 3:].max() > ord("9"):
            bad = (grid[:, 3:] > ord("9")).any(axis=1) | (grid == 0).any(axis=1)
        if max(map(len, records)) > width:
            bad |= [not _NUMERIC.fullmatch(record, width) for record in records]
        tens, units = (grid[:, 1:3] & 15).astype(np.int32).T  # a blank counts as 0
        chunk = {
            "tag": np.array(tags, np.int32),
            "satellite": 100 * ord(system) + 10 * tens + units,
        }
        for i, (name, scale) in enumerate(columns):
            if len(name) == 3 and name[0] in "CL":
                field = np.ascontiguousarray(grid[:, 3 + FIELD * i : 2 + FIELD * (i + 1)].T)
                values, digit = _numbers(field) / scale, field[14] - _ZERO
                bad |= np.isnan(values)
                chunk[name] = np.where(values == 0, np.nan, values)
                if name[0] == "L":
                    chunk[f"flag {name}"] = np.where(digit < 10, digit, 0).astype(np.uint8)
        if bad.any():
            cause = f"the record of {records[bad.argmax()][:3]} holds what is not a usable number"
            self._lose(header, cause, line_numbers[bad.argmax()], int(bad.sum()))
            chunk = {name: column[~bad] for name, column in chunk.items()}
        self.chunks.append(chunk)

    def _lose(self, header: Header, cause: str, line: int, count: int) -> None:
        header.lines.flaw(cause, line, count)
        self.lost += count

    def column(self, name: str, absent: Array) -> Array:
        parts = [
            chunk.pop(name) if name in chunk else absent.repeat(len(chunk["tag"]))
            for chunk in self.chunks
        ]
        return np.concatenate([absent[:0], *parts])


def _numbers(field: Array) -> Array:
    """F14.3 from characters (15, N): 0 for a blank, and NaN for what is cut, shifted or garbled."""
    digits, blank = field[:14] - _ZERO, field[:14] == _BLANK
    is_digit, minus = digits < 10, field[:10] == ord("-")
    leading = blank[:10] | minus | (field[:10] == ord("+"))
    sound = (field[10] == ord(".")) & is_digit[11:].all(axis=0)
    sound &= (leading | is_digit[:10]).all(axis=0) & (blank[:9] | ~leading[1:]).all(axis=0)
    thousandths = np.zeros(field.shape[1])
    for place in np.delete(digits * is_digit, 10, axis=0):
        thousandths *= 10
        thousandths += place
    values = np.where(minus.any(axis=0), -thousandths, thousandths) / 1000
    odd = ~sound & ~blank.all(axis=0)
    if odd.any():
        zero = (blank | (digits == 0) | (field[:14] == ord("."))).all(axis=0)
        values[odd & ~zero] = np.nan
        # A program may write other decimals throughout. A shift would put any digit in the flag.
        if odd.sum() > max(20, 9 * sound.sum()) and field[14].max() < ord("8"):
            words = (word.tobytes() for word in field[:14, odd].T)
            values[odd] = [float(w) if _RIGHT_ALIGNED.fullmatch(w) else np.nan for w in words]
    return values
