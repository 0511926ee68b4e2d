"""Reads the satellite clocks of RINEX clock files, versions 2 and 3."""

import re
from array import array

import numpy as np

from kepler_support.files import FilePath
from kepler_support.formats import text
from kepler_support.models.tables import Series, sampling_s

_LONGEST_INTERVAL_S = 900.0  # a longer step is a gap, however regular
_RECORDS = ("AS", "AR", "CR", "DR", "MS")
_OFFSET = re.compile(r"[-+]?\d*\.\d+([EeDd][-+]?\d+)?")


def read_clocks(path: FilePath, system: str) -> dict[str, Series]:
    """Clock offsets in seconds, by satellite, for one system such as "E"."""
    rows: dict[str, array[float]] = {}
    wanted, time_system, whole = f"AS {system}", "", True
    date: list[str] = []
    with text.read_lines(path, "a RINEX clock") as lines:
        for label, line in lines.header():
            if label.endswith("TIME SYSTEM ID"):
                time_system = line[:60].strip()
        for line in lines:
            if not lines.ended and line.strip() and not re.search(r"[EeDd][-+]\d\d\s*$", line):
                whole = False
            elif line.startswith(wanted):
                words = line[:100].split()
                if words[2:8] != date:
                    date, when_s = words[2:8], text.epoch_seconds(words[2:8])
                if not (value := _OFFSET.match(words[9])):
                    raise lines.error(f"{words[9]!r} is no clock offset")
                rows.setdefault(words[1], array("d")).extend((when_s, text.number(value[0])))
            elif line[:1].isalpha() and not line.startswith(_RECORDS):
                raise lines.error(f"{line[:20]!r} starts no clock record")
        if not whole or lines.cut:
            lines.warn_cut("its whole records are used")
        return {
            text.satellite_name(name): _series(lines, values, time_system)
            for name, values in sorted(rows.items())
        }


def _series(lines: text.Lines, values: "array[float]", time_system: str) -> Series:
    times_s, offsets_s = np.array(values).reshape(-1, 2).T
    interval_s = min(sampling_s(times_s), _LONGEST_INTERVAL_S)
    return Series.of(lines.to_gps_time(times_s, time_system), offsets_s, interval_s)
