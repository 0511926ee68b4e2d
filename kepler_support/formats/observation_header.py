"""What the header lines of a RINEX observation file say, at its top or in an event."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field

from kepler_support.formats import headers, text_files
from kepler_support.formats.lines import Lines

# RINEX 2 does not name the tracking mode. These are GPS's usual ones; all others count as X.
_GPS_TYPES = {"C1": "C1C", "P1": "C1W", "L1": "L1C", "P2": "C2W", "L2": "L2W"}
# RINEX 2.12 has letters for the civil signals C/A, L1C and L2C, which leaves the digits to P(Y).
_GPS_LETTERS = {"A": "1C", "B": "1X", "C": "2X", "1": "1W", "2": "2W"}
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([EeDd][-+]\d+)?")
_TYPE = re.compile(r"[A-Z]\d[A-Za-z]?|[CLDS][A-D]")
EVERY_SYSTEM = ""  # RINEX 2 has one list of types


@dataclass
class Station:
    marker: str = ""
    antenna: str = ""  # 16 characters of type, 4 of radome
    serial: str = ""
    eccentricity_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    has_height: bool = False  # the header gives the eccentricity, be it zero
    receiver: str = ""  # its type
    antenna_given: bool = False  # by the user, in place of the header's
    marker_number: str = ""
    receiver_serial: str = ""
    approximate_m: tuple[float, ...] = ()  # ECEF, if the header has it

    @property
    def mount(self) -> tuple[object, ...]:
        """Equal for two stations whose antenna has the same type and stands alike."""
        words = self.antenna.upper().split()
        return [word for word in words if word != "NONE"], self.eccentricity_enu_m, self.has_height

    @property
    def antenna_and_height(self) -> tuple[str, float | None]:
        """As they are reported."""
        height_m = self.eccentricity_enu_m[2] if self.has_height else None
        return " ".join(self.antenna.split()), height_m


@dataclass
class Header:
    lines: Lines
    systems: str
    remarks: dict[str, None]  # in order, and each once
    station: Station = field(default_factory=Station)
    stated_version: float = 0.0
    compact: bool = False
    listed: dict[str, list[str]] = field(default_factory=dict)  # by system, as the file spells them
    scales: dict[tuple[str, str], int] = field(default_factory=dict)  # the type "" stands for all
    time_system: str = ""
    first_s: float = math.inf
    last_s: float = -math.inf
    _scaling: tuple[str, int] = ("", 1)  # the system and factor of a list that goes on

    @property
    def old(self) -> bool:
        return EVERY_SYSTEM in self.listed

    @property
    def version(self) -> float:
        agrees = self.stated_version and (self.stated_version < 3) == self.old
        return self.stated_version if agrees else 2.11 if self.old else 3.04

    def columns(self, system: str) -> list[tuple[str, int]]:
        """Each field's type as RINEX 3 names it, or "", and the factor that it is scaled by."""
        key = EVERY_SYSTEM if self.old else system
        names, common = self.listed.get(key, []), self.scales.get((key, ""), 1)
        return [(_modern(system, n, names), self.scales.get((key, n), common)) for n in names]

    def take(self, rows: list[headers.Row]) -> None:
        self.listed |= listed_types(self.lines, rows)
        for row in rows:
            try:
                self._take(row.label, row.text)
            except ValueError:
                self.lines.flaw(f"{row.label} cannot be read", row.number)
            if row.label == headers.VERSION and not 2 <= (self.stated_version or 2) < 5:
                cause = f"RINEX version {self.stated_version:g} is not known; 2, 3 and 4 are"
                raise self.lines.error(cause, row.number)

    def _take(self, label: str, line: str) -> None:
        match label:
            case headers.VERSION:
                self.stated_version = _decimal("".join(line.split()[:1]))
            case _ if label in headers.COMPACT:
                self.compact = True
            case "MARKER NAME":
                self.station.marker = line.strip()
            case "REC # / TYPE / VERS":
                self.station.receiver_serial, kind = _number_and_type(line)
                self.station.receiver = kind.strip()
            case "MARKER NUMBER":
                self.station.marker_number = line.strip()
            case "APPROX POSITION XYZ":
                self.station.approximate_m = _position_m(line)
            case "ANT # / TYPE":
                self.station.serial, self.station.antenna = _number_and_type(line)
            case "ANTENNA: DELTA H/E/N" if line.strip():
                up, east, north = _eccentricity_m(line)
                self.station.eccentricity_enu_m, self.station.has_height = (east, north, up), True
            case _ if label in headers.SCALES:
                self._scale(line)
            case "TIME OF FIRST OBS":
                self.time_system = text_files.time_system(
                    self.lines, line.strip(" 0123456789.")[-3:]
                )
                with suppress(ValueError, IndexError, OverflowError):  # it only vouches for a time
                    self.first_s = text_files.epoch_seconds(re.findall(r"[\d.]+", line))
            case "TIME OF LAST OBS" if line[:6].strip(" 0"):
                with suppress(ValueError, IndexError, OverflowError):  # and this shows a cut
                    self.last_s = text_files.epoch_seconds(re.findall(r"[\d.]+", line))
            case "ANTENNA: ZERODIR AZI" if line.strip(" 0.-+"):
                self.remarks["the antenna does not point north, but is taken to"] = None
            case "SYS / PCVS APPLIED" | "SYS / DCBS APPLIED":
                if len(words := line.split()) > 1 and words[0] in self.systems:
                    what = "antenna variations" if "PCVS" in label else "code biases"
                    self.remarks[f"its {what} are already applied, and may count twice"] = None

    def _scale(self, line: str) -> None:
        if opening := re.match(r" *([A-Z]?) *(\d+)(?: +\d+)?(?!\S)", line):
            self._scaling, line = (opening[1], int(opening[2])), line[opening.end() :]
        (system, factor), names = self._scaling, line.split()
        if not 1 <= factor <= 10**6 or not all(map(_TYPE.fullmatch, names)):
            raise ValueError
        self.scales |= {(system, name): factor for name in names or [""]}


def listed_types(lines: Lines, rows: list[headers.Row]) -> dict[str, list[str]]:
    """The observation types by system. One that is lost, but whose place is known, is ""."""
    lists: list[tuple[str, int, headers.Row, list[str]]] = []  # with the count, and their lines
    for row in rows:
        if row.label not in (headers.TYPES, headers.OLD_TYPES):
            continue
        old = row.label == headers.OLD_TYPES
        if opening := re.match(r" *()(\d{1,3}) " if old else r" *([A-Z]) +(\d{1,3})?", row.text):
            lists.append((opening[1], int(opening[2] or 0), row, [row.text[opening.end() :]]))
        elif lists and len(" ".join(lists[-1][3]).split()) < (lists[-1][1] or math.inf):
            lists[-1][3].append(row.text)
        else:
            lines.flaw(f"{row.label} continues no list", row.number)
    found = {}
    for system, count, row, parts in lists:
        names = " ".join(parts).split()
        if len(names) != (count or len(names)) or not all(map(_TYPE.fullmatch, names)):
            lines.flaw(f"{row.label} does not list {count} types", row.number)
        if len(names) != (count or len(names)):
            # Only the first line's types keep their places, if they are evenly spaced.
            ends = [word.end() for word in re.finditer(r"\S+", parts[0])]
            step = 4 if system else 6
            if not ends or ends[0] > step or ends != list(range(ends[0], ends[-1] + 1, step)):
                continue
            names = names[: len(ends)] + [""] * (count - len(ends))
        found[system] = [name if _TYPE.fullmatch(name) else "" for name in names]
    return found


def _modern(system: str, name: str, beside: list[str]) -> str:
    if len(name) != 2:
        return name
    if system == "G" and any(other[1:] in ("A", "B", "C") for other in beside):
        if name[0] == "C" and name[1] in "12" and f"P{name[1]}" in beside:
            return ""  # the field is for other systems
        if name[1] in _GPS_LETTERS:
            return name[0].replace("P", "C") + _GPS_LETTERS[name[1]]
    if name[1].isalpha():
        return ""
    return _GPS_TYPES.get(name, f"{name}X") if system == "G" else f"{name}X"


def _decimal(word: str) -> float:
    if not _DECIMAL.fullmatch(word):
        raise ValueError
    return text_files.number(word)


def _position_m(line: str) -> tuple[float, ...]:
    """The ECEF position; empty for zeros or damage, as it only helps to tell receivers apart."""
    position_m = tuple(float(word) for word in re.findall(r"-?\d+\.\d*", line))
    return position_m if len(position_m) == 3 and 6e6 < math.hypot(*position_m) < 1e7 else ()


def _eccentricity_m(line: str) -> list[float]:
    """The offsets up, east and north. Of fewer than three, only the columns tell which is which."""
    words = list(re.finditer(r"\S+", line))
    if len(words) >= 3 and not any(_DECIMAL.fullmatch(word[0]) for word in words[3:]):
        return [_decimal(word[0]) for word in words[:3]]
    by_end = {word.end(): _decimal(word[0]) for word in words}
    if len(words) == 1 and words[0].start() < 14:
        return [*by_end.values(), 0.0, 0.0]
    if 14 not in by_end or by_end.keys() - {14, 28, 42}:
        raise ValueError
    return [by_end.get(end, 0.0) for end in (14, 28, 42)]


def _number_and_type(line: str) -> tuple[str, str]:
    """The first two fields of 20 columns. The second starts with the word nearest its place."""
    reach = range(20, 27) if len(line) == 60 and line[19:21].count(" ") else range(14, 27)
    starts = [word.start() for word in re.finditer(r"\S+", line) if word.start() in reach]
    if len(line) == 60 and " " not in line[:21]:  # a number that fills its field
        starts = []
    at = min(starts, key=lambda start: abs(start - 20), default=20)
    return line[:at].strip(), line[at : at + 20].ljust(20)
