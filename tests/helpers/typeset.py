"""What a reader would see of a printed figure."""

import itertools

import numpy as np
from matplotlib.text import Text

from kepler_support.plot import mpl_export


def printed_texts(twin):
    """matplotlib keeps the labels of ticks beyond the axes, and does not print them."""
    unused = set()
    for axes in twin.axes:
        for axis in axes.xaxis, axes.yaxis:
            low, high = sorted(axis.get_view_interval())
            shown = [t for t in axis.get_major_ticks() if low - 1e-9 <= t.get_loc() <= high + 1e-9]
            unused |= {t.label1 for t in axis.majorTicks + axis.minorTicks if t not in shown}
    return [t for t in twin.findobj(Text) if t.get_visible() and t.get_text() and t not in unused]


def assert_whole(figure, width_in, font_pt):
    """No text lies on other text or leaves the page, and the axes have their share of it."""
    with mpl_export.own_style(font_pt):
        twin = mpl_export.draw(figure, width_in)
        twin.draw_without_rendering()
        boxes = [(text.get_text(), text.get_window_extent()) for text in printed_texts(twin)]
    for words, box in boxes:
        assert all(twin.bbox.padded(1).contains(*corner) for corner in box.corners()), words
    for (words, box), (other_words, other) in itertools.combinations(boxes, 2):
        assert not box.padded(-1).overlaps(other), (words, other_words)
    frames = [axes.get_position() for axes in twin.axes]
    assert sum({frame.x0: frame.width for frame in frames}.values()) > 0.4
    return twin


def least_share_in_view(twin):
    """Of the points in the second half of each name's curves."""
    shares = [1.0]
    for axes in twin.axes:
        (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
        for line in axes.lines:
            x, y = line.get_xydata().T
            if line.get_linestyle() == "-" and np.isfinite(y).any():
                later = np.isfinite(y) & (x >= np.nanmax(x) / 2)
                inside = (left <= x) & (x <= right) & (low <= y) & (y <= high)
                shares.append(inside[later].mean() if later.any() else 1)
    return min(shares)
