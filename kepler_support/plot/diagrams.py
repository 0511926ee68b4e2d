"""The course's teaching diagrams, drawn on demand so that they need no image files."""

import base64
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from kepler_support.core import checks
from kepler_support.core.constants import Array
from kepler_support.plot import notebook_output

Point: TypeAlias = tuple[float, float] | Array

# Paul Tol's colours, which suit colour-blind eyes. Every coloured thing is also named in words.
_INK, _GREY, _PALE = "#222222", "#666666", "#E8E8E8"
_BLUE, _WINE, _GREEN = "#332288", "#882255", "#117733"
_SKY, _SAND, _MINT = "#CCE6F5", "#F2E8BF", "#CFE8DC"
_WIDTH = 86


class _Sheet:
    """A page measured in tenths of an inch from its lower left corner."""

    def __init__(self, height: float, title: str) -> None:
        from matplotlib.figure import Figure  # slow to import

        self.figure = Figure(figsize=(_WIDTH / 10, height / 10), facecolor="white")
        self.axes: Any = self.figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(0, height))
        self.axes.set_axis_off()
        self.text((_WIDTH / 2, height - 2.2), title, size=13)

    def text(self, at: Point, words: str, color: str = _INK, **style: Any) -> None:
        style = {"ha": "center", "va": "center", "size": 10.5, "linespacing": 1.35} | style
        self.axes.text(at[0], at[1], words, color=color, **style)

    def line(self, *points: Point, color: str = _GREY, **style: Any) -> None:
        self.axes.plot(*np.array(points).T, color=color, **({"lw": 1.2} | style))

    def arrow(self, start: Point, end: Point, color: str = _INK, **style: Any) -> None:
        style = {"arrowstyle": "-|>", "lw": 1.6, "shrinkA": 0, "shrinkB": 0} | style
        tip, tail = (end[0], end[1]), (start[0], start[1])
        self.axes.annotate("", tip, tail, arrowprops={"color": color} | style)

    def box(self, corner: Point, size: Point, color: str, words: str = "", **style: Any) -> None:
        (x, y), (width, height) = corner, size
        across, up = [x, x + width, x + width, x], [y, y, y + height, y + height]
        self.axes.fill(across, up, facecolor=color, **style)
        self.text((x + width / 2, y + height / 2), words)

    def satellite(self, at: Point) -> None:
        x, y = at
        self.line((x - 2, y), (x + 2, y), zorder=3)
        self.box((x - 0.8, y - 0.9), (1.6, 1.8), _GREY, zorder=4)
        for left in (x - 3.6, x + 1.3):
            self.box((left, y - 0.55), (2.3, 1.1), _BLUE, zorder=4)

    def terms(self, at: Point, title: str, *rows: tuple[str, str]) -> None:
        """A heading, and below it each symbol beside its meaning."""
        x, y = at
        self.text(at, title, ha="left", weight="bold")
        for row, (symbol, meaning) in enumerate(rows, start=1):
            self.text((x, y - 2.4 * row), f"${symbol}$", _BLUE, ha="left", size=11.5)
            self.text((x + 14, y - 2.4 * row), meaning, ha="left")


def _signal_path() -> _Sheet:
    sheet = _Sheet(58, "Where each term of Eq. (1) arises (not to scale)")
    for bottom, height, color in ((0, 3, _PALE), (19.5, 6, _MINT), (26.5, 6, _SKY)):
        sheet.box((0, bottom), (_WIDTH if bottom else 36, height), color)
    satellite, antenna, wall = (8, 50), (24, 7), (6, 13)
    sheet.satellite(satellite)
    sheet.text((13, 50), "satellite $k$", ha="left")
    sheet.arrow(satellite, antenna, lw=2, shrinkB=5)
    sheet.box((2, 3), (4, 13), "#BBBBBB")
    sheet.line(satellite, wall, antenna, color=_WINE, ls="--")
    sheet.text((12, 8.8), "echo", _WINE)
    sheet.line((24, 3), antenna, color=_INK, lw=2, marker="v", markevery=[1], ms=10)
    sheet.text((25.5, 5), "receiver $u$", ha="left")
    sheet.line((18.5, 7), antenna, ls=":")
    arc = np.linspace(np.arctan2(43, -16), np.pi)
    sheet.line(*zip(24 + 3 * np.cos(arc), 7 + 3 * np.sin(arc), strict=True), lw=0.8)
    sheet.text((20.8, 10.2), r"$\theta$", size=11.5)
    sheet.terms(
        (37, 52),
        "At the satellite",
        (r"\hat{x}^k,\ \Delta x^k", "broadcast position, and its error"),
        (r"\delta\hat{\tau}^k,\ \Delta\delta\tau^k", "broadcast clock, and its error"),
        (r"\beta_m^k", "phase bias of its electronics"),
    )
    sheet.terms(
        (37, 41.4),
        "Between the two antennas",
        (r"\Delta\varphi_\mathrm{PCO},\ \Delta\varphi_\mathrm{PCV}", "phase centres of both"),
        (r"\Delta\varphi_\mathrm{PW}", "wind-up, as one turns against the other"),
        (r"\Vert x_u - x^k \Vert", "the range: what we want to measure"),
    )
    sheet.terms((37, 30.8), "Ionosphere", (r"-q_{1m}^2\,I^k", "advances the phase, by band"))
    sheet.terms((37, 23.8), "Troposphere", (r"m_\mathrm{T}(\theta)\,T_z", "delays all bands alike"))
    sheet.terms(
        (37, 17),
        "At the receiver",
        (r"\Delta\varphi_\mathrm{MP}", "multipath: echoes from nearby"),
        (r"\lambda_m N_m^k", "ambiguity: unknown whole cycles"),
        (r"c\,\delta\tau_u", "its clock's offset"),
        (r"\beta_{u,m}", "phase bias of its electronics"),
        (r"\varepsilon", "noise"),
        (r"x_u,\ \Delta x_\mathrm{ET}", "its position, moved by the Earth's tide"),
    )
    return sheet


def _code_and_carrier() -> _Sheet:
    sheet = _Sheet(39, "Two rulers for one distance (not to scale)")
    start, end, cycle = 10.0, 76.0, 66 / 10.7  # ten whole cycles and a part
    for y in (27, 12):
        sheet.satellite((5, y))
    sheet.line((end, 9), (end, 31), color=_INK, ls="--")
    sheet.text((end, 32.3), "receiver")

    sheet.text((start, 31.5), "Code: numbered, but blurred", _WINE, ha="left", weight="bold")
    sheet.box((start, 25), (end - start, 4), _SAND)
    for mark, label in enumerate(("0", "10 000 km", "20 000 km")):
        x = start + 26 * mark
        sheet.line((x, 25), (x, 29), color=_WINE)
        sheet.text((x + 0.7, 27), label, ha="left")
    for half in np.linspace(0.4, 4, 12):
        sheet.box((end - half, 25), (2 * half, 4), _WINE, alpha=0.06)
    sheet.text((start, 23), "It gives the whole distance, with noise of 2 to 30 cm.", ha="left")

    sheet.text((start, 18), "Carrier: sharp, but not numbered", _BLUE, ha="left", weight="bold")
    last = end - 0.7 * cycle
    for low, high, color, width in ((start, last, _GREY, 1.2), (last, end, _BLUE, 3)):
        along = np.linspace(low, high, 400)
        wave = 12 + 1.8 * np.sin(2 * np.pi * (along - last) / cycle)
        sheet.line(*zip(along, wave, strict=True), color=color, lw=width)
    sheet.arrow((last - 2.75 * cycle, 14.8), (last - 1.75 * cycle, 14.8), arrowstyle="<->", lw=1)
    sheet.text((last - 2.25 * cycle, 16.4), r"$\lambda$ = 19 cm on E1")
    sheet.arrow((start, 8.3), (last, 8.3), _GREY, arrowstyle="<->")
    sheet.arrow((last, 8.3), (end, 8.3), _BLUE, arrowstyle="<->")
    sheet.text(
        (38, 4.6),
        "How many whole cycles? They all look alike.\n"
        "The unknown count is the ambiguity $N$. From then on, the receiver counts along.",
        size=10,
    )
    sheet.text((78, 4.6), "This part is\nread to 3 mm.", _BLUE, size=10)
    return sheet


def _line_of_sight() -> _Sheet:
    sheet = _Sheet(46, "A wrong ambiguity hides a wrong position, until the satellite moves")
    first = np.cos(np.radians(30))
    for left, degrees, title in ((0, 30, "At first"), (43, 60, "Later")):
        angle = np.radians(degrees)
        sight = np.array([np.cos(angle), -np.sin(angle)])
        true, wrong = np.array([left + 23, 18.0]), np.array([left + 37, 18.0])
        foot = wrong - 14 * sight[0] * sight  # as far from the satellite as the true position
        sheet.text((left + 3, 39), title, ha="left", weight="bold")
        sheet.satellite(true - 19 * sight)
        sheet.arrow(true - 19 * sight, true, _GREY, shrinkB=4)
        sheet.text(true - 10 * sight - 1.3, "$e$", size=12)
        sheet.line(foot - 12 * sight, foot)
        sheet.line(true, foot, ls=":")
        sheet.line(foot, wrong, color=_WINE, lw=3.5)
        sheet.text((foot + wrong) / 2 + (2.6, 2.2), r"$e^\mathrm{T}\delta x$", _WINE, size=12)
        sheet.arrow(true, wrong, _BLUE, shrinkB=4)
        sheet.text((left + 30, 16.4), r"$\delta x$ = 1 m", _BLUE)
        for point, name in ((true, "true\nposition"), (wrong, "wrong\nposition")):
            sheet.line(point, color=_INK, marker="o", zorder=5)
            sheet.text((point[0], point[1] - 3.2), name, size=9.5)
        verdict = "the phase fits" if degrees == 30 else "the error shows"
        rows = (
            ("extra path to the wrong position", sight[0], _WINE),
            ("wrong ambiguity, a constant", -first, _INK),
            (f"sum: {verdict}", sight[0] - first, _INK),
        )
        for y, (words, metres, color) in zip((10.4, 8.2, 5.4), rows, strict=True):
            amount = f"{metres:+.2f} m".replace("-", "\N{MINUS SIGN}") if metres else "0.00 m"
            sheet.text((left + 4, y), words, color, ha="left")
            sheet.text((left + 39, y), amount, color, ha="right")
        sheet.line((left + 4, 6.9), (left + 39, 6.9), lw=0.8)
    sheet.line((43, 4), (43, 40), color=_PALE)
    note = "Drawn with a turn of 30°. A real line of sight turns about 2° in five minutes."
    sheet.text((43, 1.8), note, _GREY, size=10)
    return sheet


def _predict_and_update() -> _Sheet:
    sheet = _Sheet(43, "One cycle of a Kalman filter")
    along = np.linspace(-16, 16, 300)

    def bell(middle: float, mean: float, variance: float, color: str, style: str = "-") -> None:
        height = 30 * np.exp(-((along - mean) ** 2) / (2 * variance)) / np.sqrt(variance)
        sheet.line(*zip(middle + along, 15 + height, strict=True), color=color, ls=style, lw=2)

    mean, variance, process, measured, noise = -4.0, 4.0, 8.0, 6.0, 6.0
    predicted = variance + process
    gain = predicted / (predicted + noise)
    bell(20, mean, variance, _GREY, "--")
    bell(20, mean, predicted, _BLUE)
    sheet.text((18.5, 28.5), "last estimate", _GREY, ha="left")
    sheet.text((21, 20), "prediction", _BLUE, ha="left")
    bell(66, mean, predicted, _BLUE)
    bell(66, measured, noise, _WINE, "--")
    bell(66, mean + gain * (measured - mean), (1 - gain) * predicted, _GREEN)
    sheet.text((59, 23.5), "prediction", _BLUE, ha="right")
    sheet.text((73.3, 28), "measurement", _WINE, ha="left")
    sheet.text((68.5, 31.5), "new estimate", _GREEN)
    steps = (
        (20, _SKY, "Predict", "Time passes, so we know less.\n", r"P \leftarrow P + Q"),
        (
            66,
            _MINT,
            "Update",
            "A measurement comes, so we know more.\n",
            r"x \leftarrow x + \mathbf{K}(z - Hx), \quad P \leftarrow (I - \mathbf{K}H)P",
        ),
    )
    for middle, color, name, words, equation in steps:
        sheet.box((middle - 17, 34), (34, 3.4), color)
        sheet.text((middle, 35.6), name, weight="bold", size=12)
        sheet.line((middle - 16, 15), (middle + 16, 15), color=_INK)
        sheet.text((middle, 13.5), "possible values of the unknown", _GREY, size=9)
        sheet.text((middle, 9.3), f"{words}${equation}$", linespacing=1.6)
    sheet.arrow((38, 35.7), (48, 35.7))
    sheet.line((66, 6), (66, 3.6), (20, 3.6), color=_INK, lw=1.6)
    sheet.arrow((20, 3.6), (20, 6.6))
    sheet.text((43, 2), "next epoch: the new estimate becomes the last one")
    return sheet


def _reference_satellite() -> _Sheet:
    sheet = _Sheet(44, "Eq. (7) on two satellites, whose phases read 8 and 12 cycles")
    unit = 2.7

    def bar(left: float, y: float, satellite: int, *parts: tuple[str, int, str]) -> None:
        sheet.text((left - 0.8, y + 1.6), f"sat. {satellite}", ha="right")
        for name, cycles, color in parts:
            words = f"{name} = {cycles}"
            sheet.box((left, y), (unit * cycles, 3.2), color, words, edgecolor=_GREY, lw=0.8)
            left += unit * cycles

    sheet.text((22, 37.5), "Three unknowns: many answers", weight="bold")
    for top, clock in ((31, 5), (19, 3)):
        for satellite, phase in ((1, 8), (2, 12)):
            ambiguity = (f"$N^{satellite}$", phase - clock, _SAND)
            bar(7, top - 4 * (satellite - 1), satellite, ("clock", clock, _SKY), ambiguity)
    sheet.text((22, 24.6), "or just as well", _GREY)
    sheet.text(
        (22, 11.8),
        "Take cycles from the clock and give them\nto both ambiguities: no phase changes.",
    )
    sheet.line((43, 9), (43, 39), color=_PALE)

    sheet.text((65, 37.5), "Two unknowns: one answer", weight="bold")
    band_clock = ("band clock", 8, _MINT)
    bar(51, 31, 1, band_clock)
    bar(51, 27, 2, band_clock, (r"$\Delta N$", 4, _SAND))
    sheet.text((73.5, 32.6), "reference", _GREY, ha="left")
    sheet.text((65, 19.5), "band clock = clock + $N^1$\n$\\Delta N = N^2 - N^1$", size=12)
    sheet.text(
        (65, 11.8), "Both answers on the left give these two.\n$\\Delta N$ is still a whole number."
    )
    note = (
        "One band, with the ranges and the atmosphere taken out. The upper index is the satellite."
    )
    sheet.text((43, 5.5), note, _GREY, size=10)
    sheet.axes.set_ylim(3, 44)
    return sheet


_DRAWINGS: dict[str, Callable[[], _Sheet]] = {
    "signal path": _signal_path,
    "code and carrier": _code_and_carrier,
    "line of sight": _line_of_sight,
    "predict and update": _predict_and_update,
    "reference satellite": _reference_satellite,
}


@dataclass(frozen=True)
class Diagram:
    """A picture that shows itself as the last line of a notebook's cell."""

    name: str
    png: bytes = field(repr=False)

    def __repr__(self) -> str:
        return f"<Diagram: {self.name}>"

    def _repr_png_(self) -> str:
        return base64.b64encode(self.png).decode()


def diagram(name: str) -> Diagram:
    """Returns one of the course's diagrams, which shows itself.

    name: "signal path", "code and carrier", "line of sight", "predict and update" or "reference
        satellite".
    """
    from kepler_support.plot import mpl_export

    with mpl_export.own_style():
        sheet = _DRAWINGS[checks.choice("diagram", name, _DRAWINGS)]()
        return Diagram(name, notebook_output.png(sheet.figure, 100))
