"""A figure's text is never dropped, and never makes the figure fail."""

import numpy as np
import plotly.graph_objects as go
import pytest
from PIL import Image

import kepler_ppp as kp
from tests.helpers import typeset

SYSTEMS = ["GPS", "Galileo", "Kepler", "GLONASS", "BeiDou", "QZSS"]
LONG = "the accuracy that lane keeping of a car needs, 20 cm"


def line():
    return kp.plot.Chart("A line").lines([0, 1], [0, 1])


def printed(figure, width_in):
    twin = typeset.assert_whole(figure, width_in, 8)
    return [" ".join(text.get_text().split()) for text in typeset.printed_texts(twin)]


@pytest.mark.parametrize("words", ["北斗", "✅", "a\tb", "name\r"])
def test_a_letter_that_the_font_lacks_is_a_warning(words, tmp_path):
    chart = kp.plot.Chart(words, words, words).lines([0, 1], [0, 1], words).level(0.5, words)
    both = kp.plot.side_by_side({words: chart.caption(words), "other": line()})
    with pytest.warns(UserWarning, match="missing from font"):
        kp.plot.save(tmp_path, both=both)
        assert "image/png" in chart._repr_mimebundle_()
    assert (tmp_path / "both.pdf").exists()


def test_dollars_stay_text_where_a_word_is_broken():
    assert "".join(printed(kp.plot.Chart(90 * "$", "x").figure(), 2.5)).count(r"\$") == 90


@pytest.mark.parametrize("width_in", [2.5, 3.5, 8.6])
def test_names_labels_and_notes_are_all_printed(width_in):
    upright = go.Figure(go.Bar(x=SYSTEMS, y=np.arange(1, 7))).add_annotation(text="Mine", x=1, y=5)
    assert {*SYSTEMS, "Mine"} <= set(printed(upright, width_in))
    for chart in line().level(0.5, LONG), line().mark(0.5, LONG), kp.plot.Chart("", LONG):
        assert LONG in printed(chart.figure(), width_in)


def test_ticks_that_lie_close_together_leave_the_figure_its_size(tmp_path):
    figure = line().figure().update_yaxes(tickvals=[0, 1], range=[0, 5000])
    kp.plot.save(tmp_path, bare=figure, named=go.Figure(figure).update_yaxes(ticktext=["a", "b"]))
    assert all(Image.open(path).height < 700 for path in tmp_path.glob("*.png"))


def bars(names):
    return kp.plot.Chart("Bars").bars(names, np.arange(len(names)))


def waits(names):
    wait_s = dict.fromkeys(names, np.arange(1.0, 3601).reshape(8, -1))
    study = kp.Waits(np.arange(8.0), wait_s, dict.fromkeys(names, 3600), 0.2, "3d", (0,), {}, "")
    return kp.plot.waits(study)


@pytest.mark.parametrize("chart", [bars, waits])
def test_rows_side_by_side_stand_beside_their_own_names(chart):
    cases = {"a": chart(SYSTEMS), "b": chart(SYSTEMS), "c": chart(SYSTEMS[3:])}
    twin = typeset.assert_whole(kp.plot.side_by_side(cases).figure(), 8.6, 10)
    names = [[label.get_text() for label in axes.get_yticklabels()] for axes in twin.axes]
    assert names == [SYSTEMS, [], SYSTEMS[3:]]
    assert len({axes.get_xlim() for axes in twin.axes}) == 1


def test_a_column_of_panels_among_panels_keeps_its_axes_title_and_caption():
    def column(name):
        charts = (kp.plot.Chart("", y=y).lines([0, 1], [0, 1]) for y in (f"{name}1", f"{name}2"))
        return kp.plot.panels(name, *charts).caption(f"Simulated; with {name}")

    figure = kp.plot.panels("", *map(column, "abcd"), columns=2).figure()
    labels = {t.yaxis: figure.layout[f"yaxis{t.yaxis[1:]}"].title.text for t in figure.data}
    assert " ".join(labels[key] for key in sorted(labels)) == "a1 b1 a2 b2 c1 d1 c2 d2"
    assert {"a", "d", "All panels: Simulated a: with a b: with b c: with c d: with d"} <= set(
        printed(figure, 8.6)
    )
    with pytest.raises(ValueError, match="panel 2 must be a Chart, or panels in one column"):
        kp.plot.panels("", line(), kp.plot.panels("", line(), line(), columns=2))
