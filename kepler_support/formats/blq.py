"""Reads ocean loading coefficients in the BLQ format, of one site or a catalogue."""

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.core.files import FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import text_files
from kepler_support.formats.lines import Lines

_PLACE = re.compile(r"lon/lat:\s*([-+]?\d+\.?\d*)\s+([-+]?\d+(?:\.\d{4,}|\.?\d*(?=\s)))")
_CENTRE_OF_MASS = re.compile(r"(?i)[\s$]*CMC\s*:\s*(YES|NO)\b")
_ROW = re.compile(r"(?a)(?:\s*+[-+]?+(?:\d++\.?+\d*+|\.\d++)(?!\S)){11}\s*+")
_NAME = re.compile(r"  [A-Za-z].{0,80}|\s*(?![-+.\d\s]*\.)\w[ -~]{0,24}\s*")

_LARGEST = np.repeat([0.999, 360.0], 3)[:, None]  # amplitudes (m) and phases (°)


@dataclass(frozen=True)
class Site:
    name: str  # empty in a file of nothing but numbers
    place_deg: tuple[float, float] | None  # longitude and latitude
    table: Array  # (6, 11): amplitudes (m), then phases (°), up, west and south, of eleven tides
    with_geocentre: bool  # "CMC: YES": the table includes the motion of the centre of mass


def read_blq(path: FilePath) -> tuple[list[Site], list[Note]]:
    sites: list[Site] = []
    name, place, lost = "", None, 0
    with_geocentre = False  # each header of a catalogue speaks for the sites after it
    rows: list[tuple[int, str]] = []  # with their lines' numbers
    with text_files.read_lines(path, "loading") as lines:
        for line in chain(lines, ["$$"]):
            if _ROW.fullmatch(numbers := line.partition("$$")[0]):
                rows.append((lines.number, numbers))
                continue
            is_comment = line.lstrip().startswith("$")
            if not (is_comment or _NAME.fullmatch(line)):
                lines.stray(line)
                continue
            found = _PLACE.search(line) if is_comment else None
            if is_comment and not found and 0 < len(rows) < 6 and lines.peek(1):
                continue
            if rows:
                tables = _tables(lines, rows, name)
                sites += [Site(name, place, table, with_geocentre) for table in tables[:1]]
                sites += [Site("", None, table, with_geocentre) for table in tables[1:]]
                if not tables:
                    lost += 1
                name, place, rows = "", None, []
            if found:
                place = float(found[1]), float(found[2])
            elif not is_comment:
                if name:
                    lines.flaw(f"{name!a} has no table")
                name, place = line.split()[0], None
            elif flag := _CENTRE_OF_MASS.match(line):
                with_geocentre = flag[1].upper() == "YES"
            elif re.search(r"lon/lat:.*\d", line):
                lines.flaw("the place cannot be read")
        if not sites:
            raise lines.nothing_whole("table of six rows and eleven tides")
        lines.refuse_if_mostly_lost(lost, len(sites))
    return sites, lines.notes()


def _tables(lines: Lines, rows: list[tuple[int, str]], name: str) -> list[Array]:
    """The tables in a run of rows: one, unless the file has nothing but numbers."""
    words = [row.split() for _, row in rows]
    # Where five rows keep to columns, the sixth has lost or gained a character.
    spans = sorted(row.rfind(".") - row.find(".") for _, row in rows)
    shifted = len(spans) == 6 and spans.count(spans[2]) == 5
    if len(words) == 7:
        words = [row for i, row in enumerate(words) if not i or row != words[i - 1]]
        if len(words) == 6:
            lines.flaw("a row comes twice", rows[0][0])
    if not (len(words) % 6 or shifted or any(map(text_files.ends_cut, words))):
        tables = np.array(words, float).reshape(-1, 6, 11)
        if (np.abs(tables) <= _LARGEST).all():
            return list(tables)
    lines.flaw(f"the table of {name or 'a site'} is not whole", rows[0][0])
    return []
