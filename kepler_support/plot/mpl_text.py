"""Measures and wraps text for matplotlib. Lengths are in inches."""

import html
import re
from bisect import bisect
from functools import cache

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, get_font

from kepler_support.plot.headings import SOFT_BREAK

_LINE = 1.25  # a line's height, in font sizes
_BLANK = re.compile(r"(?<!\d) | (?!(?:[ckm]?m|s|min|h|MHz)\b|%)")  # but not before a number's unit
_SLACK = 1.04  # letters are rounded to whole pixels


def em_in() -> float:
    """The size of the font."""
    return float(rcParams["font.size"] / 72)


def plain(text: object) -> str:
    """Plotly's markup as text that matplotlib prints as it is."""
    lines = ("" if text is None else str(text)).replace(SOFT_BREAK, " ").replace("<br>", "\n")
    return html.unescape(lines).replace("$", r"\$")


@cache
def _letter_em(letter: str, weight: str) -> float:
    font = get_font(findfont(FontProperties(family=["DejaVu Sans"], weight=weight)))
    if not font.get_char_index(ord(letter)):
        return 1.2  # matplotlib draws a box in its place, and warns of that
    font.set_size(100, 72)
    return float(font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100)


def width_in(text: str, weight: str = "normal") -> float:
    """The width of the longest line."""
    lines = text.replace(r"\$", "$").split("\n")
    return _SLACK * em_in() * max(sum(_letter_em(c, weight) for c in line) for line in lines)


def height_in(text: str) -> float:
    return _LINE * em_in() * (text.count("\n") + 1) if text else 0.0


def wrapped(text: str, room_in: float, weight: str = "normal") -> str:
    """The text in lines that fit the room. A word is broken only if it alone is too wide."""
    lines = []
    for paragraph in text.replace(r"\$", "$").split("\n"):
        line = ""
        for word in _BLANK.split(paragraph):
            if line and width_in(f"{line} {word}", weight) > room_in:
                lines.append(line)
                line = ""
            line = f"{line} {word}" if line else word
            while len(line) > 1 and width_in(line, weight) > room_in:
                ends = range(1, len(line))
                cut = max(bisect(ends, room_in, key=lambda end: width_in(line[:end], weight)), 1)
                lines.append(line[:cut])
                line = line[cut:]
        lines.append(line)
    return "\n".join(lines).replace("$", r"\$")
