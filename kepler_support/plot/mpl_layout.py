"""Arranges a matplotlib figure: it has its width, and grows in height until all its text fits.

Lengths are in inches. matplotlib's own layout would let long text overlap, and takes longer.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, MaxNLocator

from kepler_support.plot import mpl_text
from kepler_support.plot.mpl_text import em_in, height_in, wrapped

WIDE_EM = 45  # from this width on, the title is larger and the legend stands beside the axes
_EDGE_EM, _GAP_EM = 0.4, 0.8
_LOWEST_EM = 6  # of a panel


@dataclass
class Panel:
    axes: Any
    row: int
    column: int
    title: str = ""
    case: str = ""  # a name in bold, above the title
    color_bar: Any = None

    @property
    def is_flat(self) -> bool:
        return bool(self.axes.name == "rectilinear")


def arrange(
    page: Figure,
    panels: list[Panel],
    row_in: float,
    title: str,
    caption: str,
    legend: dict[str, Any],
) -> None:
    """Add the title, the caption and the legend, and place the panels, each `row_in` high."""
    width, edge = page.get_figwidth(), _EDGE_EM * em_in()
    key, is_beside = _add_legend(page, legend, sum(bool(p.case) for p in panels))
    key_width, key_height = key.get_window_extent().size / page.dpi if key else (0.0, 0.0)
    enlarged = 1.15 if width >= WIDE_EM * em_in() else 1
    title = wrapped(title, (width - 2 * edge) / enlarged)
    caption = wrapped(caption, width - 2 * edge)
    caption_top = edge + enlarged * height_in(title) + (0.2 * em_in() if caption else 0)
    head = caption_top + height_in(caption) + 0.7 * em_in()

    row_in = max([row_in, _LOWEST_EM * em_in(), *map(_least_height_in, panels)])
    if is_beside:
        row_in = max(row_in, key_height / (1 + max(panel.row for panel in panels)))
    lefts, panel_width = _columns(page, panels, row_in, width - key_width if is_beside else width)
    tops, body_end = _rows(panels, panel_width, row_in, head)
    height = body_end + edge + (0 if is_beside else key_height)

    page.set_figheight(height)
    for panel in panels:
        box = lefts[panel.column], height - tops[panel.row] - row_in, panel_width, row_in
        panel.axes.set_position(np.divide(box, [width, height, width, height]))
    page.suptitle(title, y=1 - edge / height, va="top", size=enlarged * 72 * em_in())
    if caption:
        look = {"ha": "center", "va": "top", "multialignment": "left", "color": "#555555"}
        page.text(0.5, 1 - caption_top / height, caption, look)
    if key and is_beside:
        key.set_bbox_to_anchor((1 - key_width / 2 / width, 1 - (head + body_end) / 2 / height))
    elif key:
        key.set_bbox_to_anchor((0.5, (edge + key_height / 2) / height))


def _add_legend(page: Figure, entries: dict[str, Any], cases: int) -> tuple[Any, bool]:
    """Add the legend. Returns it, and whether it has room beside the axes, and not under them."""
    if not entries:
        return None, False
    width, handle_in = page.get_figwidth(), 3.3 * em_in()
    labels = [wrapped(label, width - handle_in - em_in()) for label in entries]
    column_in = max(map(mpl_text.width_in, labels)) + handle_in
    columns = math.ceil(len(labels) / 17)
    is_beside = width >= WIDE_EM * em_in() and columns * column_in < 0.36 * width and cases < 3
    if not is_beside:
        columns = max(1, int((width - em_in()) / column_in))
    look = {"frameon": False, "handlelength": 1.5, "columnspacing": 1, "borderaxespad": 0}
    key = page.legend(list(entries.values()), labels, loc="center", ncols=columns, **look)
    for line in key.get_lines():
        line.set(markersize=5, alpha=1)
    return key, is_beside


def _least_height_in(panel: Panel) -> float:
    """The height that holds the longest word of the upright label, and rows that have names."""
    least = max(map(mpl_text.width_in, panel.axes.get_ylabel().split()), default=0.0)
    if panel.is_flat and not _is_numeric(panel.axes.yaxis):
        places = panel.axes.get_yticks()
        if len(places) > 1 and np.array_equal(places, np.arange(len(places))):
            heights = [height_in(label.get_text()) for label in panel.axes.get_yticklabels()]
            row_in = max(map(sum, pairwise(heights)), default=0) / 2 + 0.35 * em_in()
            least = max(least, row_in * min(np.ptp(panel.axes.get_ylim()), len(places) + 1))
    return float(least)


def _overhang_in(axis: Any, side: str) -> float:
    """How far an axis's ticks and label reach out on that side of their axes."""
    box, frame = axis.get_tightbbox(), axis.axes.get_window_extent()
    if box is None:
        return 0.0
    reach = {"left": frame.x0 - box.x0, "right": box.x1 - frame.x1, "bottom": frame.y0 - box.y0}
    return max(float(reach[side] / axis.figure.dpi), 0.0)


def _resize(panel: Panel, width: float, height: float) -> None:
    """Give the panel its size but not yet its place, for the size decides which ticks it gets."""
    page_width, page_height = panel.axes.figure.get_size_inches()
    panel.axes.set_position((0, 0, width / page_width, height / page_height))


def _columns(
    page: Figure, panels: list[Panel], row_in: float, room_in: float
) -> tuple[list[float], float]:
    """Where each column of panels begins, and how wide they all are."""
    count = 1 + max((panel.column for panel in panels), default=0)
    before, after = np.zeros(count), np.full(count, 1.3 * em_in())  # for the last tick's label
    for panel in panels:
        axes, left, right = panel.axes, 1.5 * em_in(), 0.0
        _resize(panel, page.get_figwidth() / count, row_in)
        if panel.is_flat:
            axes.set_ylabel(wrapped(axes.get_ylabel(), row_in))
            left = _overhang_in(axes.yaxis, "left")
        if bar := panel.color_bar:
            bar.set_ylabel(wrapped(bar.get_ylabel(), row_in))
            right = 2 * em_in() + _overhang_in(bar.yaxis, "right") + _GAP_EM * em_in()
        before[panel.column] = max(before[panel.column], left + _EDGE_EM * em_in())
        after[panel.column] = max(after[panel.column], right)
    width = max((room_in - before.sum() - after.sum()) / count, 0.1 * room_in / count)
    lefts = before.cumsum() + np.append(0, (width + after).cumsum()[:-1])
    return lefts.tolist(), float(width)


def _rows(
    panels: list[Panel], width: float, row_in: float, head: float
) -> tuple[list[float], float]:
    """How far below the page's top each row of panels begins, and where the last one ends."""
    tops, end = [], head
    for row in range(1 + max((panel.row for panel in panels), default=0)):
        members, below = [panel for panel in panels if panel.row == row], 0.0
        for panel in members:
            _resize(panel, width, row_in)
            if panel.is_flat:
                panel.axes.set_xlabel(wrapped(panel.axes.get_xlabel(), width + em_in()))
                _fit_ticks(panel.axes.xaxis, width)
                below = max(below, _overhang_in(panel.axes.xaxis, "bottom"))
            else:
                below = 2 * em_in()
        tops.append(end + (_GAP_EM * em_in() if row else 0) + _add_titles(members, width))
        end = tops[-1] + row_in + below
    return tops, end


def _is_numeric(axis: Any) -> bool:
    """Whether matplotlib chooses its ticks, as round numbers. Others are names, or the user's."""
    return isinstance(axis.get_major_locator(), AutoLocator | LogLocator)


def _fit_ticks(axis: Any, width: float) -> None:
    """Where tick labels would collide, thin them if they are numbers, or turn names upright."""
    if _is_numeric(axis) and axis.get_scale() == "log":
        return
    labels = axis.get_majorticklabels()
    widths = np.array([mpl_text.width_in(label.get_text()) for label in labels])
    if not _is_numeric(axis):
        scaled = axis.get_transform().transform
        apart = np.abs(np.diff(scaled(np.array(axis.get_majorticklocs(), float))))
        apart *= width / np.ptp(scaled(np.array(axis.get_view_interval())))
        if (apart < (widths[1:] + widths[:-1]) / 2).any():
            axis.set_tick_params(labelrotation=90)
    elif (fitting := int(width / (widths.max() + 0.7 * em_in()))) < len(labels):
        axis.set_major_locator(MaxNLocator(max(fitting, 1), steps=[1, 2, 5], min_n_ticks=1))


def _add_titles(row: list[Panel], width: float) -> float:
    """Add the panels' titles, and the cases' names on one line above. Returns their height."""
    has_factor = any(panel.axes.yaxis.get_offset_text().get_text() for panel in row)
    is_round = not all(panel.is_flat for panel in row)
    pad = (1.7 if has_factor or is_round else 0.5) * em_in()
    titles = [wrapped(panel.title, width + em_in()) for panel in row]
    cases = [wrapped(panel.case, width + em_in(), "bold") for panel in row]
    under_cases = pad + max(map(height_in, titles), default=0)
    if any(titles) and any(cases):
        under_cases += 0.4 * em_in()
    for panel, title, case in zip(row, titles, cases, strict=True):
        panel.axes.set_title(title, size="medium", y=1, pad=72 * pad, va="bottom")
        if case:
            place = {"xycoords": "axes fraction", "textcoords": "offset points"}
            look = {"ha": "center", "va": "bottom", "weight": "bold"}
            panel.axes.annotate(case, (0.5, 1), (0, 72 * under_cases), **place, **look)
    return under_cases + max(map(height_in, cases), default=0)
