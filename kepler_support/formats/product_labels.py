"""Tells which of a centre's solutions a product is, by its file's name or its header's words."""

import re
from pathlib import Path
from typing import NamedTuple

FINAL, RAPID, ULTRA_RAPID = "final", "rapid", "ultra-rapid"
MULTI_GNSS = "MGX"

_LONG_NAME = re.compile(r"[A-Z0-9]{4}([A-Z0-9]{3})(FIN|RAP|ULT|ULA|NRT|RTS|PRD)(?:_\d{11}|\.)")
_SHORT_NAME = re.compile(r"([A-Z]{2}[A-Z0-9])\d{5}(_\d\d)?\.(?:SP3|EPH|CLK|BIA)(?:_([MRUP5]))?")
_LATENCIES = {"FIN": FINAL, "RAP": RAPID, "R": RAPID, "M": RAPID}  # the others are quicker still


class Line(NamedTuple):
    """A series of solutions. What is not known is empty."""

    campaign: str = ""  # such as "OPS" or "MGX"
    latency: str = ""

    def __str__(self) -> str:
        return f"{self.latency} {self.campaign}".strip() or "unlabelled"

    def filled_from(self, other: "Line") -> "Line":
        return Line(self.campaign or other.campaign, self.latency or other.latency)


_SHORT_LINES = {
    prefix: line
    for line, prefixes in {
        Line("OPS", FINAL): "IGS COD COF EMR ESA GFZ GRG JPL MIT NGS SIO",
        Line("OPS", RAPID): "IGR COR ESR",
        Line("OPS", ULTRA_RAPID): "IGU IGV COU EMU ESU GFU WHU",
        Line(MULTI_GNSS, FINAL): "COM ESM GRM WUM",
        Line(MULTI_GNSS, RAPID): "GBM",
        Line(MULTI_GNSS, ULTRA_RAPID): "GBU",
    }.items()
    for prefix in prefixes.split()
}


def of_name(path: str) -> Line:
    """The line that an IGS long name tells, or a short one of before 2022-11-27."""
    name = Path(path).name.upper()
    if long := _LONG_NAME.match(name):
        return Line(long[1], _LATENCIES.get(long[2], ULTRA_RAPID))
    if not (short := _SHORT_NAME.match(name)):
        return Line()
    prefix, hour, suffix = short.groups()
    line = _SHORT_LINES.get(prefix, Line())
    if hour or suffix:
        return line._replace(latency=_LATENCIES.get(suffix, ULTRA_RAPID))
    return line


def of_words(comment: str) -> Line:
    """The line that a comment tells. Of two latencies, as in "final rapid", the quicker counts."""
    words = set(re.findall("[a-z]+", comment.lower()))
    latencies = {"ultra": ULTRA_RAPID, "rapid": RAPID, "final": FINAL}
    latency = next((latency for word, latency in latencies.items() if word in words), "")
    return Line(MULTI_GNSS if "mgex" in words else "", latency)
