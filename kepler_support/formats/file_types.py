"""Tells the kinds of GNSS file apart by their first lines."""

import re
from typing import NamedTuple

_ENOUGH_SIGNS = 3


class FileKind(NamedTuple):
    title: str  # for messages
    opening: str  # the pattern of its first line
    signs: str  # that of later lines, which tell it when the first is damaged or out of place


_VERSION = r"\s*\d\.?\d*\s+"
KINDS = {
    "observations": FileKind(
        "a RINEX observation",
        rf"{_VERSION}O.*RINEX VERSION|.*COMPACT RINEX FORMAT",
        r".{50,}(OBS TYPES|TYPES OF OBSERV|TIME OF FIRST OBS|DELTA H/E/N|ANT # / TYPE)"
        r"|> \d{4}( [ \d]\d){5}\.\d{7}  \d",
    ),
    "clocks": FileKind(
        "a RINEX clock", rf"{_VERSION}C.*RINEX VERSION", r"A[SR] \w+ +\d{4} [ \d]+\.\d"
    ),
    "navigation": FileKind("a RINEX navigation", rf"{_VERSION}[NGHLE].*RINEX VERSION", "(?!)"),
    "orbits": FileKind("an SP3 orbit", r"#[a-d ][PV ]\d{4}", r"P[A-Z ][ \d]\d( *-?\d+\.\d{6}){3}"),
    "antennas": FileKind(
        "an ANTEX antenna",
        r".{40,}ANTEX VERSION",
        r".{50,}(PCV TYPE / REFANT|START OF ANTENNA|TYPE / SERIAL NO|START OF FREQUENCY)",
    ),
    "biases": FileKind("a Bias-SINEX", r"%=BIA", r"[-+]BIAS/[A-Z]+| [OD]SB .{30}\d+:\d{3}:\d{5} "),
    "loading": FileKind("a BLQ ocean loading", "(?!)", "(?!)"),
}
# BLQ has no first line of its own. Amplitudes of millimetres are followed by phases.
_LOADING = re.compile(
    r"(?m)^ *(0?\.\d{3,} +){10}0?\.\d{3,} *\n *([-+]?\d{0,3}\.\d\d? +){10}[-+]?\d{0,3}\.\d\d? *$"
)
_TIDES = re.compile(r"(?m)^[ \t]*([-+]?\d*\.\d+[ \t]+){10}[-+]?\d*\.\d+[ \t]*$")


def is_web_page(first_line: str) -> bool:
    return bool(re.match(r"(?i)\s*<(!doctype|html|\?xml)", first_line))


def kind_starting(start: list[str], expected: str = "") -> str | None:
    """The kind of a file that starts with these lines, and is said to be of the `expected` one."""
    lines = [line[:200] for line in start if line.strip()]
    if not lines or is_web_page(lines[0]):
        return None
    for name, kind in KINDS.items():
        if re.match(kind.opening, lines[0]):
            return name
    if re.match(rf"{_VERSION}(METEO|IONO)", lines[0]):
        return None
    whole = "\n".join(lines)
    if expected == "loading" and _TIDES.search(whole):
        return "loading"
    for name, kind in KINDS.items():
        sign = re.compile(f"{kind.opening}|{kind.signs}")
        if sum(bool(sign.match(line)) for line in lines) >= _ENOUGH_SIGNS:
            return name
    commented = re.search(r"(?m)^ *\$\$", whole) and _TIDES.search(whole)
    return "loading" if commented or _LOADING.search(whole) else None
