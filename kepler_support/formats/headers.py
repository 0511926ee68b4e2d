"""Finds the labelled lines of RINEX and ANTEX headers, in their columns or out of them."""

import re
from collections.abc import Callable
from typing import NamedTuple

from kepler_support.formats.lines import Lines

VERSION, END = "RINEX VERSION / TYPE", "END OF HEADER"
TYPES, OLD_TYPES = "SYS / # / OBS TYPES", "# / TYPES OF OBSERV"
COMPACT = ("CRINEX VERS   / TYPE", "CRINEX PROG / DATE")
SCALES = ("SYS / SCALE FACTOR", "OBS SCALE FACTOR")
_DECISIVE = {VERSION, TYPES, OLD_TYPES, *COMPACT, *SCALES}  # they say how to read what follows
_USED = (
    *sorted(_DECISIVE), END, "COMMENT", "MARKER NAME", "REC # / TYPE / VERS", "ANT # / TYPE",
    "ANTENNA: DELTA H/E/N", "ANTENNA: ZERODIR AZI", "TIME OF FIRST OBS", "TIME OF LAST OBS",
    "SYS / PCVS APPLIED", "SYS / DCBS APPLIED", "TIME SYSTEM ID", "ANALYSIS CENTER",
)  # fmt: skip
_OTHER = re.compile(r".{54}.{0,12}?[A-Z#][A-Z \d#/:]{2}[-A-Z\d #/:.,()]{3,20}$")
_SHORT = re.compile(r".{54,66}(?<![A-Z])DOI$|.{60}DOI$")  # the one label too short for `_OTHER`
_LETTERS = re.compile("[A-Z]{3}")


class Row(NamedTuple):
    label: str
    text: str  # what stands before the label
    number: int


def labelled(line: str) -> tuple[str, str]:
    """A line's label, empty if it has none, and the text before it."""
    line = line.rstrip()
    if not _LETTERS.search(capitals := line.upper()) or len(line) > 100:
        return "", line
    for label in _USED:
        if capitals.startswith(label, 60):
            return label, line[:60]
    for label in _USED:
        if capitals.endswith(label):
            return label, line[: -len(label)]
    if _SHORT.match(line):
        return "DOI", line.removesuffix("DOI")
    if _OTHER.match(capitals) and _LETTERS.search(line, 58):
        return capitals[60:].strip(), line[:60]
    return "", line


def starts(ahead: list[str]) -> bool:
    """Whether header lines start with the first of these lines, which is no mere stray one."""
    label = labelled(ahead[0])[0] if ahead else ""
    return label in _DECISIVE or bool(label and ahead[1:] and labelled(ahead[1])[0])


def read(lines: Lines, is_data: Callable[[str], object]) -> list[Row]:
    """The rows up to and with END OF HEADER, or up to the data if that line is lost."""
    rows: list[Row] = []
    while ahead := lines.peek(1):
        label, text = labelled(ahead[0])
        if not label and is_data(text):
            lines.flaw("header lines are not closed by END OF HEADER", lines.number + 1)
            break
        lines.skip(1)
        if not label:
            lines.stray(text)
        elif label in _DECISIVE and rows and rows[-1][:2] == (label, text):
            lines.flaw("the line comes twice")
        else:
            rows.append(Row(label, text, lines.number))
        if label == END:
            break
    return rows
