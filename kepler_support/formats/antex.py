"""Reads antenna calibrations in the ANTEX format, up to version 1.4."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from kepler_support.core.constants import Array
from kepler_support.core.files import FilePath
from kepler_support.core.notes import Note
from kepler_support.formats import text_files
from kepler_support.formats.lines import Lines
from kepler_support.models.antennas import Pattern

_LABEL = re.compile(
    r"(ANTEX VERSION / SYST|PCV TYPE / REFANT|END OF HEADER|TYPE / SERIAL NO|METH / BY / # / DATE"
    r"|(?:START|END) OF (?:ANTENNA|FREQUENCY|FREQ RMS)|DAZI|ZEN1 / ZEN2 / DZEN|# OF FREQUENCIES"
    r"|VALID FROM|VALID UNTIL|SINEX CODE|COMMENT|NORTH / EAST / UP)\s*$"
)
_LATER_VERSION = re.compile(r" *([2-9]\.\d+) .{40,}ANTEX VERSION(?: / SYST)?\s*$")
_OPENINGS = ("START OF ANTENNA", "ANTEX VERSION / SYST")
_NUMERIC = str.maketrans("", "", "-+.0123456789 \t")


@dataclass
class Antenna:
    """A satellite's has the satellite's name, such as "E01", for its serial number."""

    kind: str  # 16 characters of type and 4 of radome, or a satellite's block
    serial: str
    valid_gps_s: list[float] = field(default_factory=lambda: [-math.inf, math.inf])
    patterns: dict[str, Pattern] = field(default_factory=dict)  # by frequency, such as "E01"
    model: str = ""  # such as "igs20"


def read_antex(
    path: FilePath, wanted: Callable[[Antenna], bool]
) -> tuple[list[Antenna], list[Note]]:
    """The antennas whose type and serial number are `wanted`. The rest is skipped, for speed."""
    files: list[list[tuple[int, Antenna]]] = [[]]  # those that were joined; with line numbers
    lost, inside = 0, ""  # an antenna that is "opened", "unwanted" or "damaged"
    with text_files.read_lines(path, "antennas") as lines:
        for line in lines:
            if later := _LATER_VERSION.match(line):
                raise lines.error(
                    f"ANTEX {later[1]} is not read; give a file in ANTEX 1.4, such as igs20.atx"
                )
            label, content = _labelled(line)
            if label == "TYPE / SERIAL NO":
                antenna, inside, number = _named(content), "unwanted", lines.number
                if wanted(antenna):
                    try:
                        if _fill(lines, antenna):
                            files[-1].append((number, antenna))
                            inside = ""
                    except (ValueError, IndexError, OverflowError) as error:
                        name = " ".join(content[:40].split())
                        lines.flaw(f"the antenna {name} is left out, as {error}")
                        lost, inside = lost + 1, "damaged"
            elif label == "PCV TYPE / REFANT" and content.strip()[:1] == "R":
                raise lines.error("the calibrations are relative; absolute ones are needed")
            elif label in ("ANTEX VERSION / SYST", "END OF HEADER"):
                files.append([])
                inside = ""
            elif label in ("START OF ANTENNA", "END OF ANTENNA"):
                inside = "opened" if label.startswith("START") else ""
            elif (
                inside == "unwanted"
                or label in ("COMMENT", "PCV TYPE / REFANT")
                or (inside == "damaged" and (label or _is_row(line)))
            ):
                pass
            elif label:
                lines.flaw("an antenna has no TYPE / SERIAL NO")
                lost, inside = lost + 1, "damaged"
            elif lines.ended or not inside:
                lines.stray(line)
            if inside == "unwanted":
                lines.take_while(lambda line: "ANTE" not in line and "TYPE" not in line)
        if inside in ("opened", "unwanted") or lines.cut:
            lines.note_cut("its whole antennas are used")
        found = [antenna for file in files for antenna in _dated(lines, file)]
        lines.refuse_if_mostly_lost(lost, len(found))
    return found, lines.notes()


def _labelled(line: str) -> tuple[str, str]:
    if line[60:67] == "COMMENT":
        return "COMMENT", line[:60]
    if line[-1:].isdigit():  # a row of variations, as most lines are
        return "", line
    found = _LABEL.search(line.upper(), max(len(line.rstrip()) - 20, 0))
    return (found[1], line[: found.start()]) if found else ("", line)


def _is_row(line: str) -> bool:
    return "." in line and line.translate(_NUMERIC) in ("", "NOAZI")


def _named(content: str) -> Antenna:
    content = content.lstrip() if content[:4].strip() else content
    return Antenna(content[:20].upper(), content[20:40].strip())


def _dated(lines: Lines, file: list[tuple[int, Antenna]]) -> list[Antenna]:
    """The antennas without those that lost a date, and so would hide another of the same name."""
    starts_s: dict[str, set[float]] = {}
    for _, antenna in file:
        if re.fullmatch(r"[A-Z]\d\d", antenna.serial):
            starts_s.setdefault(antenna.serial, set()).add(antenna.valid_gps_s[0])
    latest_s = {name: max(own) for name, own in starts_s.items()}
    kept = []
    for number, antenna in file:
        start_s, end_s = antenna.valid_gps_s
        if start_s < latest_s.get(antenna.serial, -math.inf) and math.isinf(end_s - start_s):
            lines.flaw(f"an antenna of {antenna.serial} is left out, as it lacks a date", number)
        else:
            kept.append(antenna)
    return kept


def _fill(lines: Lines, antenna: Antenna) -> bool:
    """Read an antenna's entry; False if the file ends first. A ValueError says what is damaged."""
    angles_deg, frequency, before, in_errors = np.zeros(0), "", "", False
    offset_mm: list[float] = []
    rows: list[str] = []
    while ahead := lines.peek(1):
        label, content = _labelled(line := ahead[0])
        if label in _OPENINGS or (before and label == "TYPE / SERIAL NO"):
            raise ValueError("it has no END OF ANTENNA")
        if label == "END OF ANTENNA" and frequency:
            raise ValueError(f"the calibration of {frequency} has no end")
        lines.skip(1)
        if label != "END OF ANTENNA" and not lines.ended:
            break
        twice, before = line == before or label == "TYPE / SERIAL NO", line
        if label == "COMMENT" or not line.strip():
            continue
        if twice:
            lines.flaw("the line comes twice")
        elif label == "END OF ANTENNA":
            return True
        elif label.endswith("FREQ RMS"):
            in_errors = label.startswith("START")
        elif label == "START OF FREQUENCY":
            if frequency or text_files.satellite_name(content.strip().rjust(3)) in antenna.patterns:
                raise ValueError("its frequencies are out of order")
            frequency, offset_mm, rows = text_files.satellite_name(content.strip().rjust(3)), [], []
            in_errors = False
        elif label == "END OF FREQUENCY":
            code = content.strip()
            named = text_files.satellite_name(code.rjust(3)) if code else frequency
            if not offset_mm or named != frequency:
                raise ValueError(f"the calibration of {named} is incomplete")
            antenna.patterns[frequency] = _pattern(offset_mm, angles_deg, rows)
            frequency, offset_mm = "", []
        elif in_errors or label in ("DAZI", "METH / BY / # / DATE", "# OF FREQUENCIES"):
            continue  # the rows name their azimuths, and some entries announce more than they have
        elif label == "ZEN1 / ZEN2 / DZEN":
            first, last, step = _three(content)
            if not (step >= 0.1 and 0 <= first < last <= 180):
                raise ValueError("its zenith angles make no grid")
            angles_deg = first + step * np.arange(round((last - first) / step) + 1)
        elif label in ("VALID FROM", "VALID UNTIL"):
            if len(fields := content.split()) != 6 or len(fields[0]) != 4:
                raise ValueError(f"{label} is no date")
            antenna.valid_gps_s[label == "VALID UNTIL"] = text_files.epoch_seconds(fields)
        elif label == "SINEX CODE":
            antenna.model = text_files.antenna_model(content)
        elif frequency and label == "NORTH / EAST / UP" and not offset_mm:
            offset_mm = _three(content)
        elif label:
            raise ValueError(f"{label} is out of place")
        elif frequency and _is_row(line):
            rows.append(line.rstrip())
        else:
            lines.stray(line)  # if it took the place of a line, that is missed later
    return False


def _three(content: str) -> list[float]:
    words = re.findall(r"[-+]?[^-+\s]+", content)
    if len(words) != 3 or re.search(r"[^-+.\d\s]", content):
        raise ValueError(f"{content.strip()!a} are not three numbers")
    return [text_files.number(word) for word in words]


def _pattern(offset_mm: list[float], angles_deg: Array, rows: list[str]) -> Pattern:
    if not rows or not rows[0].lstrip().startswith("NOAZI"):
        raise ValueError("a frequency has no NOAZI row")
    grid, width = [], 8 + 8 * len(angles_deg)
    in_columns = any(len(row) == width for row in rows)
    for row in [rows[0].replace("NOAZI", "  0.0", 1), *rows[1:]]:
        words = row.replace("-", " -").split()
        if not len(words) == row.count(".") == 1 + len(angles_deg) > 2:
            raise ValueError(f"a row has no {len(angles_deg)} variations for its zenith angles")
        if len(row) != width and (in_columns or text_files.ends_cut(words)):
            raise ValueError("a row of variations is cut or shifted")
        grid.append(words)
    table = np.array(grid, float)
    if (
        len(rows) > 1
        and np.abs(table[1:, 0] - np.linspace(0, 360, max(len(rows) - 1, 2))).max() > 0.1
    ):
        raise ValueError("its azimuths do not run from 0 to 360 degrees")
    grid_m = table[:, 1:] / 1000
    by_azimuth_m = grid_m[1:] if len(rows) > 1 else None
    return Pattern(np.array(offset_mm) / 1000, np.radians(angles_deg), grid_m[0], by_azimuth_m)
