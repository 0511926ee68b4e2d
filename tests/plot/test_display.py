import csv
import io
import itertools

import matplotlib
import numpy as np
import plotly.graph_objects as go
import pytest
from PIL import Image

import kepler_ppp as kp
from kepler_support.core.constants import BANDS
from kepler_support.plot import mpl_export, notebook_output, recording
from tests.helpers import typeset


def parabola(scale=1.0):
    x = np.arange(5.0)
    return kp.plot.Chart("A <b>title</b> for $5 or $6", "x (s)", "y (m)").lines(
        x, scale * x**2, "E1"
    )


def test_the_static_twin_shows_the_same_traces_and_text():
    twin = mpl_export.draw(parabola().level(3, "limit").figure())
    assert twin.axes[0].lines[0].get_ydata().tolist() == [0, 1, 4, 9, 16]
    assert twin.axes[0].get_ylabel() == "y (m)"
    assert twin.get_suptitle() == r"A <b>title</b> for \$5 or \$6"


def test_files_are_written_and_the_page_is_offline(tmp_path):
    kp.plot.save(tmp_path, one=parabola(), two=go.Figure(go.Scatter(x=[1, 2], y=[3, 4])))
    assert Image.open(tmp_path / "one.png").width > 1000
    assert (tmp_path / "two.pdf").read_bytes().startswith(b"%PDF")
    page = (tmp_path / "one.html").read_text()
    assert 'src="plotly.min.js"' in page and "http" not in page and "<b>" not in page
    assert "<title>A &lt;b&gt;title&lt;/b&gt; for $5 or $6</title>" in page and "min-width" in page
    assert (tmp_path / "plotly.min.js").stat().st_size > 1e6


def test_a_users_matplotlibrc_changes_nothing(tmp_path):
    def made(name):
        kp.plot.save(tmp_path / name, one=parabola())
        files = [(tmp_path / name / f"one.{kind}").read_bytes() for kind in ("png", "pdf")]
        return *files, notebook_output.still(parabola().figure()), kp.plot.diagram("line of sight")

    hostile = {"text.usetex": True, "savefig.bbox": "tight", "font.size": 30, "pdf.fonttype": 3}
    with matplotlib.style.context(["dark_background", hostile]):
        theirs = made("theirs")
        assert matplotlib.rcParams["text.usetex"]
    assert theirs == made("usual")
    assert b"/Type3" not in theirs[1] and b"/FontFile2" in theirs[1]


@pytest.mark.parametrize(("width_in", "font_pt"), [(3.5, 8), (3.5, 10), (7, 9), (13, 20)])
def test_all_text_has_the_size_asked_for_and_stays_on_the_page(width_in, font_pt):
    chart = kp.plot.Chart("A panel", "Time (min)", "Error and ±σ (m)").level(0.5, "limit")
    chart.lines([0, 1], np.eye(2, 9), [f"satellite {k}" for k in range(9)])
    whole = kp.plot.panels("A title of many words, " * 4, chart, chart, columns=2)
    with mpl_export.own_style(font_pt):
        twin = mpl_export.draw(whole.figure(), width_in=width_in)
        notebook_output.png(twin, 100)
        boxes = [part.get_tightbbox() for part in (*twin.axes, *twin.legends, *twin.texts)]
    sizes = [text.get_fontsize() for text in twin.findobj(matplotlib.text.Text) if text.get_text()]
    assert twin.get_figwidth() == width_in and min(sizes) == font_pt
    assert all(twin.bbox.padded(1).contains(*xy) for box in boxes for xy in box.corners())
    assert not any(a.padded(-font_pt / 2).overlaps(b) for a, b in itertools.combinations(boxes, 2))
    with pytest.raises(ValueError, match="needs a width_in of 5"):
        kp.plot.save("unused", width_in=3.5, font_pt=20, one=chart)


def test_a_csv_has_every_curve_and_no_formula(tmp_path):
    chart = kp.plot.Chart("", "t (s)", "y (m)").errors([0, 1, 2], [1, np.nan, 3], [4, 5, 6], "=1+1")
    bars = kp.plot.Chart("", "Size").bars(["-a", "b"], [7, 8])
    kp.plot.save(tmp_path, one=chart, bars=bars)

    def rows(name, *columns):
        with open(tmp_path / f"{name}.csv", encoding="utf-8") as file:
            return [" ".join(row[column] for column in columns) for row in csv.DictReader(file)]

    assert set(rows("one", "x_label", "y_label", "name")) == {"t (s) y (m) '=1+1"}
    assert rows("one", "kind", "curve", "x", "y") == [
        "shade low 1 0 -4", "shade low 1 1 -5", "shade low 1 2 -6", "shade high 2 0 4",
        "shade high 2 1 5", "shade high 2 2 6", "line 3 0 1", "line 4 2 3",
    ]  # fmt: skip
    assert rows("bars", "x", "y") == ["7 '-a", "8 b"]


def test_an_unknown_trace_is_refused_and_nothing_is_replaced(tmp_path):
    (tmp_path / "one.png").write_text("earlier")
    with pytest.raises(ValueError, match="pie"):
        kp.plot.save(tmp_path, one=parabola(), two=go.Figure(go.Pie(values=[1, 2])))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_margins_hold_wide_labels_and_a_rough_palette_keeps_white():
    chart = kp.plot.Chart("Title", "East (m)", "North (m)").lines([0, 1], [-45e3, 0], "Galileo")
    twin = mpl_export.draw(kp.plot.panels("", *[chart] * 4, columns=2).figure())
    image = Image.open(io.BytesIO(notebook_output.png(twin, 100, rough=True))).convert("RGB")
    boxes = [part.get_tightbbox() for part in (*twin.axes, *twin.legends)]
    assert all(twin.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert image.getpixel((0, 0)) == (255, 255, 255)


def test_each_band_has_a_colour_of_its_own():
    chart = kp.plot.Chart("").lines([0, 1], [range(len(BANDS))] * 2, list(BANDS))
    colors = {trace.name: trace.line.color for trace in chart.figure().data}
    assert len(set(colors.values())) == len(BANDS)
    assert [colors[band] for band in ("E1", "E5", "E6")] == ["#0072B2", "#D55E00", "#009E73"]


def test_a_name_has_one_colour_across_panels():
    first = kp.plot.Chart("").lines([0, 1], [[0, 1], [1, 2]], ["a", "b"])
    second = kp.plot.Chart("").lines([0, 1], [1, 2], "b")
    a, b, b_again = (trace.line.color for trace in kp.plot.panels("", first, second).figure().data)
    assert a != b == b_again


def test_text_in_tables_stays_text():
    page = kp.plot.Table(["name", "value"], [["<script>x</script>", 0.123456]])._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and ">0.123<" in page


def test_an_animation_opens_on_its_first_frame_and_its_picture_shows_the_last():
    film = kp.plot.animation({"early": parabola(1), "late": parabola(2)})
    shown = film._repr_mimebundle_()
    live = shown["application/vnd.plotly.v1+json"]
    assert live["data"] == live["frames"][0]["data"] != live["frames"][1]["data"]
    assert live["layout"]["sliders"][0]["active"] == 0
    assert film.figure().data[0].y[-1] == 32
    assert shown["image/png"] == notebook_output.still(film.figure())["image/png"]
    assert kp.plot.animation({"only": parabola()})._repr_mimebundle_()


def test_renewing_keeps_a_recordings_other_results_and_can_begin_a_new_one(tmp_path, monkeypatch):
    def fresh():
        return "new"

    monkeypatch.setenv(recording.RENEW, str(tmp_path))
    shipped = kp.plot.Recording("twin", live=False)["waits"]
    for name in "twin", "mine":
        kp.plot.Recording(name, live=True).of(fresh)
    monkeypatch.setattr(recording, "SHIPPED", tmp_path)
    twin, mine = (kp.plot.Recording(name, live=False) for name in ("twin", "mine"))
    assert (twin["waits"], twin["fresh"], mine["fresh"]) == (shipped, "new", "new")


def test_what_is_masked_leaves_a_gap():
    values = np.ma.masked_equal([1, -999, 3], -999)
    chart = kp.plot.Chart("").errors([0, 1, 2], values, values, "E1").level(values)
    chart.shares(values).bars(["a", "b", "c"], values).image(
        [0, 1, 2], [0], values[None], "", (0, 9)
    )
    shade, line, shares, bars, image = chart.figure().data
    assert np.isnan([line.y[1], bars.x[1], image.z[0][1]]).all()
    assert np.nanmin(shade.y) == -3 and min(shares.x) == 1
    assert [rule.y0 for rule in chart.figure().layout.shapes] == [1, 3]


def test_a_curve_may_have_no_points():
    assert parabola().lines([], [], "none", "points")._repr_mimebundle_()


@pytest.mark.parametrize("log", [False, True])
def test_an_infinite_shade_runs_to_the_edge(log):
    chart = kp.plot.Chart("", log_y=log).shade([1, np.inf], 2, np.inf).lines([0, 5], [1, 10])
    figure = kp.plot.panels("", chart).figure()
    top = figure.layout.yaxis.range[1]
    assert np.nanmax(figure.data[0].x) == pytest.approx(figure.layout.xaxis.range[1])
    assert np.nanmax(figure.data[0].y) == pytest.approx(10**top if log else top)


@pytest.mark.parametrize("width_in", [2.5, 3.5, 8.6])
def test_the_chart_of_waits_has_room_for_long_names_and_for_marks(width_in):
    names = [f"multipath_walk_m x{factor} with more words" for factor in (0.5, 1, 2, 4)]
    wait_s = dict.fromkeys(names, np.arange(1.0, 3601).reshape(8, -1))
    durations_s = dict.fromkeys(names, 3600)
    study = kp.Waits(np.arange(8.0), wait_s, durations_s, 0.2, "3d", (0,), {}, "")
    chart = kp.plot.waits(study).mark(5, "5 min").mark(30, "30 min")
    twin = typeset.assert_whole(chart.figure(), width_in, 8)
    for label in twin.axes[0].texts:
        _, row = twin.axes[0].transData.inverted().transform(label.get_window_extent().min)
        assert row < -0.35, label
    assert len(twin.axes[0].texts) == 2
