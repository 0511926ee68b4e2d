"""Reads satellites' observable-specific and differential biases in the Bias-SINEX format."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kepler_support.core.constants import BANDS, DAY_S, LIGHT_SPEED_M_S
from kepler_support.core.files import FileError, FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import epoch_order, text_files
from kepler_support.formats.lines import Lines

_HERTZ = {band.system + band.digit: band.frequency_hz for band in BANDS.values()}
_TIME, _NUMBER = r"(?:\d\d){1,2}:\d{3}:\d{5}", r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
_START = re.compile(r" [ODI]SB .{6}[A-Z ][\d ]{2} [-\w ]{9} ")
# From the signals on. Years of two digits move all that follows them.
_RECORD = re.compile(
    rf"([A-Z]\d[A-Z]?) +(?:([A-Z]\d[A-Z]?) +)?({_TIME}) +({_TIME}) +(\w+) +({_NUMBER})"
    rf"((?: [-+.\dEeDd* ]*)?)"
)
_VALUE_END = 26  # columns after the start of the unit


class Bias(NamedTuple):
    """What `signal` reads too long; for a differential bias, less what `other` does."""

    satellite: str
    signal: str  # such as "C1C"
    other: str  # empty for an observable-specific bias
    start_gps_s: float
    end_gps_s: float
    value_m: float
    by_band: bool = True  # it was made with each band's own satellite antenna offset applied


class BiasFile(NamedTuple):
    biases: list[Bias]
    origin: text_files.Origin


@dataclass
class _File:
    centre: str = ""
    description: str = ""
    time_system: str = ""
    by_band: bool = False
    block: str = ""
    closed: bool = False  # its solution has ended
    records: list[tuple[int, str]] = field(default_factory=list)  # with their lines' numbers


def read_bias_files(path: FilePath, systems: str) -> tuple[list[BiasFile], list[Note]]:
    """The satellites' biases of some systems, in each of the files joined into this one."""
    files, unused = [_File()], 0
    with text_files.read_lines(path, "biases") as lines:
        for line in lines:
            file = files[-1]
            if _starts_next_file(lines, file, line):
                file = _File()
                files.append(file)
            if not _START.match(line) or file.block == "FILE/COMMENT":
                _take(lines, file, line)
                continue
            of_satellite = line[11] in systems and not line[15:24].strip()
            if line[1] == "I":
                unused += 1
            elif of_satellite and lines.ended:
                file.records.append((lines.number, line))
        if lines.cut or not all(file.closed for file in files):
            lines.note_cut("its whole records are used")
        found, notes = [], []
        for file in files:
            biases, sloped = _biases(lines, file)
            origin = text_files.Origin(file.centre).with_comment(file.description)
            found.append(BiasFile(biases, origin.with_name(lines.name)))
            if sloped:
                notes.append(Note(f"{lines.name}: the slopes of its biases are not applied"))
    if unused:
        notes.append(Note(f"{lines.name}: its ISB records ({unused}) are not applied"))
    return found, notes + lines.notes()


def _starts_next_file(lines: Lines, file: _File, line: str) -> bool:
    if file.closed and line.startswith(("%=BIA", "+FILE/REFERENCE", "+BIAS/DESC")):
        return True
    if not (file.records and line.startswith("%=BIA")):
        return False
    next_line = "".join(lines.peek(1))
    return not next_line.startswith(" ")  # or else the records go on, and the line is a stray one


def _take(lines: Lines, file: _File, line: str) -> None:
    """Read a line that is no record into `file`."""
    words = line.split()
    if line.startswith("%=BIA"):
        file.centre = "".join(words[2:3]) if len(words) > 3 else ""
        file.by_band |= file.centre == "SIM"  # the files of `write_files` are, and do not say so
    elif line.startswith(("-BIAS/SOLUTION", "%=ENDBIA")):
        file.block, file.closed = "", True
    elif re.match(r"[-+][A-Z]+/", line):
        file.block = words[0][1:] if line[0] == "+" else ""
    elif not words or line[0] in "*-" or not lines.ended:
        pass
    elif words[0] == "OUTPUT" and file.block == "FILE/REFERENCE":
        file.description = line
    elif words[0] == "TIME_SYSTEM" and len(words) > 1:
        try:
            file.time_system = text_files.time_system(lines, words[1])
        except FileError:
            raise
        except ValueError:
            lines.flaw("TIME_SYSTEM cannot be read")
    elif words[0] == "APC_MODEL" and len(words) > 1:
        file.by_band |= not "NONE".startswith(words[1].upper())
    elif file.block == "BIAS/SOLUTION" or (line[0] != " " and file.block != "FILE/COMMENT"):
        lines.stray(line)


def _biases(lines: Lines, file: _File) -> tuple[list[Bias], bool]:
    """The usable records, and whether any has a slope."""
    found, lost, sloped = [], 0, False
    for number, line in file.records:
        try:
            if not (record := _RECORD.fullmatch(line, 25)):
                raise ValueError("the record is cut or garbled")
            if line[11] + record[1][1] in _HERTZ:
                width = record.end(6) - record.start(5)
                found.append((number, _bias(line, record, file), width, bool(record[7])))
                slope = record[7].split()[1:2]
                sloped |= bool(slope and re.match(r"[-+.0]*[1-9]", slope[0]))
        except ValueError as error:
            lines.flaw(str(error), number)
            lost += 1
    widths = np.array([width for _, _, width, _ in found], int)
    usual = np.bincount(widths, minlength=1).argmax()
    biases: dict[Bias, None] = {}
    for (number, bias, width, followed), odd in zip(
        found, epoch_order.unusual(widths), strict=True
    ):
        if odd or (not followed and width < _VALUE_END and width != usual):
            lines.flaw("the value is cut or out of its columns", number)
        elif bias in biases:
            lines.flaw("the line comes twice", number)
        else:
            biases[bias] = None
    lines.refuse_if_mostly_lost(lost, len(biases))
    return list(biases), sloped


def _bias(line: str, record: re.Match[str], file: _File) -> Bias:
    signal, other, start, end, unit, value = record.groups("")[:6]
    name = text_files.satellite_name(line[11:14])
    metres = {"ns": 1e-9 * LIGHT_SPEED_M_S, "cyc": LIGHT_SPEED_M_S / _HERTZ[name[0] + signal[1]]}
    if unit not in metres:
        raise ValueError(f"the unit {unit!r} is not known; ns and cyc are")
    start_s = _time(start, -math.inf, file.time_system)
    end_s = _time(end, math.inf, file.time_system)
    if start_s > end_s or (line[1] == "D" and not other):
        raise ValueError("the record is cut or garbled")
    other = other if line[1] == "D" else ""
    value_m = text_files.number(value) * metres[unit]
    return Bias(name, signal, other, start_s, end_s, value_m, file.by_band)


@lru_cache(maxsize=1024)
def _time(word: str, unlimited: float, system: str) -> float:
    year, day, second = map(int, word.split(":"))
    if not year and not day:
        return unlimited
    if day > 367 or second > DAY_S + 1 or not (year < 100 or 1980 <= year < 9999):
        raise ValueError(f"{word} is no time")
    start_s = text_files.epoch_seconds([str(year), "1", "1", "0", "0", "0"])
    return float(
        text_files.to_gps_time(np.array([start_s + (day - 1) * DAY_S + second]), system)[0]
    )
