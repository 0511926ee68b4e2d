import json

import numpy as np
import pytest

import kepler_ppp as kp
from kepler_support.core import execution
from kepler_support.plot import explorer_view


def parabola(scale, power=2):
    if scale > 5:
        raise ValueError("scale is <too> large")
    return kp.plot.Chart("", "x", "y").lines(np.arange(5.0), scale * np.arange(5.0) ** power, "E1")


def on_screen(explorer):
    return json.loads(explorer._screen.figure)


def test_a_failed_setting_dims_the_plot_and_recovers():
    explorer = kp.plot.Explorer(parabola, scale=kp.plot.Slider(1.0, 0, 10, step=1.0))
    explorer.controls["scale"].value = 8
    assert explorer.message == "scale is <too> large" and explorer._screen.dimmed
    assert explorer.figure.data[0].y[-1] == 16
    explorer.controls["scale"].value = 2
    assert explorer.message == "" and not explorer._screen.dimmed
    assert explorer.figure.data[0].y[-1] == 32


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("odd", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("log", [False, True])
def test_what_is_not_finite_is_left_out_and_the_rest_is_drawn(odd, log):
    def draw(is_odd):
        end = odd if is_odd else 3
        x = [1, 2, end]
        chart = kp.plot.Chart("", log_y=log, x_range=(0, end)).lines(x, x).shade(x, x, [2, 3, 4])
        chart.errors(x, x, x, "E1").shares(x).mark([end, 2], "fix").level(end)
        bars = kp.plot.Chart("").bars(["a", "b", "c"], x)
        image = kp.plot.Chart("").image([0, 1, 2], [0, 1], [x, x], "", (0, end))
        return kp.plot.panels("", chart, bars, image)

    explorer = kp.plot.Explorer(draw, is_odd=False)
    explorer.set(is_odd=True)
    assert explorer.message == ""
    figure = json.loads(explorer._screen.figure, parse_constant=pytest.fail)
    assert [(s["x0"], s["label"]["text"]) for s in figure["layout"]["shapes"]] == [(2, "fix")]
    assert "image/png" in explorer.picture._repr_mimebundle_()


def test_the_starting_case_stays_behind_on_axes_that_hold_still():
    explorer = kp.plot.Explorer(parabola, scale=kp.plot.Slider(1.0, 0.1, 5))
    first = on_screen(explorer)
    explorer.controls["scale"].value = 0.7
    faint, new = on_screen(explorer)["data"]
    assert faint["y"] == first["data"][0]["y"] != new["y"] and faint["opacity"] < new["opacity"]
    assert on_screen(explorer)["layout"]["yaxis"] == first["layout"]["yaxis"]
    explorer._fit.value = True
    assert on_screen(explorer)["layout"]["yaxis"]["autorange"]


def test_the_axes_grow_to_hold_a_preset_and_shrink_again():
    explorer = kp.plot.Explorer(parabola, {"Tall": {"scale": 4}}, scale=kp.plot.Slider(1.0, 0.1, 5))
    tops = [figure["layout"]["yaxis"]["range"][1] for figure, _ in explorer.cases().values()]
    assert 16 < tops[0] < 20 and tops[1] == pytest.approx(4 * tops[0])
    assert on_screen(explorer)["layout"]["yaxis"]["range"][1] == tops[0]


def test_a_slider_that_snaps_to_its_step_keeps_the_case():
    explorer = kp.plot.Explorer(parabola, scale=kp.plot.Slider(1.3, 0, 5, step=1.0))
    explorer.controls["scale"].value = 1
    assert explorer.values == {"scale": 1.3}
    explorer.controls["scale"].value = 2
    assert explorer.values == {"scale": 2}


def test_a_panel_of_another_span_of_time_gets_no_starting_case():
    def second_half(minutes):
        return kp.plot.Chart("", "Time (min)", "y").lines([minutes / 2, minutes], [0, 1])

    explorer = kp.plot.Explorer(second_half, minutes=kp.plot.Slider(10, 1, 100, step=1))
    explorer.set(minutes=16)
    shown = on_screen(explorer)
    assert len(shown["data"]) == 1 and shown["layout"]["xaxis"]["range"][0] > 7


@pytest.mark.parametrize("decades", [1.05, 1.5, 2, 3, 6])
def test_a_logarithmic_axis_has_too_few_ticks_for_plotly_to_label_every_digit(decades):
    chart = kp.plot.Chart("", log_y=True).lines([0, 1], [1, 10**decades])
    assert 0.3 < decades / chart.figure().layout.yaxis.nticks <= 1


def test_no_chart_offers_an_upload(tmp_path):
    (live,) = [data for kind, data in parabola(1)._repr_mimebundle_().items() if "plotly" in kind]
    kp.plot.save(tmp_path, chart=parabola(1))
    assert live["config"] == {"showSendToCloud": False}
    assert '"showSendToCloud": false' in (tmp_path / "chart.html").read_text()


def test_the_state_that_a_notebook_may_save_is_small():
    explorer = kp.plot.Explorer(parabola, scale=kp.plot.Slider(1.0, 0.1, 5))
    assert len(json.dumps(explorer._screen.get_state())) < 20_000


def test_a_view_has_a_starting_case_of_its_own():
    powers = kp.plot.Choice({"square": 2, "cube": 3}, view=True)
    explorer = kp.plot.Explorer(parabola, scale=kp.plot.Slider(1.0, 0.1, 5), power=powers)
    explorer.set(scale=0.7, power=3)
    cube = explorer_view.against(parabola(1, 3), parabola(1, 3), False)
    assert on_screen(explorer)["layout"]["yaxis"] == cube["layout"]["yaxis"]


def test_the_reader_sees_scaled_units_and_a_preset_widens_the_range():
    in_mm = kp.plot.Slider(0.003, 0.001, 0.01, label="Noise, mm", scale=1000)
    explorer = kp.plot.Explorer(parabola, {"Loud": {"scale": 0.1}}, scale=in_mm)
    assert explorer.controls["scale"].value == 3
    explorer.controls["scale"].value = 50.01
    assert explorer.values == {"scale": 0.05}
    with pytest.raises(ValueError, match="did you mean scale"):
        kp.plot.Explorer(parabola, {"Loud": {"scael": 0.1}}, scale=in_mm)


@pytest.mark.parametrize(
    ("answer", "expected", "reply"),
    [
        (None, 46, "No answer"), ((1, None), (1, 2), "No answer"), (45, 46, "Right"),
        (56, 46, "Not yet. Centre"), (20, 46, "Not yet. Hint"),
        ("46°", 46, "Not yet. It takes one"),
        (" Up", "up", "Right"), (False, True, "Not yet"), ([46, 46], 46, "Not yet"),
        (np.nan, 46, "Not yet"), (([1, 0], 2), (np.array([1, 0.01]), 2), "Right"),
        (1, (1, 2), "Not yet. It takes 2 values"), (lambda: 46, 46, "Right"),
        (np.eye(2), np.eye(3), "Not yet. It takes an array of the shape (3, 3)"),
        (lambda: 1 / 0, 46, "Not yet. Your code raised ZeroDivisionError"),
        ((0.5, 10), (0, 10), "Not yet"), ((1e-9, 10), (0, 10), "Right"),
    ],
)  # fmt: skip
def test_replies_to_answers(answer, expected, reply):
    assert kp.check(answer, expected, "Hint", mistakes={56: "Centre"}).words.startswith(reply)


def test_slow_controls_wait_for_compute_and_keep_what_was_computed():
    calls = []

    def draw(size, tilt):
        calls.append((size, tilt))
        with execution.progress_bar(4, "steps", shown=False) as bar:
            for _ in range(4):
                shares.append(explorer._progress.value if len(calls) > 1 else None)
                bar.update()
        return kp.plot.Chart("").lines([0, 1], [size, tilt])

    shares, slow = [], kp.plot.Slider(1, 0, 9, step=1, slow=True)
    explorer = kp.plot.Explorer(draw, size=slow, tilt=kp.plot.Counter(0))
    explorer.controls["size"].value = 5
    explorer.controls["tilt"].value = 1
    assert calls == [(1, 0)] and explorer._screen.dimmed
    explorer._compute.click()
    assert calls[1:] == [(5, 1)] and shares[4:] == [0, 0.25, 0.5, 0.75]
    explorer.set(size=1, tilt=0)
    explorer.controls["tilt"].value = 1
    explorer.controls["size"].value = 5
    assert calls[2:] == [(1, 1)] and list(explorer.figure.data[-1].y) == [5, 1]


def test_an_animation_repeats_only_what_moves():
    def frame(height):
        return kp.plot.Chart("Rise").lines([0, 1], [0, 0], "ground").lines([0], [height], "ball")

    figure = kp.plot.animation({f"{t} s": frame(t) for t in range(3)}).figure()
    assert [(f.name, f.traces, f.data[0].y[0]) for f in figure.frames][::2] == [
        ("0 s", (1,), 0),
        ("2 s", (1,), 2),
    ]
    assert figure.data[1].y[0] == 2
    with pytest.raises(ValueError, match="each with as many curves"):
        kp.plot.animation({"a": frame(0), "b": kp.plot.Chart("")})


@pytest.mark.parametrize("offset", [0, -8, 100])
def test_a_frame_is_filled_by_the_present_case_whatever_came_before(offset):
    def draw(scale, minutes):
        time = np.linspace(0, minutes, 5)
        chart = kp.plot.Chart("", "Time (min)", "y")
        return chart.lines(time, scale * (offset + np.arange(5.0) ** 2))

    def explorer():
        scale, minutes = kp.plot.Slider(1.0, 0.01, 100), kp.plot.Slider(10, 1, 120, step=1)
        return kp.plot.Explorer(draw, scale=scale, minutes=minutes)

    rng, dragged = np.random.default_rng(0), explorer()
    first = np.ptp(on_screen(dragged)["layout"]["yaxis"]["range"])
    for _ in range(12):
        dragged.controls["scale"].value = 10 ** rng.uniform(-2, 2)
        dragged.controls["minutes"].value = rng.integers(1, 121)
        fresh = explorer()
        fresh.set(**dragged.values)
        layout, curve = on_screen(dragged)["layout"], dragged.figure.data[0]
        assert layout == on_screen(fresh)["layout"]
        low, high = layout["yaxis"]["range"]
        assert low <= min(curve.y) and max(curve.y) <= high and np.ptp(curve.y) > 0.4 * (high - low)
        assert np.log2((high - low) / first) == pytest.approx(round(np.log2((high - low) / first)))
        assert layout["xaxis"]["range"][1] == pytest.approx(1.02 * dragged.values["minutes"])


def test_the_earlier_case_is_dimmed_while_a_long_one_is_computed():
    def draw(scale):
        with execution.progress_bar(1, "steps", shown=False):
            during.append(scale > 1 and explorer._screen.dimmed)
        return parabola(scale)

    during = []
    explorer = kp.plot.Explorer(draw, scale=kp.plot.Slider(1.0, 0.1, 5))
    assert not explorer._screen.dimmed
    explorer.controls["scale"].value = 3
    assert during == [False, True] and not explorer._screen.dimmed


def test_an_interrupted_case_leaves_the_old_chart_marked_as_stale():
    def draw(scale):
        if scale > 2:
            raise KeyboardInterrupt
        return parabola(scale)

    explorer = kp.plot.Explorer(draw, scale=kp.plot.Slider(1.0, 0.1, 5))
    with pytest.raises(KeyboardInterrupt):
        explorer.controls["scale"].value = 3
    assert explorer._screen.dimmed and "earlier case" in explorer._banner.value
    explorer.controls["scale"].value = 2
    assert not explorer._screen.dimmed


@pytest.mark.parametrize("step", [None, 0.001])
def test_a_typed_number_is_the_case_or_is_refused(step):
    in_mm = kp.plot.Slider(0.003, 0.0005, 0.05, step, label="Noise", scale=1000)
    explorer = kp.plot.Explorer(parabola, scale=in_mm)
    readout = explorer._controls["scale"].readout
    readout.value = "10.25"
    explorer.controls["scale"].value = 10.2  # the browser moves the handle to a step
    assert (explorer.values, readout.value) == ({"scale": 0.01025}, "10.25")
    for words in "1,5", "51", "nan", "":
        readout.value = words
        assert (explorer.values, readout.value) == ({"scale": 0.01025}, "10.25")
        assert "from 0.5 to 50" in explorer._banner.value
