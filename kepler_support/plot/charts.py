"""Builds figures as plotly descriptions, with one look and one colour for each band."""

import math
from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kepler_support.core import checks
from kepler_support.core.constants import Array, BandName, band_label
from kepler_support.plot import axes, coastlines, headings, notebook_output
from kepler_support.plot.axes import Spec as Spec
from kepler_support.plot.headings import plain_text as plain_text

Names: TypeAlias = BandName | Sequence[BandName]  # a number stands for a band of that frequency
Range: TypeAlias = tuple[float, float] | None

MOST_POINTS = 3000  # longer curves are thinned for drawing
GREY = "#555555"
# The bands have Okabe and Ito's colours and all else Paul Tol's; both sets suit colour-blind eyes.
# L5 has Tol's sand, as the remaining yellow of the first set is too pale on white.
_BAND_COLORS = {
    "E1": "#0072B2", "E5": "#D55E00", "E6": "#009E73", "E5a": "#E69F00", "E5b": "#CC79A7",
    "L1": "#000000", "L2": "#56B4E9", "L5": "#DDCC77",
}  # fmt: skip
_COLORS = (
    "#332288", "#CC6677", "#44AA99", "#999933", "#AA4499", "#66AADD", "#882255", "#117733",
    "#CCAA44", "#777777", "#EE7733", "#000000",
)  # fmt: skip
_STYLES: dict[str, tuple[str, Spec]] = {
    "solid": ("lines", {"width": 1.8}),
    "thin": ("lines", {"width": 0.9}),
    "nested": ("lines", {"width": 0.7}),
    "faint": ("lines", {"width": 0.9}),
    "dashed": ("lines", {"width": 1.4, "dash": "dash"}),
    "steps": ("lines", {"width": 1.8, "shape": "hv"}),
    "marked": ("lines+markers", {"width": 1.8}),
    "points": ("markers", {}),
    "cloud": ("markers", {}),
}
_NESTING = 1.3  # how much wider a curve is than the next that lies on it
_LEVEL_REACH = 6  # a range that fits errors widens so many times at most, to show a level
_SCALES = {
    "signed": ["#2166AC", "#92C5DE", "#FFFFFF", "#F4A582", "#B2182B"],
    "size": ["#FFFFE5", "#FEE391", "#FB9A29", "#CC4C02", "#662506"],
}


def is_band(name: str) -> bool:
    return name in _BAND_COLORS or name.endswith(" MHz")


def _axis(label: str, span: Range, log: bool) -> Spec:
    if span is not None and not np.isfinite(span).all():
        span = None
    axis: Spec = {"title": {"text": plain_text(label)}, "type": "log" if log else "linear"}
    axis |= {"gridcolor": "#E6E6E6", "zeroline": False, "showline": True, "linecolor": GREY}
    axis |= {"automargin": True, "autorange": span is None}
    if log:  # by default, plotly writes 2 for 0.02, and 100µ for 0.0001
        axis["tickformat"] = "~g"
    if span is not None:
        axis["range"] = [math.log10(end) if log else float(end) for end in span]
    return axis


def _numbers(values: ArrayLike) -> Array:
    """The values as floats, with NaN for what is masked."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, float), np.nan))


def _joined(curves: Array) -> Array:
    """The columns of (E, K) end to end, with a break after each."""
    thinned = curves[:: math.ceil(max(len(curves), 1) / MOST_POINTS)]
    joined = np.vstack([thinned, np.full(thinned.shape[1], np.nan)]).T.ravel()[:-1]
    with np.errstate(over="ignore"):
        return joined.astype(np.float32)


def _drawable(values: Array) -> Array:
    """The values, with NaN, which leaves a gap, for what is infinite in single precision."""
    return np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan)


def _error_limit(error: Array, sigma: Array) -> float:
    """The largest error or σ after the first tenth, but for the spell in which σ runs away.

    That is an outage, and the fresh start after it.
    """
    tenth = len(error) // 10
    error, sigma = (np.abs(part).reshape(len(part), -1) for part in (error, sigma))
    error, sigma = (part.max(axis=1, initial=0, where=np.isfinite(part)) for part in (error, sigma))
    counts = np.arange(len(error)) >= tenth
    reached = sigma[: tenth + 1].min(initial=np.inf, where=sigma[: tenth + 1] > 0)
    is_converging = reached < sigma[0] or sigma[-1] < reached
    if is_converging and sigma[tenth:].max() > 10 * reached:
        is_calm = counts & (sigma <= 1.5 * reached)
        counts = is_calm if is_calm.any() else np.arange(len(error)) == np.argmax(sigma == reached)
    return float(np.maximum(error, sigma)[counts].max(initial=0))


def _by_name(names: Names, *arrays: ArrayLike) -> list[tuple[str, list[Array]]]:
    """Split arrays along their last axis, one part for each name, into (E, K) curves."""
    single = isinstance(names, str | float)
    listed = list(map(band_label, [names] if isinstance(names, str | float) else names))
    given = [_numbers(array) for array in arrays]
    depth = max(array.ndim for array in given)
    full = np.broadcast_arrays(*(a.reshape(a.shape + (1,) * (depth - a.ndim)) for a in given))
    if not single and (depth < 2 or full[0].shape[-1] != len(listed)):
        raise ValueError(f"{len(listed)} names do not fit values of shape {full[0].shape}")
    parts = [full if single else [array[..., i] for array in full] for i in range(len(listed))]
    return [
        (name, [array.reshape(len(array), math.prod(array.shape[1:])) for array in part])
        for name, part in zip(listed, parts, strict=True)
    ]


class Picture:
    """A figure. As a cell's last line it shows itself: interactive, with a PNG for GitHub."""

    _caption = ""  # here, so that the figures that earlier releases pickled have one too

    def __init__(self, title: str, height: int = 420) -> None:
        self.title = title
        self._traces: list[Spec] = []
        self._layout: Spec = {"height": height}
        self._colors: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"<Figure: {self.title}>"

    def _repr_mimebundle_(self, **_: Any) -> Spec:
        figure = self.figure()
        return notebook_output.live(figure) | notebook_output.still(figure)

    def caption(self, words: str) -> Self:
        """Set the `words` that stand under the title, in grey. Returns the figure."""
        self._caption = words
        return self

    def to_dict(self) -> Spec:
        """Returns the figure as a dict, in plotly's JSON schema."""
        return axes.finish(self._draft())

    def _draft(self) -> Spec:
        """The figure, while its ranges may still be changed."""
        traces, named = [], set()
        for trace in self._traces:
            shown = bool(trace["name"]) and trace.get("showlegend", True)
            traces.append(trace | {"showlegend": shown and trace["name"] not in named})
            traces[-1].pop("color_of", None)
            traces[-1]["legendgroup"] = trace["name"]
            named |= {trace["name"]} if shown else set()
        look: Spec = {
            "template": {},
            "font": {"family": "DejaVu Sans, Verdana, sans-serif", "size": 12, "color": "#222222"},
            "margin": {"l": 70, "r": 20, "t": 80, "b": 55},
            "legend": {"itemsizing": "constant", "tracegroupgap": 0},
            "hovermode": "closest",
            "showlegend": bool(named),
        }
        if any("colorbar" in trace for trace in traces):  # it has the legend's usual place
            look["legend"] |= {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
        layout = look | self._layout
        headings.add(layout, self.title, self._caption)
        return {"data": traces, "layout": layout}

    def figure(self) -> Any:
        """Returns the figure as a `plotly.graph_objects.Figure`, to be changed at will."""
        from plotly import graph_objects  # slow to import, and most programs draw nothing

        return graph_objects.Figure(self.to_dict())

    def _color(self, name: str) -> str:
        if not name:
            return GREY
        others = [known for known in self._colors if known not in _BAND_COLORS]
        fresh = _BAND_COLORS.get(name, _COLORS[len(others) % len(_COLORS)])
        return self._colors.setdefault(name, fresh)

    def _curve(self, kind: str, name: str, style: str, like: str | None, **points: Array) -> None:
        mode, line = _STYLES[checks.choice("style", style, _STYLES)]
        color_of = name if like is None else like
        color = self._color(color_of)
        trace: Spec = {"type": kind, "name": plain_text(name), "mode": mode}
        trace["opacity"] = {"cloud": 0.6, "faint": 0.3}.get(style, 1.0)
        marker = {"color": color, "size": 3.2 if style == "cloud" else 7}
        trace |= {axis: _drawable(_joined(values)) for axis, values in points.items()}
        trace |= {"line": line | {"color": color}, "marker": marker, "color_of": color_of}
        self._traces.append(trace)


class Chart(Picture):
    """A pair of axes. Each method draws on it and returns it. As a cell's last line, it shows
    itself.

    title, x, y: the heading, and the labels of the axes.
    x_range, y_range: (low, high); by default they fit what is drawn.
    log_x, log_y: a logarithmic axis.
    equal: the same scale on both axes.

    With one name, values are (E,) or (E, K): K curves of one colour. With a list of n `names` they
    are (E, n) or (E, K, n). A name keeps its colour, and a band has the same one everywhere. Curves
    of over 3000 points are thinned. A point, bar or dashed line that is masked, infinite or NaN is
    left out, and a range with such an end fits what is drawn. An infinite shade runs to the edge.

    >>> kp.plot.Chart("Waiting", "Time (min)", "Error (m)").lines([0, 5], [3, 0.1]).level(0.2)
    <Figure: Waiting>
    """

    _error_limit = 0.0

    def __init__(
        self,
        title: str,
        x: str = "",
        y: str = "",
        *,
        x_range: Range = None,
        y_range: Range = None,
        log_x: bool = False,
        log_y: bool = False,
        equal: bool = False,
    ) -> None:
        super().__init__(title)
        self._layout |= {"xaxis": _axis(x, x_range, log_x), "yaxis": _axis(y, y_range, log_y)}
        if equal:
            self._layout["xaxis"]["constrain"] = "domain"
            self._layout["yaxis"] |= {"scaleanchor": "x", "constrain": "domain"}

    def _draft(self) -> Spec:
        """The figure, with an upright range that suits the errors and the dashed lines' labels."""
        figure = super()._draft()
        axis, rules = self._layout["yaxis"], self._layout.get("shapes", [])
        if self._error_limit and axis["autorange"] and axis["type"] == "linear":
            levels = [abs(rule["y0"]) for rule in rules if rule["yref"] == "y"]
            near = [level for level in levels if level <= _LEVEL_REACH * self._error_limit]
            limit = max(1.15 * self._error_limit, 1.35 * max(near, default=0))
            figure["layout"]["yaxis"] = axis | {"autorange": False, "range": [-limit, limit]}
        if "tickvals" in axis and any(r["xref"] == "x" and r["label"]["text"] for r in rules):
            bottom, top = axis["range"]  # the labels get a row of their own
            figure["layout"]["yaxis"] = axis | {"range": [bottom, top - 0.8]}
        return figure

    def lines(
        self,
        x: ArrayLike,
        y: ArrayLike,
        names: Names = "",
        style: str = "solid",
        like: str | None = None,
    ) -> Self:
        """Draw `y` over `x`, with `names` for the legend. Returns the chart.

        style: "solid", "thin", "faint", "dashed", "steps", "marked", "points" or "cloud". With
            "nested", each name is thinner than the one before, so that equal curves show them all.
        like: another name, whose colour to take.
        """
        parts = _by_name(names, x, y)
        for i, (name, (across, up)) in enumerate(parts, 1):
            self._curve("scatter", name, style, like, x=across, y=up)
            if style == "nested":
                self._traces[-1]["line"]["width"] += _NESTING * (len(parts) - i)
        return self

    def shade(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, names: Names = "") -> Self:
        """Fill from `low` to `high` over `x`, in a pale shade of the `names`. Returns the chart."""
        for name, parts in _by_name(names, x, low, high):
            across, below, above = (_joined(part) for part in parts)
            known = np.flatnonzero(~np.isnan([across, below, above]).any(axis=0))
            runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
            outline = {
                axis: np.concatenate([np.r_[there[r], back[r[::-1]], np.nan] for r in runs])
                for axis, there, back in (("x", across, across), ("y", below, above))
            }
            fill = {"fill": "toself", "fillcolor": self._color(name), "opacity": 0.16}
            self._traces.append(
                {"type": "scatter", "name": plain_text(name), "mode": "none"}
                | {"showlegend": False, "hoverinfo": "skip", "color_of": name}
                | fill
                | outline
            )
        return self

    def errors(
        self, x: ArrayLike, error: ArrayLike, sigma: ArrayLike, names: Names, style: str = "solid"
    ) -> Self:
        """Draw an `error` over `x`, in front of ±`sigma`. Returns the chart.

        names, style: as in `lines`. By default the range holds all but the first tenth and any
            outage, and a `level` that is not far beyond.
        """
        error, sigma = _numbers(error), _numbers(sigma)
        is_shared = sigma.ndim == 1 and not isinstance(names, str)
        self.shade(x, -sigma, sigma, "" if is_shared else names)
        if error.size:
            self._error_limit = self._error_limit or _error_limit(error, sigma)
        return self.lines(x, error, names, style)

    def shares(self, values: ArrayLike, name: str = "", style: str = "steps") -> Self:
        """Draw the percentage of the `values` at or below each x. Returns the chart.

        name, style: as in `lines`. Infinite values keep the curve short of 100.
        """
        ordered = np.sort(np.ma.compressed(values))
        finite = ordered[np.isfinite(ordered)]
        percent = 100 * np.arange(len(finite) + 1) / len(ordered)
        first = finite[0] if len(finite) else np.nan
        return self.lines(np.append(first, finite), percent, name, style)

    def ellipse(self, covariance: ArrayLike, name: str = "", probability: float = 0.95) -> Self:
        """Draw the region round zero of a normal distribution. Returns the chart.

        covariance, name, probability: (2, 2); for the legend; the share that the region holds.
        """
        variances, directions = np.linalg.eigh(np.asarray(covariance, float))
        radii = np.sqrt(-2 * np.log1p(-probability) * np.abs(variances))
        angle = np.linspace(0, 2 * np.pi, 181)
        x, y = (directions * radii) @ [np.cos(angle), np.sin(angle)]
        return self.lines(x, y, name)

    def level(self, y: float | Sequence[float], name: str = "") -> Self:
        """Draw a dashed line across at `y`, or at each, labelled `name`. Returns the chart."""
        return self._rules("y", "x", y, name)

    def mark(self, x: float | Sequence[float], name: str = "") -> Self:
        """Draw a dashed upright at `x`, or at each, labelled `name`. Returns the chart."""
        return self._rules("x", "y", x, name)

    def _rules(self, at: str, along: str, values: float | Sequence[float], name: str) -> Self:
        places = _numbers(values).ravel()
        for i, value in enumerate(places[np.isfinite(places)].tolist()):
            rule = {"type": "line", "line": {"color": GREY, "width": 1, "dash": "dash"}}
            place = {f"{at}0": value, f"{at}1": value, f"{along}0": 0, f"{along}1": 1}
            label = {
                "text": plain_text(name) if i == 0 else "",
                "textposition": "end",
                "textangle": 0,
            }
            label |= {"xanchor": "right" if at == "y" else "left"}
            label |= {"yanchor": "bottom" if at == "y" else "top"}
            refs = {f"{at}ref": at, f"{along}ref": f"{along} domain"}
            self._layout.setdefault("shapes", []).append(rule | place | refs | {"label": label})
        return self

    def bars(self, labels: Sequence[str], values: ArrayLike, names: Names = "") -> Self:
        """Draw horizontal bars, the first of the `labels` on top. Returns the chart.

        values, names: (labels,) with one name, or (labels, n) with n.
        """
        parts = _by_name(names, values)
        drawn = np.isfinite(np.hstack([part for _, (part,) in parts]))
        abreast = len(parts) if drawn.sum(axis=1).max() > 1 else 1
        width = 0.8 / abreast
        for i, (name, (part,)) in enumerate(parts):
            place = np.arange(len(labels)) - 0.4 + width * (i % abreast + 0.5)
            self._traces.append(
                {"type": "bar", "orientation": "h", "name": plain_text(name)}
                | {"x": _drawable(part[:, 0].astype(float)), "y": place, "width": width}
                | {"marker": {"color": self._color(name) if name else _COLORS[5]}}
                | {"hoverinfo": "x+name", "color_of": name}
            )
        self._layout |= {"barmode": "overlay"}
        self._layout["height"] = max(300, 150 + len(labels) * (12 + 9 * abreast))
        self._ticks("yaxis", np.arange(len(labels)), labels, (len(labels) - 0.4, -0.6))
        return self

    def _ticks(self, axis: str, places: Array, labels: Sequence[str], span: Range) -> None:
        self._layout[axis] |= {"tickvals": places, "ticktext": [plain_text(t) for t in labels]}
        self._layout[axis] |= {"autorange": False, "range": span, "showgrid": False}

    def image(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, label: str, span: tuple[float, float]
    ) -> Self:
        """Draw `z`, (len(`y`), len(`x`)), as colours. Returns the chart.

        label, span: of the colour bar, and its (low, high). It runs blue to red if low is negative.
        """
        z = _numbers(z)
        if not np.isfinite(span).all():
            known = z[np.isfinite(z)]
            span = float(known.min(initial=0)), float(known.max(initial=0))
        colors = _SCALES["signed" if span[0] < 0 else "size"]
        self._traces.append(
            {"type": "heatmap", "name": "", "x": np.asarray(x), "y": np.asarray(y)}
            | {"z": np.clip(z, *span), "zmin": span[0], "zmax": span[1]}
            | {"colorscale": [[i / 4, color] for i, color in enumerate(colors)]}
            | {"colorbar": {"title": {"text": plain_text(label), "side": "right"}}}
        )
        return self

    def matrix(self, A: ArrayLike, rows: Sequence[str], columns: Sequence[str], label: str) -> Self:
        """Draw the entries of `A` from -1 to 1 as colours, with a `label`. Returns the chart.

        rows, columns: a name for each. Those with equal names are ruled into blocks.
        """
        for axis, kinds in ("yaxis", rows), ("xaxis", columns):
            starts = [i for i, kind in enumerate(kinds) if i == 0 or kind != kinds[i - 1]]
            edges = np.array([*starts, len(kinds)]) - 0.5
            span = (edges[-1], edges[0]) if axis == "yaxis" else (edges[0], edges[-1])
            middles = (edges[1:] + edges[:-1]) / 2
            crowded = np.diff(middles) < len(kinds) / 50  # their labels lean apart
            middles += 0.3 * np.append(0, crowded) - 0.3 * np.append(crowded, 0)
            self._ticks(axis, middles, [kinds[i] for i in starts], span)
            (self.level if axis == "yaxis" else self.mark)(edges[1:-1].tolist())
        self._layout["xaxis"]["tickangle"] = -90
        self._layout["height"] = int(np.clip(200 + 9 * len(rows), 320, 760))
        return self.image(np.arange(len(columns)), np.arange(len(rows)), A, label, (-1, 1))

    def coasts(self) -> Self:
        """Draw a freehand outline of the continents, over degrees east and north. Returns the
        chart.
        """
        longitude, latitude = coastlines.coasts_deg().T
        return self.lines(longitude, latitude, style="thin")


class SkyChart(Picture):
    """The sky as a map with this `title`: the zenith in the middle, and north on top."""

    def __init__(self, title: str) -> None:
        super().__init__(title, 480)
        compass = {"tickvals": [0, 90, 180, 270], "ticktext": ["N", "E", "S", "W"]}
        rings = {"range": [90, 0], "tickvals": [60, 30], "ticktext": ["60°", "30°"]}
        self._layout["polar"] = {
            "angularaxis": {"direction": "clockwise", "rotation": 90} | compass,
            "radialaxis": rings,
        }

    def lines(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, names: Names, style: str = "solid"
    ) -> Self:
        """Draw tracks of `azimuth_deg` and `elevation_deg`. Returns the chart.

        names, style: these and the shapes are as in `Chart.lines`.
        """
        for name, (theta, r) in _by_name(names, azimuth_deg, elevation_deg):
            self._curve("scatterpolar", name, style, None, theta=theta, r=r)
        return self


class SpaceChart(Picture):
    """Earth-fixed space round a sketch of the Earth, in 1000 km, with this `title`."""

    def __init__(self, title: str) -> None:
        super().__init__(title, 560)
        scene = {f"{a}axis": {"title": {"text": f"{a.upper()} (1000 km)"}} for a in "xyz"}
        self._layout["scene"] = scene | {"aspectmode": "data"}
        self.lines(coastlines.globe_m(), "", "thin")

    def lines(self, position_m: ArrayLike, name: str, style: str = "solid") -> Self:
        """Draw `position_m`, ECEF, (E, 3) or (E, K, 3). Returns the chart.

        name, style: as in `Chart.lines`.
        """
        ((_, (x, y, z)),) = _by_name(name, *np.moveaxis(_numbers(position_m) / 1e6, -1, 0))
        self._curve("scatter3d", name, style, None, x=x, y=y, z=z)
        self._traces[-1]["marker"]["size"] = 5
        return self
